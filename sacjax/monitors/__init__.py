"""Monitors: signals that are worked out from the loop's own, for metrics and events to read."""
