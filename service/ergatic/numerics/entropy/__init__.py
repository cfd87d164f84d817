"""Maximum entropy: of a distribution under constraints, and of a chain per step."""
