"""Measures that take a Dataset and know nothing of the solver."""
