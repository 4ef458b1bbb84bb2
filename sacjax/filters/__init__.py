"""The built-in filters on the control."""
