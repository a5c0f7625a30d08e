"""Records a block of nodes after a step, and surveys whole cells after a chunk."""

import numpy as np


def record(
    cell: int,
    step: int,
    first: int,
    last: int,
    block: int,
    data: np.ndarray,
    row: int,
    nodes: np.ndarray,
    starts: np.ndarray,
    frames: np.ndarray,
    every: int,
    first_frame: int,
) -> None:
    """The block's recorded nodes are those from starts[block] on."""
    if (step + 1) % every:
        return
    frame, place, count = (step + 1) // every - first_frame, starts[block], starts[block + 1] - starts[block]
    if count == last - first:  # unsigned indices make this vector code
        for k in range(count):
            frames[cell, frame, np.uint64(place + k)] = data[cell, row, np.uint64(first + k)]
    else:
        for k in range(place, place + count):
            frames[cell, frame, k] = data[cell, row, nodes[k]]


def survey(
    data: np.ndarray,
    nodes: int,
    cells: np.ndarray,
    scales: np.ndarray,
    reference: int,
    distances: np.ndarray,
    found: np.ndarray,
) -> None:
    """See `Stepper.survey`. It works through as many nodes at a time as `distances` has room for."""
    for position in range(len(cells)):
        cell, total, greatest, once, twice, first = cells[position], 0.0, 0.0, 0, 0, 0
        while first < nodes:
            size = min(len(distances), nodes - first)
            for variable in range(len(scales)):
                scale = scales[variable]
                for k in range(size):
                    node = np.uint64(first + k)
                    origin = data[cell, reference + variable, node] if reference >= 0 else 0
                    distances[k] = scale * abs(data[cell, variable, node] - origin) + (distances[k] if variable else 0)
            for k in range(size):
                spikes = data[cell, len(scales), np.uint64(first + k)]
                total, greatest = total + distances[k], max(greatest, distances[k])
                once, twice = once + (spikes >= 1), twice + (spikes >= 2)
            first += size
        found[position, 0], found[position, 1] = total / nodes, greatest
        found[position, 2], found[position, 3] = once, twice
