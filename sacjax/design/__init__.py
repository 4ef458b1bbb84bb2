"""Tuning, worst-case search, stability checks and compensators."""
