"""Text, tables and units as users write them. Nothing here imports JAX."""
