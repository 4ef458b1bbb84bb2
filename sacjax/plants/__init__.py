"""Spacecraft and test plants."""
