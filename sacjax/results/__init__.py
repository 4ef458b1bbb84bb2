"""Results: their typed summaries, and the folders that hold them."""
