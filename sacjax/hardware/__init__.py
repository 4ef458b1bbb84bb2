"""Actuators, sensors and filters."""
