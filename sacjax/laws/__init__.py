"""Control laws and their reference models."""
