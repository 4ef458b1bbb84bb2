"""The closed loop as a hybrid system, with its metrics and requirements."""
