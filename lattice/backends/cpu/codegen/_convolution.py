"""Writes the convolution of a real field in three phases, each of which works on one strip at a time in the cache.

    down    transforms the field's columns, into waves[band, column, part, lane]; a band is a vector of frequencies
    across  transforms each band along the rows, multiplies it by spectrum[band, frequency, lane], and transforms back
    up      undoes `down`

Two vectors of real columns make one complex strip. A transform is undone by taking it again of the conjugate. Each
phase does the strips from `first` up to `last`, and has room for two strips in `spare`.
"""

import numpy as np
from llvmlite import ir

from lattice.backends.cpu.codegen._fourier import Complex, Strips
from lattice.backends.cpu.codegen._function import Function
from lattice.backends.cpu.codegen._vectors import INT64, Vectors
from lattice.backends.cpu.codegen.functions._operand import Operand
from lattice.backends.cpu.layout._lanes import register_lanes

PHASES = ("down", "across", "up")
_ARGUMENTS = ("radices", "roots", "spectrum", "columns", "field", "waves")


def source(dtype: np.dtype) -> str:
    module = ir.Module()
    for phase, write in zip(PHASES, (_Phase.write_down, _Phase.write_across, _Phase.write_up), strict=True):
        function = Function(module, phase, _ARGUMENTS)
        with function.loop(function.call.first, function.call.last) as strip:
            write(_Phase(function, dtype), strip)
        function.builder.ret_void()
    return str(module)


class _Phase:
    def __init__(self, function: Function, dtype: np.dtype) -> None:
        self._function = function
        self._vectors = Vectors(function.builder, dtype, register_lanes(dtype))
        self._lanes = self._vectors.lanes
        self._strips = Strips(function, self._vectors)
        self._length = function.length("roots", 0)
        self._strip = function.builder.inttoptr(function.call.spare, self._vectors.real.as_pointer())
        self._other = function.address(self._strip, function.mul(self._length, self._strips.step))

    def write_down(self, strip: ir.Value) -> None:
        function = self._function
        strips = self._strips
        rows = function.length("field", 0)
        with function.loop(0, rows) as row:
            strips.store(strips.load(self._row(row), strip), self._strip, row)
        strips.clear(self._strip, rows, self._length)
        both, _ = strips.transform(self._strip, self._other)

        # A real column's transform is symmetric, which tells the two apart. Each comes out doubled.
        with function.loop(0, function.length("waves", 0)) as band:
            pairs = [(strips.load(both, k), strips.load(both, mirrored)) for k, mirrored in self._frequencies(band)]
            left = [wave + mirror.conjugate() for wave, mirror in pairs]
            right = [(mirror.conjugate() - wave).times_i() for wave, mirror in pairs]
            waves = self._waves(band, strip)
            for column, number in enumerate(self._transposed(left) + self._transposed(right)):
                strips.store(number, waves, column)

    def write_across(self, band: ir.Value) -> None:
        function = self._function
        strips = self._strips
        waves = self._waves(band, INT64(0))
        columns = function.integer("columns")
        with function.loop(0, columns) as column:
            strips.store(strips.load(waves, column), self._strip, column)
        strips.clear(self._strip, columns, self._length)
        transformed, free = strips.transform(self._strip, self._other)

        with function.loop(0, self._length) as k:
            gains = function.load(self._vectors.type, function.array("spectrum", self._vectors.real, band, k, 0), 0)
            product = strips.load(transformed, k).scaled(Operand(self._vectors, gains))
            strips.store(product.conjugate(), transformed, k)
        result, _ = strips.transform(transformed, free)

        with function.loop(0, columns) as column:
            strips.store(strips.load(result, column), waves, column)  # still conjugated, as `up` needs it
        strips.clear(waves, columns, function.length("waves", 1))  # or their rounding errors would reach a real column

    def write_up(self, strip: ir.Value) -> None:
        function = self._function
        strips = self._strips
        with function.loop(0, function.length("waves", 0)) as band:
            waves = self._waves(band, strip)
            columns = [strips.load(waves, column) for column in range(2 * self._lanes)]
            halves = self._transposed(columns[: self._lanes]), self._transposed(columns[self._lanes :])
            for (k, mirrored), left, right in zip(self._frequencies(band), *halves, strict=True):
                strips.store(left.conjugate() + right.conjugate().times_i(), self._strip, mirrored)
                strips.store(left + right.times_i(), self._strip, k)
        result, _ = strips.transform(self._strip, self._other)

        with function.loop(0, function.length("field", 0)) as row:
            strips.store(strips.load(result, row), self._row(row), strip)

    def _row(self, row: ir.Value) -> ir.Value:
        return self._function.array("field", self._vectors.real, row, 0)

    def _waves(self, band: ir.Value, strip: ir.Value) -> ir.Value:
        first_column = self._function.mul(strip, self._strips.step)
        return self._function.array("waves", self._vectors.real, band, first_column, 0)

    def _frequencies(self, band: ir.Value) -> list[tuple[ir.Value, ir.Value]]:
        """Returns for each lane the positions of its frequency and of the negative. Spare lanes repeat the highest."""
        function = self._function
        builder = function.builder
        highest = builder.udiv(self._length, INT64(2))
        pairs = []
        for lane in range(self._lanes):
            k = function.minimum(function.add(function.mul(band, self._lanes), lane), highest)
            pairs.append((k, builder.select(function.compare(k, "==", 0), k, builder.sub(self._length, k))))
        return pairs

    def _transposed(self, numbers: list[Complex]) -> list[Complex]:
        reals = self._transposed_square([number.real for number in numbers])
        imaginaries = self._transposed_square([number.imaginary for number in numbers])
        return [Complex(*parts) for parts in zip(reals, imaginaries, strict=True)]

    def _transposed_square(self, rows: list[Operand]) -> list[Operand]:
        """Interleaves the upper half of the rows with the lower, once for each bit of a lane's number."""
        half = self._lanes // 2
        interleaved = [lane + side for lane in range(self._lanes) for side in (0, self._lanes)]
        picks = interleaved[: self._lanes], interleaved[self._lanes :]
        values = [row.value for row in rows]
        for _ in range(half.bit_length()):
            values = [self._vectors.shuffle(values[k], values[k + half], pick) for k in range(half) for pick in picks]
        return [Operand(self._vectors, value) for value in values]
