"""Optimisation over ensembles: costs, descent, Pareto fronts and the worst-case search."""
