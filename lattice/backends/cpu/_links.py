"""Rearranges a sparse matrix for vectors of target nodes.

On a sheet, neighbouring targets have neighbouring sources. Such a *run* is one plain load of the signal, times a
pattern of weights that has zeros where a target lacks the link. Few patterns occur, and each is kept once. The links
that fit no run are *loose*: their sources are fetched one by one. So one piece of code serves every network.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lattice.backends.cpu._jit import jit
from lattice.networks._network import Network

_PATTERN_TABLE = 4093


class Packed(NamedTuple):
    run_starts: np.ndarray  # [vector + 1], into runs
    runs: np.ndarray  # [run, 2]: the first source (perhaps before node 0), and where its weights begin in patterns
    patterns: np.ndarray
    loose_starts: np.ndarray  # [vector + 1], into the next two
    loose_sources: np.ndarray  # [entry, lane]
    loose_weights: np.ndarray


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
    most_runs = matrix.nnz // shortest_run + 1
    most_loose = int(np.maximum.reduceat(np.diff(matrix.indptr), firsts).sum())
    packed = Packed(
        np.zeros(len(firsts) + 1, np.int32),
        np.zeros((most_runs, 2), np.int32),
        aligned_zeros((most_runs * lanes,), dtype),
        np.zeros(len(firsts) + 1, np.int32),
        np.zeros((most_loose, lanes), np.int32),
        aligned_zeros((most_loose, lanes), dtype),
    )
    sharing, run_at = np.zeros(nodes + lanes, np.int32), np.full(nodes + lanes, -1, np.int32)
    drafts = np.zeros((min(most_runs, nodes + lanes), lanes), dtype)
    table = np.zeros(_PATTERN_TABLE, np.int64)
    arrays = matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False), matrix.data
    reach = _pack(*arrays, packed, shortest_run, sharing, run_at, drafts, table)
    return Links(packed, np.array([array.ctypes.data for array in packed]), reach)


@jit
def _pack(
    starts: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    packed: Packed,
    shortest_run: int,
    sharing: np.ndarray,
    run_at: np.ndarray,
    drafts: np.ndarray,
    table: np.ndarray,
) -> int:
    """`sharing` and `run_at` are indexed by a run's first source plus `lanes`, and are clean between vectors."""
    nodes, lanes = len(starts) - 1, drafts.shape[1]
    runs = loose = patterns = reach = 0
    for vector in range(len(packed.run_starts) - 1):
        first = vector * lanes
        used = min(lanes, nodes - first)
        for lane in range(used):
            for link in range(starts[first + lane], starts[first + lane + 1]):
                sharing[sources[link] - lane + lanes] += 1
                reach = max(reach, abs(sources[link] - first - lane))

        found = entries = 0
        for lane in range(used):
            entry = 0
            for link in range(starts[first + lane], starts[first + lane + 1]):
                source = sources[link] - lane
                if sharing[source + lanes] < shortest_run:
                    packed.loose_sources[loose + entry, lane] = sources[link]
                    packed.loose_weights[loose + entry, lane] = weights[link]
                    entry += 1
                    continue
                if run_at[source + lanes] < 0:
                    run_at[source + lanes], packed.runs[runs + found, 0] = found, source
                    found += 1
                drafts[run_at[source + lanes], lane] = weights[link]
            entries = max(entries, entry)

        for run in range(found):
            packed.runs[runs + run, 1], patterns = _file_pattern(drafts, run, packed.patterns, patterns, table)
            run_at[packed.runs[runs + run, 0] + lanes] = -1
        for lane in range(used):
            for link in range(starts[first + lane], starts[first + lane + 1]):
                sharing[sources[link] - lane + lanes] = 0
        runs, loose = runs + found, loose + entries
        packed.run_starts[vector + 1], packed.loose_starts[vector + 1] = runs, loose
    return reach


@jit
def _file_pattern(drafts: np.ndarray, run: int, patterns: np.ndarray, used: int, table: np.ndarray) -> tuple[int, int]:
    """Move a draft into `patterns`, unless it is there. Returns its place, and how much of `patterns` is now used."""
    lanes, signature = drafts.shape[1], 0.0
    for lane in range(lanes):
        signature = 1.618 * signature + abs(drafts[run, lane])
    slot = int(np.log(1 + signature) % 1 * 1e9) % _PATTERN_TABLE if signature < np.inf else 0
    same = used > 0
    for lane in range(lanes):
        same &= patterns[table[slot] + lane] == drafts[run, lane]
        patterns[used + lane], drafts[run, lane] = drafts[run, lane], 0
    if not same:
        table[slot], used = used, used + lanes
    return table[slot], used
