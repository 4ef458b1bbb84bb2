"""The sampled flight software as C."""
