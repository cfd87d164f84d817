"""Rates that vary in time: their compiled form, a mesh that resolves them, integration and simulation."""
