"""Many cells at once: axes, batching, and what is kept of each cell."""
