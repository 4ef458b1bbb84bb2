"""State events: what happens when a function of the state crosses zero."""
