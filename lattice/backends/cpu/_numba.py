"""Shares a chunk out among threads: whole cells if there are enough, otherwise stretches of each cell."""

import os
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import numba
import numpy as np

from lattice.backends._stepper import Chunk, Job, Stepper
from lattice.backends.cpu import _driver, _links, _machine_code
from lattice.backends.cpu._driver import BLOCK

_CACHE_BYTES = 500_000  # a share of one core's second-level cache
_WORTH_A_THREAD = 30_000  # node-passes; less takes no longer than waking the thread


class NumbaStepper(Stepper):
    def __init__(self, job: Job) -> None:
        lanes, program, weights = _machine_code.vector_lanes(job.dtype), job.program, job.network.weights
        # A vector of zeros follows each row, for runs that stick out. An odd count spreads rows over the cache's sets.
        super().__init__(job, (-(-job.nodes // lanes) + 1 | 1) * lanes)
        self._code = _machine_code.compiled(program, job.dtype)
        self._links = _links.links_of(job.network, job.dtype, lanes)
        self._blocks = -(-job.nodes // BLOCK)
        self._spare = np.empty(BLOCK)

        def table(rows: list[Any], width: int) -> np.ndarray:
            return np.array(rows, np.int64).reshape(-1, width)

        row = {name: index for index, name in enumerate(program.rows)} | {"": -1}
        passes = list(enumerate(program.passes))
        halo = -(-(self._links.reach + lanes) // BLOCK) if weights.nnz else 0
        window = max(halo, 1) * BLOCK * len(program.rows) * job.dtype.itemsize
        self._plan = _driver.Plan(
            data=self.data,
            history=self.history,
            uniforms=self.uniforms,
            nodes=job.nodes,
            halo=halo,
            depth=max(1, _CACHE_BYTES // window) if self._blocks > 1 else 1,
            passes=self._code.addresses,
            links=self._links.addresses,
            draws=table([(k, row[d.row], d.channel, d.uniform) for k, one in passes for d in one.draws], 4),
            recalls=table([(k, row[r.row], *r[1:3], row[r.delay]) for k, one in passes for r in one.recalls], 5),
            memories=table([[row[name] for name in cubic] for cubic in program.memories], 4),
            recorded=np.array([row[name] for name in program.recorded], np.int64),
            recorded_nodes=job.recorded_nodes.astype(np.int64, copy=False),
            recorded_starts=np.searchsorted(job.recorded_nodes, np.arange(self._blocks + 1) * BLOCK),
            noise_keys=job.noise_keys,
            noise_holds=job.noise_holds,
            link_starts=weights.indptr.astype(np.int32, copy=False),
            link_sources=weights.indices.astype(np.int32, copy=False),
            link_weights=weights.data,
            link_delays=job.link_delays,
        )

    @classmethod
    def device(cls) -> str:
        return f"Numba {numba.__version__}, {_machine_code.processor()[0]}"

    def advance(self, chunk: Chunk) -> np.ndarray:
        cells, blocks, halo, threads = len(chunk.cells), self._blocks, self._plan.halo, self.job.threads
        sums = np.empty((cells, chunk.steps, blocks))
        work = _driver.Work(chunk.cells, chunk.start, chunk.clock, chunk.every, chunk.frames, chunk.first_frame, sums)
        passes = chunk.steps * len(self._code.addresses)

        parts = 1 if cells >= 4 * threads or cells % threads == 0 else min(threads, blocks)
        while parts > 1 and blocks // parts * BLOCK * self._between_meetings(parts, passes) < _WORTH_A_THREAD:
            parts -= 1
        edges = np.arange(parts + 1) * blocks // parts
        drifts = np.array([0, *[halo] * (parts - 1), 0])
        bodies = _for_each_cell(cells, edges[:-1], edges[1:], drifts[:-1], -drifts[1:])
        seams = _for_each_cell(cells, edges[1:-1], edges[1:-1], -drifts[1:-1], drifts[1:-1])
        stride = self._between_meetings(parts, passes)
        for first in range(0, passes, stride):
            count = min(stride, passes - first)
            self._run(work, bodies, first, count, cells * self.job.nodes * count)
            if len(seams) and count > 1:
                self._run(work, seams, first, count, len(seams) * halo * BLOCK * count**2)
        with np.errstate(all="ignore"):
            return sums.sum(axis=2) / self.job.nodes

    def survey(self, cells: np.ndarray) -> np.ndarray:
        found = np.empty((len(cells), 4))
        _driver.survey(self._plan, cells, self.job.scales, self.job.reference_row, self._spare, found)
        return found

    def _between_meetings(self, parts: int, passes: int) -> int:
        """How many passes the threads can take before the seams between their stretches must catch up."""
        if parts == 1 or self._plan.halo == 0:
            return passes
        return max(1, min(passes, 2 * max(self._plan.depth, 12), self._blocks // parts // (2 * self._plan.halo)))

    def _run(self, work: _driver.Work, tiles: np.ndarray, first: int, count: int, effort: int) -> None:
        arguments = self._plan, work, tiles, np.zeros(1, np.int64), first, count
        threads = min(self.job.threads, len(tiles), 1 + effort // _WORTH_A_THREAD)
        helpers = [
            _pool(self.job.threads, os.getpid()).submit(_driver.run_tiles, *arguments) for _ in range(threads - 1)
        ]
        try:
            _driver.run_tiles(*arguments)
        finally:
            wait(helpers)
        for helper in helpers:
            helper.result()

    def _zeros(self, shape: tuple[int, ...]) -> np.ndarray:
        return _links.aligned_zeros(shape, self.job.dtype)


def _for_each_cell(cells: int, *columns: np.ndarray) -> np.ndarray:
    tiles = np.empty((cells, len(columns[0]), 5), np.int64)
    tiles[:, :, 0], tiles[:, :, 1:] = np.arange(cells)[:, None], np.transpose(columns)
    return tiles.reshape(-1, 5)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads - 1, "lattice")
