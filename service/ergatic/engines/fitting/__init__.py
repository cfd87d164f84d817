"""The parts of `fit`: reading records, and one estimator for each kind of observation."""
