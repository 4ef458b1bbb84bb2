"""The built-in environment, and the loads that the surroundings put on a plant."""
