"""Loads: the forces and torques that the surroundings put on a plant."""
