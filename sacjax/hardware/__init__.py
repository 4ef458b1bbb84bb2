"""Actuators, sensors and the navigation filter."""
