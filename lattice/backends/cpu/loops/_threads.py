"""Makes the calls of each step, block by block, on several threads. `layout/_tiles.py` explains the order."""

import ctypes
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache, partial
from itertools import accumulate

import numpy as np

from lattice.backends._stepper import Job, ceil_div
from lattice.backends.cpu.layout._lanes import aligned_zeros
from lattice.backends.cpu.layout._tiles import (
    FIRST_NEEDED,
    GROUP,
    HIGH,
    HIGH_DRIFT,
    IS_SEAM,
    LAST_NEEDED,
    LOW,
    LOW_DRIFT,
    Blocks,
    tiles_for,
)
from lattice.native._binding import Bound, address_of, bound
from lattice.native._primitives import (
    atomic_read,
    call,
    flush_subnormals,
    increment_if,
    restore_subnormals,
)

_WORTH_A_THREAD = 30_000  # node-passes; less takes no longer than waking the thread
_SPARE_UNIT = 32  # numbers; whole cache lines in either precision, so that no two threads write to one

if sys.platform == "win32":
    _yield_core = ctypes.windll.kernel32.SwitchToThread
else:
    _yield_core = ctypes.CDLL(None).sched_yield
_YIELD_CORE_ADDRESS = ctypes.cast(_yield_core, ctypes.c_void_p).value or 0


class Crew:
    """Takes `steps` steps of some groups on several threads, as often as need be.

    A step makes counts[pass] calls for each pass. A thread gets `spare` numbers of its own.
    """

    def __init__(self, counts: list[int], groups: np.ndarray, blocks: Blocks, steps: int, job: Job, spare: int) -> None:
        self._made_for = counts, groups.tobytes(), steps
        self._most_threads = job.threads
        passes = steps * len(counts)
        tiles, round_length = tiles_for(groups, blocks, passes, job.threads)
        self._counters = np.zeros(len(tiles) + 1, np.int64)
        self._addresses = np.zeros((sum(counts), 2), np.int64)
        call_starts = np.array([0, *accumulate(counts)], np.int64)
        self._work = bound(
            _run_tiles,
            tiles,
            self._counters,
            self._addresses,
            call_starts,
            passes,
            round_length,
            _YIELD_CORE_ADDRESS,
            blocks.places,
            blocks.size,
            blocks.halo,
            blocks.depth,
        )

        effort = len(groups) * blocks.number * blocks.effort * passes
        threads = min(job.threads, len(tiles), 1 + effort // _WORTH_A_THREAD)
        self._memories = aligned_zeros((threads, ceil_div(spare, _SPARE_UNIT) * _SPARE_UNIT), job.dtype)
        self._spares = [address_of(memory) for memory in self._memories]

    def suits(self, counts: list[int], groups: np.ndarray, steps: int) -> bool:
        return self._made_for == (counts, groups.tobytes(), steps)

    def run(self, calls: list[list[Bound]], start: int) -> None:
        """Takes the steps from `start` on, with calls[pass]. After an interruption it must not be used again."""
        self._counters.fill(0)
        self._addresses[:] = [function.addresses for of_pass in calls for function in of_pass]
        side_by_side(partial(self._take_part, calls, start), len(self._spares), self._most_threads)

    def _take_part(self, kept_alive: list[list[Bound]], start: int, part: int) -> None:
        """Holds all that it has addresses of, since after Ctrl-C a worker may outlive its caller."""
        self._work.run(self._spares[part], start)


def side_by_side(work: Callable[[int], None], parts: int, most_threads: int) -> None:
    """Calls work(part) for each part on a thread of its own, the first on this one."""
    if parts == 1:
        work(0)
        return
    workers = [_pool(most_threads, os.getpid()).submit(work, part) for part in range(1, parts)]
    try:
        work(0)
    finally:
        wait(workers)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Returns the threads beside the caller's. Each process has its own, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads - 1, "lattice")


def _run_tiles(
    spare: int,
    start: int,
    tiles: np.ndarray,
    counters: np.ndarray,
    calls: np.ndarray,
    call_starts: np.ndarray,
    passes: int,
    round_length: int,
    yield_core: int,
    places: int,
    block_size: int,
    halo: int,
    depth: int,
) -> None:
    """Every thread runs this until no tile is left. `spare` is the address of some memory of its own.

    `counters` has the rounds that each tile has finished, and then the number of tiles taken. Pass k of a step makes
    the calls from call_starts[k] on, each with (group, step, first place, last place, block, spare).
    """
    tile_count = len(tiles)
    passes_a_step = len(call_starts) - 1
    usual_setting = flush_subnormals()
    while True:
        # Take the next tile, once those that it needs are done.
        taken = atomic_read(counters, tile_count)
        round_number = taken // tile_count
        tile = taken % tile_count
        passes_before = round_number * round_length
        if passes_before >= passes:
            restore_subnormals(usual_setting)
            return
        is_ready = True
        for other in range(tiles[tile, FIRST_NEEDED], tiles[tile, LAST_NEEDED]):
            is_ready &= atomic_read(counters, other) >= round_number + tiles[tile, IS_SEAM]
        if not is_ready:
            # A thread that waits holds no tile, so it delays nobody if the system puts it aside.
            call(yield_core, (0,))
            continue
        if not increment_if(counters, tile_count, taken):  # another thread was quicker
            continue

        # The passes from `leader` to `last` cross the tile together, each `halo` blocks behind the one before.
        group = tiles[tile, GROUP]
        low, high = tiles[tile, LOW], tiles[tile, HIGH]
        low_drift, high_drift = tiles[tile, LOW_DRIFT], tiles[tile, HIGH_DRIFT]
        passes_in_round = min(round_length, passes - passes_before)
        leader = 0
        while leader < passes_in_round:
            last = min(leader + depth, passes_in_round) - 1
            for front in range(low + leader * low_drift, high + last * high_drift + (last - leader) * halo):
                for k in range(leader, last + 1):
                    block = front - (k - leader) * halo
                    if low + k * low_drift <= block < high + k * high_drift:
                        step = start + (passes_before + k) // passes_a_step
                        pass_of_step = (passes_before + k) % passes_a_step
                        first = block * block_size
                        stop = min(first + block_size, places)
                        for entry in range(call_starts[pass_of_step], call_starts[pass_of_step + 1]):
                            call(calls[entry, 0], (calls[entry, 1], group, step, first, stop, block, spare))
            leader += depth
        increment_if(counters, tile, round_number)
