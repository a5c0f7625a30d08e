"""Figures and movies, made from a Dataset alone."""
