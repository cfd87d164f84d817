"""Many solves of one model: batches of small chains, random designs, and the search for crossings."""
