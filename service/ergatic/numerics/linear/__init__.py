"""The solvers behind `numerics.balance`: sparse elimination, and iteration where that fills in."""
