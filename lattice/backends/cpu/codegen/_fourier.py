"""Writes the Fourier transform of a strip: strip[position, part, lane], whose parts are the real and the imaginary.

Each lane is a sequence of its own, so a vector instruction does what a scalar one does in the textbook. The method is
Stockham's, which goes to and fro between two strips and leaves the result in order.
"""

import math
from dataclasses import dataclass

from llvmlite import ir

from lattice.backends.cpu.codegen._function import Function, Integer
from lattice.backends.cpu.codegen._vectors import INT64, Vectors
from lattice.backends.cpu.codegen.functions._operand import Operand

RADICES = (4, 2, 3, 5, 7)  # a length must be a product of these; fours come first, since they save a stage


def radices_of(length: int) -> list[int] | None:
    """Returns the radix of each stage, or None if there is no transform of that length."""
    stages = []
    for radix in RADICES:
        while length % radix == 0:
            stages.append(radix)
            length //= radix
    return stages if length == 1 else None


@dataclass(frozen=True)
class Complex:
    real: Operand
    imaginary: Operand

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imaginary + other.imaginary)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imaginary - other.imaginary)

    def __mul__(self, other: "Complex") -> "Complex":
        real = self.real.times_plus(other.real, -(self.imaginary * other.imaginary))
        return Complex(real, self.real.times_plus(other.imaginary, self.imaginary * other.real))

    def scaled(self, factor: Operand | float) -> "Complex":
        return Complex(self.real * factor, self.imaginary * factor)

    def scaled_plus(self, factor: float, other: "Complex") -> "Complex":
        return Complex(self.real.times_plus(factor, other.real), self.imaginary.times_plus(factor, other.imaginary))

    def times_i(self) -> "Complex":
        return Complex(-self.imaginary, self.real)

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imaginary)


class Strips:
    """Loads, stores and transforms."""

    def __init__(self, function: Function, vectors: Vectors) -> None:
        self._function = function
        self._vectors = vectors
        self.step = 2 * vectors.lanes  # numbers from one position to the next

    def load(self, strip: ir.Value, position: Integer) -> Complex:
        place = self._function.address(strip, self._function.mul(position, self.step))
        parts = [self._function.load(self._vectors.type, place, offset) for offset in (0, self._vectors.lanes)]
        return Complex(*(Operand(self._vectors, part) for part in parts))

    def store(self, number: Complex, strip: ir.Value, position: Integer) -> None:
        place = self._function.address(strip, self._function.mul(position, self.step))
        self._function.store(number.real.value, place, 0)
        self._function.store(number.imaginary.value, place, self._vectors.lanes)

    def clear(self, strip: ir.Value, first: Integer, last: Integer) -> None:
        zero = Operand(self._vectors, self._vectors.constant(0))
        with self._function.loop(first, last) as position:
            self.store(Complex(zero, zero), strip, position)

    def transform(self, strip: ir.Value, other: ir.Value) -> tuple[ir.Value, ir.Value]:
        """Returns whichever of the two has the transform, and then the one that is free.

        It reads the arguments radices[stage] and roots[k, part], which has exp(-2 pi i k / length).
        """
        function = self._function
        builder = function.builder
        with function.carrying_loop([strip, other, INT64(1)], 0, function.length("radices", 0)) as stages:
            source, target, sequences = stages.carried
            radix = function.item(function.array("radices", INT64), stages.index)
            for case in RADICES:
                with builder.if_then(function.compare(radix, "==", case)):
                    self._write_stage(case, source, target, sequences)
            stages.carried = [target, source, function.mul(sequences, radix)]
        return stages.carried[0], stages.carried[1]

    def _write_stage(self, radix: int, source: ir.Value, target: ir.Value, sequences: ir.Value) -> None:
        """Splits each of so many interleaved sequences into `radix` shorter ones."""
        function = self._function
        spacing = function.builder.udiv(function.length("roots", 0), INT64(radix))
        with function.loop(0, spacing, sequences) as first:
            roots = [self._root(function.mul(first, k)) for k in range(1, radix)]
            with function.loop(0, sequences) as sequence:
                read_at = function.add(first, sequence)
                terms = [self.load(source, function.add(read_at, function.mul(spacing, k))) for k in range(radix)]
                constant, *waves = _short_transform(terms)
                turned = [constant, *(wave * root for wave, root in zip(waves, roots, strict=True))]

                write_at = function.add(function.mul(first, radix), sequence)
                for k, number in enumerate(turned):
                    self.store(number, target, function.add(write_at, function.mul(sequences, k)))

    def _root(self, index: ir.Value) -> Complex:
        root = self._function.array("roots", self._vectors.real, index, 0)
        parts = [self._vectors.splat(self._function.item(root, part)) for part in (0, 1)]
        return Complex(*(Operand(self._vectors, part) for part in parts))


def _short_transform(terms: list[Complex]) -> list[Complex]:
    if len(terms) == 2:
        return [terms[0] + terms[1], terms[0] - terms[1]]
    if len(terms) == 4:
        even_sum, even_difference = _short_transform(terms[::2])
        odd_sum, odd_difference = _short_transform(terms[1::2])
        turned = odd_difference.times_i()
        return [even_sum + odd_sum, even_difference - turned, even_sum - odd_sum, even_difference + turned]
    return _odd_transform(terms)


def _odd_transform(terms: list[Complex]) -> list[Complex]:
    """The terms j and -j share their cosines and sines, and so do the results k and -k."""
    length = len(terms)
    halves = range(1, length // 2 + 1)
    sums = {j: terms[j] + terms[-j] for j in halves}
    differences = {j: terms[j] - terms[-j] for j in halves}

    results = [sum(sums.values(), terms[0])] * length
    for k in halves:
        angle = 2 * math.pi * k / length
        of_cosines = terms[0]
        for j in halves:
            of_cosines = sums[j].scaled_plus(math.cos(j * angle), of_cosines)
        of_sines = differences[1].scaled(math.sin(angle))
        for j in halves[1:]:
            of_sines = differences[j].scaled_plus(math.sin(j * angle), of_sines)
        results[k] = of_cosines - of_sines.times_i()
        results[-k] = of_cosines + of_sines.times_i()
    return results
