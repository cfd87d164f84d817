"""The one internal form of a model, and the values and expressions in it."""
