"""Estimate a loop's fields from logs, by least squares through the simulator."""
