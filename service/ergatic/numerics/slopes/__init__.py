"""Exact derivatives of a chain's answers by its rates and parameters."""
