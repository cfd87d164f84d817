"""Ergatic: Markov models of human-machine systems."""
