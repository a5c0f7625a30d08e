"""The arrays and the launches for sums over a wide kernel, which `kernels/convolution.cu` works out."""

from typing import NamedTuple

import numpy as np

from lattice.backends._stepper import Job
from lattice.backends.gpu._device import Cupy, DeviceArray
from lattice.backends.gpu._source import CONVOLVING_KERNELS
from lattice.networks._convolution import Convolution


class Launch(NamedTuple):
    kernel: str
    lines: int  # of a point; each has a block
    arrays: tuple[DeviceArray | np.generic, ...]  # the CONVOLVING_ARGUMENTS before `chunk`
    rows: tuple[np.int32, np.int32]  # and those after it


class _WorkSizes(NamedTuple):
    """In real numbers, for one point."""

    waves: int
    largest: int
    scratch: int


def convolutions_of(job: Job) -> dict[int, Convolution]:
    return {number: links.convolution for number, links in job.link_sets.items() if links.convolution}


def rows_for_sums(job: Job) -> int:
    """Returns the most sums over wide kernels that one pass has."""
    sets = convolutions_of(job)
    return max(sum(gather.links in sets for gather in pass_.gathers) for pass_ in job.program.passes)


def device_bytes(job: Job) -> int:
    total = 0
    for convolution in convolutions_of(job).values():
        height, width = convolution.kernel.shape
        tables = 2 * job.nodes + height * (width // 2 + 1) + 2 * (height + width)
        numbers = tables + job.points * sum(_work_sizes(convolution))
        total += numbers * job.dtype.itemsize + convolution.grid[0] * convolution.grid[1] * np.dtype(np.int32).itemsize
    return total


def launches_for(cupy: Cupy, job: Job, data: DeviceArray, stride: int, order: np.ndarray | None) -> list[list[Launch]]:
    """Returns those that come before each pass. `order` has the user's number of each node, if they differ."""
    sets = convolutions_of(job)
    of_data = data, np.int32(job.rows + rows_for_sums(job)), np.int32(stride)
    arrays = {number: of_data + _uploaded(cupy, job, convolution, order) for number, convolution in sets.items()}

    by_pass = []
    for pass_ in job.program.passes:
        launches = []
        for k, gather in enumerate(gather for gather in pass_.gathers if gather.links in sets):
            convolution = sets[gather.links]
            rows = np.int32(job.program.rows.index(gather.row)), np.int32(job.rows + k)
            lines = convolution.grid[0], convolution.kernel.shape[1] // 2 + 1, convolution.grid[0]
            for kernel, count in zip(CONVOLVING_KERNELS, lines, strict=True):
                launches.append(Launch(kernel, count, arrays[gather.links], rows))
        by_pass.append(launches)
    return by_pass


def _work_sizes(convolution: Convolution) -> _WorkSizes:
    rows, _ = convolution.grid
    height, width = convolution.kernel.shape
    frequencies = width // 2 + 1
    in_lines = max(rows * width, frequencies * height)
    return _WorkSizes(waves=2 * rows * frequencies, largest=rows, scratch=4 * in_lines)  # twice, and complex


def _uploaded(
    cupy: Cupy, job: Job, convolution: Convolution, order: np.ndarray | None
) -> tuple[DeviceArray | np.generic, ...]:
    """Returns the CONVOLVING_ARGUMENTS from `cell_nodes` to `scratch`."""
    from scipy import fft

    in_order = slice(None) if order is None else order
    rows, columns = convolution.grid
    height, width = convolution.kernel.shape
    cell_nodes = np.full(rows * columns, -1, np.int32)
    cell_nodes[convolution.cells[in_order]] = np.arange(job.nodes)

    factors = [convolution.sending, convolution.receiving]
    tables = [np.ones(job.nodes) if of_nodes is None else of_nodes[in_order] for of_nodes in factors]
    tables.append(fft.rfft2(convolution.kernel).real.T / (height * width))
    tables += [np.exp(-2j * np.pi * np.fft.fftfreq(length)).view(float) for length in (width, height)]
    return (
        cupy.asarray(cell_nodes),
        *(cupy.asarray(np.ascontiguousarray(table, job.dtype)) for table in tables),
        *map(np.int32, (rows, columns, height, width)),
        job.dtype.type(convolution.noise_floor(job.dtype)),
        *(cupy.empty((job.points * size,), job.dtype) for size in _work_sizes(convolution)),
    )
