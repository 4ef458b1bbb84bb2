"""Whole loops as CPU machine code that carries several cases at once, one per SIMD lane."""
