"""A wide kernel on a regular sheet, which is applied by Fourier transforms and not stored link by link."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

# A transform's rounding errors are spread over the whole sheet, where they would set off any unstable state ahead of a
# front. So a sum under this many roundings of the largest possible one is taken for zero.
_NOISE = 4


@dataclass(frozen=True, eq=False)
class Convolution:
    """Stands for the matrix diag(receiving) K diag(sending), in which K links each node to all others by `kernel`.

    `kernel[row, column]` is the weight over that step, which wraps round the array. On an open sheet the array is so
    much larger than the grid that no link does.
    """

    kernel: np.ndarray
    grid: tuple[int, int]
    cells: np.ndarray  # of the nodes, in the flattened grid
    written_out: Callable[[], sparse.csr_array]  # gives K
    sending: np.ndarray | None = None
    receiving: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.cells), len(self.cells)

    @cached_property
    def nnz(self) -> int:
        """The number of links, under SciPy's name for it."""
        counting = self.with_each_factor(lambda values: (values != 0).astype(float))
        return int((counting @ np.ones(len(self.cells))).round().sum())

    def __abs__(self) -> "Convolution":
        return self.with_each_factor(np.abs)

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        """For values[node] or values[node, k]."""
        values = np.asarray(values, np.result_type(values, np.float32))
        if values.ndim == 1:
            return self.apply(values)
        return np.column_stack([self.apply(column) for column in values.T])

    def with_each_factor(self, change: Callable[[np.ndarray], np.ndarray]) -> "Convolution":
        """Only for products, since it is not written out otherwise."""
        sending = None if self.sending is None else change(self.sending)
        receiving = None if self.receiving is None else change(self.receiving)
        return replace(self, kernel=change(self.kernel), sending=sending, receiving=receiving)

    def scaled(self, receiving: np.ndarray, sending: np.ndarray | None = None) -> "Convolution":
        """With further factors for each target, and perhaps for each source."""
        if self.receiving is not None:
            receiving = receiving * self.receiving
        if sending is None:
            return replace(self, receiving=receiving)
        return replace(self, receiving=receiving, sending=sending if self.sending is None else sending * self.sending)

    def matrix(self) -> sparse.csr_array:
        weights = self.written_out()
        if self.sending is not None:
            weights.data *= self.sending[weights.indices]
        if self.receiving is not None:
            weights.data *= self.receiving.repeat(np.diff(weights.indptr))
        weights.eliminate_zeros()
        return weights

    def apply(self, signal: np.ndarray, convolve: Callable[[np.ndarray], np.ndarray] | None = None) -> np.ndarray:
        """The sums over the links, in the signal's precision. `convolve` may stand in for `convolved`."""
        rows, columns = self.grid
        if self.sending is not None:
            signal = signal * self.sending.astype(signal.dtype)
        is_full = len(self.cells) == rows * columns
        field = signal
        if not is_full:
            field = np.zeros(rows * columns, signal.dtype)
            field[self.cells] = signal

        sums = (convolve or self.convolved)(field.reshape(self.grid)).ravel()
        if not is_full:
            sums = sums[self.cells]

        sums *= abs(sums) >= self.noise_floor(signal.dtype) * abs(signal).max()
        if self.receiving is not None:
            sums *= self.receiving
        return sums

    def noise_floor(self, dtype: np.dtype) -> float:
        """The least sum that is not taken for zero, for signals of up to 1."""
        return _NOISE * float(np.finfo(dtype).eps) * self._total_weight

    def convolved(self, field: np.ndarray, threads: int = 1) -> np.ndarray:
        """The kernel's sums over field[row, column]. Rows that are only padding are not transformed."""
        from scipy import fft

        rows, columns = self.grid
        height, width = self.kernel.shape
        spectrum = fft.rfft(field, width, workers=threads)
        spectrum = fft.fft(spectrum, height, axis=0, overwrite_x=True, workers=threads)
        spectrum *= self._spectra[field.dtype.itemsize]
        spectrum = fft.ifft(spectrum, axis=0, overwrite_x=True, workers=threads)[:rows]
        return fft.irfft(spectrum, width, overwrite_x=True, workers=threads)[:, :columns]

    @cached_property
    def _spectra(self) -> dict[int, np.ndarray]:
        """The kernel's, by the bytes of a real number. A kernel depends on distance alone, so it is real."""
        from scipy import fft

        spectrum = fft.rfft2(self.kernel).real
        return {8: spectrum.astype(np.complex128), 4: spectrum.astype(np.complex64)}  # a complex product is the quicker

    @cached_property
    def _total_weight(self) -> float:
        return float(abs(self.kernel).sum())


Weights: TypeAlias = sparse.csr_array | Convolution
