"""The transient of a chain with constant rates. `propagation` chooses among the methods."""
