"""Turns a model into a program for one step, and runs it on NumPy, Numba or CuPy."""
