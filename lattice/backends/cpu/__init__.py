"""The tuned CPU path: generated vector passes, driven by loops that Numba compiles once for all models."""
