"""The closed loop, its solvers, metrics and requirements."""
