"""CUDA C sources."""
