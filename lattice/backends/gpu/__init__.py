"""The GPU path: the sources in `lattice.kernels` with a program spliced in, launched through CuPy."""
