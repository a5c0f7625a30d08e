"""The work beside the generated passes. It is the same for every model, and compiled when it is first needed.

Those that begin with (cell, step, first, last) are called for one block of nodes, before or after a pass.
"""

import numpy as np

from lattice.backends._random import draw


def fill_noise(
    cell: int,
    step: int,
    first: int,
    last: int,
    data: np.ndarray,
    keys: np.ndarray,
    holds: np.ndarray,
    row: int,
    channel: int,
    uniform: int,
) -> None:
    key, count = keys[cell], np.uint64(step // holds[cell, channel])
    for node in range(first, last):
        data[cell, row, node] = draw(key, np.uint64(node), np.uint64(channel), count, uniform == 1)


def fill_own_past(
    cell: int,
    step: int,
    first: int,
    last: int,
    data: np.ndarray,
    history: np.ndarray,
    row: int,
    memory: int,
    half_steps: int,
    delay_row: int,
) -> None:
    own, slot = history[cell], step % history.shape[1]
    for node in range(first, last):
        data[cell, row, node] = _past(own, slot, memory, node, data[cell, delay_row, node] - half_steps / 2)


def fill_arrivals(
    cell: int,
    step: int,
    first: int,
    last: int,
    data: np.ndarray,
    history: np.ndarray,
    row: int,
    memory: int,
    half_steps: int,
    starts: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    delays: np.ndarray,
) -> None:
    own, slot = history[cell], step % history.shape[1]
    for node in range(first, last):
        total = 0.0
        for link in range(starts[node], starts[node + 1]):
            total += weights[link] * _past(own, slot, memory, sources[link], delays[link] - half_steps / 2)
        data[cell, row, node] = total


def _past(history: np.ndarray, slot: int, memory: int, node: int, behind: float) -> float:
    """A signal's value `behind` steps before the start of the step that will fill `slot`."""
    back = min(int(max(behind, 0.0)) + 1, len(history))
    cubic, fraction = history[slot - back, memory, node], back - behind
    return ((cubic[3] * fraction + cubic[2]) * fraction + cubic[1]) * fraction + cubic[0]


def remember(
    cell: int, step: int, first: int, last: int, data: np.ndarray, history: np.ndarray, cubics: np.ndarray
) -> None:
    slot = step % history.shape[1]
    for memory in range(len(cubics)):
        for node in range(first, last):
            for power in range(4):
                history[cell, slot, memory, node, power] = data[cell, cubics[memory, power], node]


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
