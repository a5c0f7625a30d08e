"""A kernel's convolution by generated Fourier transforms, which use wider vectors than SciPy's."""

from functools import cache, partial

import numpy as np

from lattice.backends._stepper import ceil_div
from lattice.backends.cpu.codegen import _convolution
from lattice.backends.cpu.codegen._fourier import radices_of
from lattice.backends.cpu.layout._lanes import aligned_zeros, register_lanes
from lattice.backends.cpu.loops._threads import side_by_side
from lattice.native import _objects
from lattice.native._binding import Bound, bound_at
from lattice.networks._convolution import Convolution

_NARROWEST = 8  # rows or columns; with fewer, most lanes would be idle


def suits(convolution: Convolution) -> bool:
    return min(convolution.grid) >= _NARROWEST and all(radices_of(length) for length in convolution.kernel.shape)


def spectrum_in_bands(convolution: Convolution, dtype: np.dtype) -> np.ndarray:
    """Returns [band, frequency along the rows, lane], scaled for all that the transforms multiply by."""
    from scipy import fft

    lanes = register_lanes(dtype)
    height, width = convolution.kernel.shape
    spectrum = fft.rfft2(convolution.kernel, axes=(1, 0)).real / (2 * height * width)
    bands = ceil_div(len(spectrum), lanes)
    padded = np.pad(spectrum, ((0, bands * lanes - len(spectrum)), (0, 0)), "edge")
    table = aligned_zeros((bands, width, lanes), dtype)
    table[:] = padded.reshape(bands, lanes, width).transpose(0, 2, 1)
    return table


class Transforms:
    """Convolves one field at a time, on `threads` out of a pool of `most_threads`."""

    def __init__(self, convolution: Convolution, spectrum: np.ndarray, threads: int, most_threads: int) -> None:
        self._threads = threads
        self._most_threads = most_threads
        dtype = spectrum.dtype
        bands, width, lanes = spectrum.shape
        height = len(convolution.kernel)
        rows, self._columns = convolution.grid

        strips = ceil_div(self._columns, 2 * lanes)
        self._field = aligned_zeros((rows, strips * 2 * lanes), dtype)
        waves = aligned_zeros((bands, strips * 2 * lanes, 2 * lanes), dtype)
        self._memories = aligned_zeros((threads, 2, max(height, width), 2 * lanes), dtype)
        self._spares = [memory.ctypes.data for memory in self._memories]

        arguments = spectrum, self._columns, self._field, waves
        self._phases = [
            (bound_at(address, *_plan(length, dtype), *arguments), count)
            for address, length, count in zip(
                _compiled(dtype), (height, width, height), (strips, bands, strips), strict=True
            )
        ]

    def __call__(self, field: np.ndarray) -> np.ndarray:
        """Returns a view, which the next call overwrites."""
        self._field[:, : self._columns] = field
        self._field[:, self._columns :] = 0
        for phase, count in self._phases:
            side_by_side(partial(self._take_part, phase, count), self._threads, self._most_threads)
        return self._field[:, : self._columns]

    def _take_part(self, phase: Bound, count: int, part: int) -> None:
        first = part * count // self._threads
        last = (part + 1) * count // self._threads
        phase.run(0, 0, first, last, 0, self._spares[part])


def _plan(length: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Returns the arguments `radices` and `roots`."""
    angles = -2 * np.pi * np.fft.fftfreq(length)
    return np.array(radices_of(length), np.int64), np.column_stack([np.cos(angles), np.sin(angles)]).astype(dtype)


@cache
def _compiled(dtype: np.dtype) -> list[int]:
    address_of = _objects.loaded(f"convolution {dtype}", lambda: _convolution.source(dtype))
    return [address_of(phase) for phase in _convolution.PHASES]
