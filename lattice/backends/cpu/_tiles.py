"""The order in which passes visit the nodes, and which thread takes what.

The nodes are cut into blocks. A pass may run on a block once the pass before it has run on all blocks within `halo`.
So several passes can cross a large sheet together, one behind the other, while the blocks are still in the cache.

The passes are taken in rounds, and a round is cut into tiles. A *body* is a stretch of a cell that shrinks by `halo`
with each pass, and so needs nothing of the next stretch. A *seam* fills the wedge between two bodies afterwards.
"""

import ctypes
import sys
from typing import NamedTuple

import numpy as np

from lattice.backends.cpu._primitives import call, count_on, peek

# Pass k of a round covers the blocks from LOW + k * LOW_DRIFT up to HIGH + k * HIGH_DRIFT. It begins when the tiles
# from FIRST_NEEDED up to LAST_NEEDED have finished the round before, or this round if IS_SEAM.
CELL, LOW, HIGH, LOW_DRIFT, HIGH_DRIFT, FIRST_NEEDED, LAST_NEEDED, IS_SEAM = range(8)

_TILES_A_THREAD = 4  # so that a thread on a slower core can take fewer
_WORTH_A_TILE = 4000  # node-passes; with less, the threads would mostly be handing over

if sys.platform == "win32":
    _give_way = ctypes.windll.kernel32.SwitchToThread
else:
    _give_way = ctypes.CDLL(None).sched_yield
GIVE_WAY = ctypes.cast(_give_way, ctypes.c_void_p).value or 0


class Blocks(NamedTuple):
    nodes: int
    size: int
    halo: int
    depth: int  # how many passes travel together
    effort: int  # of a pass over one block, in node-passes

    @property
    def number(self) -> int:
        return -(-self.nodes // self.size)


def tiles_for(cells: np.ndarray, blocks: Blocks, passes: int, threads: int) -> tuple[np.ndarray, int]:
    """The tiles of a round, and how many passes it has."""

    def length(parts: int) -> int:
        if parts == 1 or blocks.halo == 0:
            return passes
        return max(1, min(passes, 2 * max(blocks.depth, 12), blocks.number // parts // (2 * blocks.halo)))

    parts = 1 if threads == 1 else min(-(-_TILES_A_THREAD * threads // len(cells)), blocks.number)
    while parts > 1 and blocks.number // parts * blocks.effort * length(parts) < _WORTH_A_TILE:
        parts -= 1
    edges, halo = [part * blocks.number // parts for part in range(parts + 1)], blocks.halo
    if length(parts) > 1 and halo:
        tiles = [
            (0, edges[k], edges[k + 1], halo * (k > 0), -halo * (k < parts - 1), *_seams_beside(k, parts), 0)
            for k in range(parts)
        ]
        tiles += [(0, edges[k], edges[k], -halo, halo, k - 1, k + 1, 1) for k in range(1, parts)]
    else:
        tiles = [(0, edges[k], edges[k + 1], 0, 0, 0, parts, 0) for k in range(parts)]
    table = np.array([tiles], np.int64).repeat(len(cells), axis=0)
    table[:, :, CELL] = cells[:, None]
    if parts > 1:  # a whole cell needs no other tile
        table[:, :, FIRST_NEEDED : LAST_NEEDED + 1] += len(tiles) * np.arange(len(cells))[:, None, None]
    return table.reshape(-1, table.shape[-1]), length(parts)


def _seams_beside(body: int, parts: int) -> tuple[int, int]:
    return parts + max(body - 1, 0), parts + min(body + 1, parts - 1)


def run_tiles(
    spare: int,
    tiles: np.ndarray,
    counters: np.ndarray,
    calls: np.ndarray,
    call_starts: np.ndarray,
    start: int,
    passes: int,
    length: int,
    give_way: int,
    nodes: int,
    size: int,
    halo: int,
    depth: int,
) -> None:
    """Every thread runs this until no tile is left. `spare` is the address of some memory of its own.

    `counters` has the rounds that each tile has finished, and then the number of tiles taken. Pass k of a step makes
    the calls from call_starts[k] on, each with (cell, step, first node, last node, block, spare).
    """
    count, kinds = len(tiles), len(call_starts) - 1
    while True:
        ticket = peek(counters, count)
        turn, index = ticket // count, ticket % count
        if turn * length >= passes:
            return
        ready = True
        for other in range(tiles[index, FIRST_NEEDED], tiles[index, LAST_NEEDED]):
            ready &= peek(counters, other) >= turn + tiles[index, IS_SEAM]
        # A thread that waits holds no tile, so it delays nobody if the system puts it aside.
        if not ready:
            call(give_way, (0,))
        if not (ready and count_on(counters, count, ticket)):
            continue

        cell, low, high = tiles[index, CELL], tiles[index, LOW], tiles[index, HIGH]
        low_drift, high_drift = tiles[index, LOW_DRIFT], tiles[index, HIGH_DRIFT]
        leader, end = 0, min(length, passes - turn * length)
        while leader < end:
            last = min(leader + depth, end) - 1
            for front in range(low + leader * low_drift, high + last * high_drift + (last - leader) * halo):
                for k in range(leader, last + 1):
                    block, number = front - (k - leader) * halo, turn * length + k
                    if low + k * low_drift <= block < high + k * high_drift:
                        step, kind, first = start + number // kinds, number % kinds, block * size
                        stop = min(first + size, nodes)
                        for one in range(call_starts[kind], call_starts[kind + 1]):
                            call(calls[one, 0], (calls[one, 1], cell, step, first, stop, block, spare))
            leader += depth
        count_on(counters, index, turn)
