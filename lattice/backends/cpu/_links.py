"""Rearranges a sparse matrix for vectors of target nodes.

On a sheet, neighbouring targets have neighbouring sources. Such a *run* is one plain load of the signal, times a
pattern of weights that has zeros where a target lacks the link. Few patterns occur, and each is kept once. The links
that fit no run are *loose*: their sources are gathered lane by lane. So one piece of code serves every network.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lattice.backends.cpu._jit import jit
from lattice.networks._network import Network

FIXED_RUNS = 6  # all that a hexagonal sheet needs; they are read without a loop
MORE_RUNS, LOOSE, HEAD = 2 * FIXED_RUNS, 2 * FIXED_RUNS + 1, 2 * FIXED_RUNS + 2
_PATTERN_TABLE = 4093


class Packed(NamedTuple):
    """A run is two numbers: its first source, perhaps before node 0, and where its weights begin in `patterns`."""

    heads: np.ndarray  # [vector + 1, HEAD]: the fixed runs, then where further runs and the loose entries begin
    runs: np.ndarray
    patterns: np.ndarray
    loose_sources: np.ndarray  # [entry, lane]
    loose_weights: np.ndarray


class _Scratch(NamedTuple):
    sharing: np.ndarray  # how many of a vector's links would be in the run that starts at [source + lanes]
    run_at: np.ndarray  # which of its runs that is
    firsts: np.ndarray  # [run]
    drafts: np.ndarray  # [run, lane]
    table: np.ndarray  # where patterns seen before are, by their hash


class Links(NamedTuple):
    packed: Packed
    addresses: np.ndarray
    reach: int  # the largest difference between the numbers of two linked nodes


_known: WeakKeyDictionary[Network, dict[np.dtype, Links]] = WeakKeyDictionary()


def links_of(network: Network, dtype: np.dtype, lanes: int) -> Links:
    known = _known.setdefault(network, {})
    if dtype not in known:
        known[dtype] = _arranged(network, dtype, lanes)
    return known[dtype]


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array that starts on a cache line."""
    size = int(np.prod(shape))
    raw = np.zeros(size + 64 // dtype.itemsize, dtype)
    skip = -raw.ctypes.data % 64 // dtype.itemsize
    return raw[skip : skip + size].reshape(shape)


def _arranged(network: Network, dtype: np.dtype, lanes: int) -> Links:
    matrix, nodes = network.weights, len(network)
    firsts = np.arange(0, nodes, lanes)
    shortest_run = max(2, lanes // 8)
    # Upper bounds. The pages that stay unused are never touched, and take no memory.
    most_runs = matrix.nnz // shortest_run + 2
    most_loose = int(np.maximum.reduceat(np.diff(matrix.indptr), firsts).sum())
    packed = Packed(
        np.zeros((len(firsts) + 1, HEAD), np.int32),
        np.zeros((most_runs, 2), np.int32),
        aligned_zeros((most_runs * lanes,), dtype),
        np.zeros((most_loose, lanes), np.int32),
        aligned_zeros((most_loose, lanes), dtype),
    )
    scratch = _Scratch(
        sharing=np.zeros(nodes + lanes, np.int32),
        run_at=np.full(nodes + lanes, -1, np.int32),
        firsts=np.zeros(min(most_runs, nodes + lanes), np.int32),
        drafts=np.zeros((min(most_runs, nodes + lanes), lanes), dtype),
        table=np.zeros(_PATTERN_TABLE, np.int64),
    )
    arrays = matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False), matrix.data
    reach = _pack(*arrays, packed, shortest_run, scratch)
    return Links(packed, np.array([array.ctypes.data for array in packed]), reach)


@jit
def _pack(
    starts: np.ndarray, sources: np.ndarray, weights: np.ndarray, packed: Packed, shortest_run: int, scratch: _Scratch
) -> int:
    sharing, run_at, firsts, drafts, table = scratch
    nodes, lanes, heads = len(starts) - 1, drafts.shape[1], packed.heads
    runs = loose = reach = 0
    patterns = lanes  # the first is all zeros, for the head's unused runs
    for vector in range(len(heads) - 1):
        first = vector * lanes
        used, found, entries = min(lanes, nodes - first), 0, 0
        is_plain = vector > 0 and heads[vector - 1, MORE_RUNS] == runs and heads[vector - 1, LOOSE] == loose
        if is_plain and used == lanes and _repeats(starts, sources, weights, first, lanes):
            for run in range(FIXED_RUNS):
                pattern = heads[vector - 1, 2 * run + 1]
                heads[vector, 2 * run], heads[vector, 2 * run + 1] = (
                    heads[vector - 1, 2 * run] + lanes * (pattern > 0),
                    pattern,
                )
            used = 0

        for lane in range(used):
            for link in range(starts[first + lane], starts[first + lane + 1]):
                sharing[sources[link] - lane + lanes] += 1
                reach = max(reach, abs(sources[link] - first - lane))
        for lane in range(used):
            entry = 0
            for link in range(starts[first + lane], starts[first + lane + 1]):
                place = sources[link] - lane + lanes
                if sharing[place] < shortest_run:
                    packed.loose_sources[loose + entry, lane] = sources[link]
                    packed.loose_weights[loose + entry, lane] = weights[link]
                    sharing[place], entry = 0, entry + 1
                    continue
                if run_at[place] < 0:
                    run_at[place], firsts[found], found = found, place - lanes, found + 1
                drafts[run_at[place], lane] = weights[link]
            entries = max(entries, entry)

        for run in range(found):
            pattern, patterns = _file_pattern(drafts, run, packed.patterns, patterns, table)
            run_at[firsts[run] + lanes], sharing[firsts[run] + lanes] = -1, 0
            if run < FIXED_RUNS:
                heads[vector, 2 * run], heads[vector, 2 * run + 1] = firsts[run], pattern
            else:
                packed.runs[runs, 0], packed.runs[runs, 1], runs = firsts[run], pattern, runs + 1
        loose += entries
        heads[vector + 1, MORE_RUNS], heads[vector + 1, LOOSE] = runs, loose
    return reach


@jit
def _repeats(starts: np.ndarray, sources: np.ndarray, weights: np.ndarray, first: int, lanes: int) -> bool:
    """Whether a vector's links are those of the vector before, moved on. Inside a large sheet, nearly all are."""
    count, same = starts[first] - starts[first - lanes], True
    for node in range(first + 1, first + lanes + 1):
        same &= starts[node] - starts[node - lanes] == count
    if same:
        new, old = slice(starts[first], starts[first] + count), slice(starts[first - lanes], starts[first])
        new_sources, old_sources, new_weights, old_weights = sources[new], sources[old], weights[new], weights[old]
        for link in range(len(new_sources)):
            same &= (new_sources[link] == old_sources[link] + lanes) & (new_weights[link] == old_weights[link])
    return same


@jit
def _file_pattern(drafts: np.ndarray, run: int, patterns: np.ndarray, used: int, table: np.ndarray) -> tuple[int, int]:
    """Move a draft into `patterns`, unless it is there. Returns its place, and how much of `patterns` is now used."""
    lanes, signature = drafts.shape[1], 0.0
    for lane in range(lanes):
        signature = 1.618 * signature + abs(drafts[run, lane])
    slot = int(np.log(1 + signature) % 1 * 1e9) % _PATTERN_TABLE if signature < np.inf else 0
    same = True
    for lane in range(lanes):
        same &= patterns[table[slot] + lane] == drafts[run, lane]
        patterns[used + lane], drafts[run, lane] = drafts[run, lane], 0
    if not same:
        table[slot], used = used, used + lanes
    return table[slot], used
