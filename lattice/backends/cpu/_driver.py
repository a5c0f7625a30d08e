"""The loops around the generated passes. They are the same for every model, so Numba compiles them once.

The nodes are cut into blocks. A pass may run on a block once the pass before it has run on all blocks within `halo`.
So several passes can cross a large sheet together, one behind the other, while the blocks are still in the cache.
"""

from typing import NamedTuple

import numpy as np

from lattice.backends import _random
from lattice.backends.cpu._jit import call_address, jit, take_ticket

BLOCK = 512

_draw = jit(_random.draw)


class Plan(NamedTuple):
    """A job in the form of arrays."""

    data: np.ndarray
    history: np.ndarray
    uniforms: np.ndarray
    nodes: int
    halo: int
    depth: int  # how many passes travel together
    passes: np.ndarray  # addresses
    links: np.ndarray  # addresses
    draws: np.ndarray  # [draw]: pass, row, channel, whether uniform
    recalls: np.ndarray  # [recall]: pass, row, memory, half steps, the delay's row or -1
    memories: np.ndarray  # [memory]: four rows
    recorded: np.ndarray  # rows
    recorded_nodes: np.ndarray
    recorded_starts: np.ndarray  # [block + 1], into recorded_nodes
    noise_keys: np.ndarray
    noise_holds: np.ndarray
    link_starts: np.ndarray
    link_sources: np.ndarray
    link_weights: np.ndarray
    link_delays: np.ndarray


class Work(NamedTuple):
    """A chunk in the form of arrays."""

    cells: np.ndarray
    start: int
    clock: np.ndarray
    every: int
    frames: np.ndarray
    first_frame: int
    sums: np.ndarray  # [chunk's cell, step, block], of the output


@jit
def run_tiles(plan: Plan, work: Work, tiles: np.ndarray, ticket: np.ndarray, first: int, count: int) -> None:
    """Run `count` passes from the chunk's pass `first` on, for as many tiles as this thread can get.

    A tile is (chunk's cell, low, high, low's drift, high's drift): its pass k covers the blocks from low + k * drift up
    to high + k * drift. The drift lets a tile shrink away from a seam that another thread works beside, or grow over
    it.
    """
    halo = plan.halo
    while True:
        index = take_ticket(ticket)
        if index >= len(tiles):
            return
        position, low, high = tiles[index, 0], tiles[index, 1], tiles[index, 2]
        low_drift, high_drift = tiles[index, 3], tiles[index, 4]
        for leader in range(0, count, plan.depth):
            last = min(leader + plan.depth, count) - 1
            for front in range(low + leader * low_drift, high + last * high_drift + (last - leader) * halo):
                for k in range(leader, last + 1):
                    block = front - (k - leader) * halo
                    if low + k * low_drift <= block < high + k * high_drift:
                        _run_pass(plan, work, position, first + k, block)


@jit
def _run_pass(plan: Plan, work: Work, position: int, number: int, block: int) -> None:
    data, cell = plan.data, work.cells[position]
    index, which = divmod(number, len(plan.passes))
    step, first, last = work.start + index, block * BLOCK, min((block + 1) * BLOCK, plan.nodes)
    for draw in range(len(plan.draws)):
        if plan.draws[draw, 0] == which:
            _fill_noise(plan, cell, draw, step, first, last)
    for recall in range(len(plan.recalls)):
        if plan.recalls[recall, 0] == which:
            _fill_past(plan, cell, recall, step, first, last)

    rows = np.int64(data.ctypes.data) + cell * data.strides[0]
    uniforms = np.int64(plan.uniforms.ctypes.data) + cell * plan.uniforms.strides[0]
    clock = np.int64(work.clock.ctypes.data) + cell * work.clock.strides[0] + 2 * index * work.clock.strides[1]
    arguments = rows, data.shape[2], first, last, plan.nodes, uniforms, clock, np.int64(plan.links.ctypes.data)
    total = call_address(plan.passes[which], arguments)
    if which < len(plan.passes) - 1:
        return

    work.sums[position, index, block] = total
    for memory in range(len(plan.memories)):
        slot = step % plan.history.shape[1]
        for node in range(first, last):
            for power in range(4):
                plan.history[cell, slot, memory, node, power] = data[cell, plan.memories[memory, power], node]
    if len(plan.recorded) and (step + 1) % work.every == 0:
        _record(plan, work, cell, (step + 1) // work.every - work.first_frame, block)


@jit
def _record(plan: Plan, work: Work, cell: int, frame: int, block: int) -> None:
    first, last = plan.recorded_starts[block], plan.recorded_starts[block + 1]
    nodes = plan.recorded_nodes[first:last]
    for value in range(len(plan.recorded)):
        source, target = plan.data[cell, plan.recorded[value]], work.frames[value, cell, frame, first:last]
        if len(plan.recorded_nodes) == plan.nodes:  # a plain copy, which becomes vector code
            source = source[first:last]
            for k in range(len(target)):
                target[k] = source[k]
        else:
            for k in range(len(target)):
                target[k] = source[nodes[k]]


@jit
def _fill_noise(plan: Plan, cell: int, draw: int, step: int, first: int, last: int) -> None:
    row, channel, uniform = plan.draws[draw, 1], plan.draws[draw, 2], plan.draws[draw, 3] == 1
    key, count = plan.noise_keys[cell], np.uint64(step // plan.noise_holds[cell, channel])
    for node in range(first, last):
        plan.data[cell, row, node] = _draw(key, np.uint64(node), np.uint64(channel), count, uniform)


@jit
def _fill_past(plan: Plan, cell: int, recall: int, step: int, first: int, last: int) -> None:
    row, memory, delay_row = plan.recalls[recall, 1], plan.recalls[recall, 2], plan.recalls[recall, 4]
    ahead, history, slot = plan.recalls[recall, 3] / 2, plan.history[cell], step % plan.history.shape[1]
    for node in range(first, last):
        if delay_row >= 0:
            total = _past(history, slot, memory, node, plan.data[cell, delay_row, node] - ahead)
        else:
            total = 0.0
            for link in range(plan.link_starts[node], plan.link_starts[node + 1]):
                behind = plan.link_delays[link] - ahead
                total += plan.link_weights[link] * _past(history, slot, memory, plan.link_sources[link], behind)
        plan.data[cell, row, node] = total


@jit
def _past(history: np.ndarray, slot: int, memory: int, node: int, behind: float) -> float:
    """A signal's value `behind` steps before the start of the step that will fill `slot`."""
    back = min(int(max(behind, 0.0)) + 1, len(history))
    cubic, fraction = history[slot - back, memory, node], back - behind
    return ((cubic[3] * fraction + cubic[2]) * fraction + cubic[1]) * fraction + cubic[0]


@jit
def survey(
    plan: Plan, cells: np.ndarray, scales: np.ndarray, reference: int, spare: np.ndarray, out: np.ndarray
) -> None:
    """See `Stepper.survey`. `spare` has room for a block."""
    for position, cell in enumerate(cells):
        total = greatest = once = twice = 0.0
        for first in range(0, plan.nodes, BLOCK):
            size = min(BLOCK, plan.nodes - first)
            for node in range(size):
                spare[node] = 0
            for variable, scale in enumerate(scales):
                values, origin = plan.data[cell, variable, first:], plan.data[cell, reference + variable, first:]
                for node in range(size):
                    spare[node] += scale * abs(values[node] - origin[node] if reference >= 0 else values[node])
            spikes = plan.data[cell, len(scales), first:]
            for node in range(size):
                total, greatest = total + spare[node], max(greatest, spare[node])
                once, twice = once + (spikes[node] >= 1), twice + (spikes[node] >= 2)
        out[position, 0], out[position, 1], out[position, 2], out[position, 3] = (
            total / plan.nodes,
            greatest,
            once,
            twice,
        )
