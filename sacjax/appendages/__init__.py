"""The built-in appendages."""
