"""Questions about a whole chain that several engines ask."""
