"""Optimisation over ensembles: costs, descent and the worst-case search."""
