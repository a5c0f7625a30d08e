"""Many points at once. A *study* asks one *question* of each point of a *grid*, batch by batch.

- `_axes`, `_grid`: what is varied, and the points that this gives. `_sites` has the axes of places, and
  `_rebuilding` checks those of the network.
- `_study`: the work through a grid. `_cluster` hands its batches to Dask, and `_worker_side` checks the workers.
- `_prepared`: runs the points of one batch, for any question.
- `_sweep`: the function `sweep`. Its question is in `_responses`, and the measures of `keep` in `_kept_measures`.
- `_threshold`, `_attractors`, `_resection`: the functions of these names, each with its options.
"""
