"""The parts of `optimize` and `policy`."""
