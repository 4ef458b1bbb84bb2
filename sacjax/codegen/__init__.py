"""C code from a sampled controller."""
