"""The contract for parts: each role's abstract class, the fields, and what parts share."""
