"""Markov decision processes: the solver that `policy` and `optimize` share."""
