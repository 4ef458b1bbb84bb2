"""Dispersions, batches, stored campaigns and statistics."""
