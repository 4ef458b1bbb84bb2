"""Findings, and the rules by which a design passes."""
