"""The transient of a small chain as a formula, in exact and ball arithmetic."""
