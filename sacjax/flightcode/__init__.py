"""The sampled controller as C."""
