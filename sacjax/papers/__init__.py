"""The papers' figures and claims, recomputed from the built-in scenarios."""
