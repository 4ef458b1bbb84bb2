"""Array code expanded to a graph of scalar operations: zeros vanish, and repeated work is shared."""
