"""Sums over a wide kernel, which Fourier transforms work out between the native passes."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from lattice.backends._stepper import Job
from lattice.backends.cpu import _transforms
from lattice.backends.cpu.loops._threads import side_by_side
from lattice.program._program import Program

_WORTH_THREADS = 60_000  # nodes in all of a pass's transforms; fewer take no longer than waking a thread
_WORTH_SPLITTING = 150_000  # nodes in one transform; threads slow a smaller one down


def convolved_sets(job: Job) -> frozenset[int]:
    return frozenset(number for number, links in job.link_sets.items() if links.convolution)


@cache
def with_sums_in_rows(program: Program, sets: frozenset[int]) -> Program:
    """The program in which the sums over these sets are loaded from further rows, which lie after a reference's."""
    passes = []
    sums = []
    for pass_ in program.passes:
        moved = [gather.name for gather in pass_.gathers if gather.links in sets]
        kept = [gather for gather in pass_.gathers if gather.links not in sets]
        passes.append(replace(pass_, gathers=kept, loads=pass_.loads + moved))
        sums += moved
    reference = [f"reference{k}" for k in range(program.variables)]
    rows = list(dict.fromkeys(program.rows + reference + sums))
    return replace(program, key=f"{program.key} convolving {sorted(sets)}", rows=rows, passes=passes)


class Convolver:
    """`rows` is [point, row, node], for the program of `with_sums_in_rows`."""

    def __init__(self, job: Job, row_of: dict[str, int], rows: np.ndarray) -> None:
        self._job = job
        self._rows = rows
        self._convolutions = {number: links.convolution for number, links in job.link_sets.items() if links.convolution}
        self._of_pass = [
            [(links, row_of[sent], row_of[name]) for name, sent, links in pass_.gathers if links in self._convolutions]
            for pass_ in job.program.passes
        ]
        self._spectra = {
            links: _transforms.spectrum_in_bands(convolution, job.dtype)
            for links, convolution in self._convolutions.items()
            if _transforms.suits(convolution)
        }
        self._transforms: dict[tuple[int, int, int], _transforms.Transforms] = {}

    def before_pass(self, index: int, points: np.ndarray) -> None:
        """Each signal of each point is transformed by itself, so that no bit depends on the batch."""
        tasks = [(point, *task) for point in points.tolist() for task in self._of_pass[index]]
        if not tasks:
            return
        threads = self._job.threads if len(tasks) * self._job.nodes >= _WORTH_THREADS else 1
        parts = min(threads, len(tasks))
        threads_each = threads // parts if self._job.nodes >= _WORTH_SPLITTING else 1

        def convolve(part: int) -> None:
            with np.errstate(all="ignore"):
                for point, links, sent, total in tasks[part::parts]:
                    transforms = self._transforms_for(links, part, threads_each)
                    self._rows[point, total] = self._convolutions[links].apply(self._rows[point, sent], transforms)

        side_by_side(convolve, parts, self._job.threads)

    def _transforms_for(self, links: int, part: int, threads: int) -> Callable[[np.ndarray], np.ndarray]:
        """Each part has its own, since they keep arrays to work in."""
        convolution = self._convolutions[links]
        if links not in self._spectra:
            return partial(convolution.convolved, threads=threads)
        key = links, part, threads
        if key not in self._transforms:
            self._transforms[key] = _transforms.Transforms(
                convolution, self._spectra[links], threads, self._job.threads
            )
        return self._transforms[key]
