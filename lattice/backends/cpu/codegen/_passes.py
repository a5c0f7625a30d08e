"""Writes each pass of a program as a native function that works through a block of nodes, a vector at a time.

A pass is bound to these arguments:

    data        [group, row, place]
    uniforms    [group, uniform, lane]
    width       the points in a group
    used        how many places of a row are in use
    of_regions  how many of those stand for regions
    room        how many numbers a block's sums of one signal may take
    ...         each set of links without delays, as `_LINK_ARGUMENTS` lists it
    clock       [group, half step, schedule, lane], from the step `start` on
    start
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from lattice.backends.cpu.codegen import _stages
from lattice.backends.cpu.codegen._formulas import write_formula
from lattice.backends.cpu.codegen._function import Function, Integer
from lattice.backends.cpu.codegen._link_sums import LinkSums
from lattice.backends.cpu.codegen._matrix_sums import MatrixSums
from lattice.backends.cpu.codegen._slice_sums import SliceSums
from lattice.backends.cpu.codegen._stages import Stage
from lattice.backends.cpu.codegen._vectors import INT64, Avx512Vectors, Vectors, real_type
from lattice.backends.cpu.layout._lanes import Coupling, Variant, register_lanes, run_length
from lattice.backends.cpu.layout._links import Links
from lattice.backends.cpu.layout._slices import Irregular, Slices
from lattice.native import _objects
from lattice.program._names import used_in_lines
from lattice.program._program import Pass, Program

_PIECE = 128  # places of a row that go through all stages together, so that what these keep stays in the cache
Sums = LinkSums | SliceSums | MatrixSums
_SUMS: dict[Coupling, type[Sums]] = {Coupling.RUNS: LinkSums, Coupling.SLICES: SliceSums, Coupling.MATRIX: MatrixSums}
_LINK_ARGUMENTS: dict[Coupling, Sequence[str]] = {
    Coupling.RUNS: Links._fields,
    Coupling.SLICES: [f"{form}.{name}" for form in Irregular._fields for name in Slices._fields],
    Coupling.MATRIX: ("panels",),
    Coupling.DELAYED: (),
}


class Passes(NamedTuple):
    addresses: list[int]
    spare: int  # how many numbers they need of a thread's own memory, before those for the sums over links


def vectors_for(builder: ir.IRBuilder, dtype: np.dtype, lanes: int) -> Vectors:
    """Returns the arithmetic that suits this processor."""
    kind = Avx512Vectors if _objects.has_avx512() else Vectors
    return kind(builder, dtype, lanes)


@cache
def compiled(program: Program, variant: Variant) -> Passes:
    address_of = _objects.loaded(f"passes {program.key} {variant}", lambda: source(program, variant))
    addresses = [address_of(f"pass{index}") for index in range(len(program.passes))]
    return Passes(addresses, _spare_for_stages(program))


def source(program: Program, variant: Variant) -> str:
    link_arguments = [f"{links}.{name}" for links in program.instant_sets for name in _LINK_ARGUMENTS[variant.coupling]]
    arguments = "data", "uniforms", "width", "used", "of_regions", "room", *link_arguments, "clock", "start"
    module = ir.Module()
    for index, pass_ in enumerate(program.passes):
        _PassWriter(Function(module, f"pass{index}", arguments), pass_, program, variant).write()
    return str(module)


def _stages_of(pass_: Pass) -> _stages.Stages:
    return _stages.whole(pass_) if _objects.has_avx512() else _stages.split(pass_)


def _spare_for_stages(program: Program) -> int:
    return _PIECE * max(len(_stages_of(pass_).kept) for pass_ in program.passes)


class _PassWriter:
    """The constructor writes what comes before the loops: the addresses of all values, and the block's sums."""

    def __init__(self, function: Function, pass_: Pass, program: Program, variant: Variant) -> None:
        self._function = function
        self._builder = function.builder
        self._pass = pass_
        self._program = program
        self._variant = variant
        self._real = real_type(variant.dtype)
        self._stages, kept = _stages_of(pass_)

        if pass_.is_for_regions:
            with self._builder.if_then(function.compare(function.call.first, ">=", function.integer("of_regions"))):
                self._builder.ret_void()

        # The address of each value, by its name.
        self._rows = self._find_rows()
        self._shared, self._shared_lanes = self._find_shared()
        spare = self._builder.inttoptr(function.call.spare, self._real.as_pointer())
        self._kept = {name: self._nth(spare, _PIECE, k) for k, name in enumerate(kept)}

        self._link_sums = self._begin_link_sums(self._nth(spare, 1, _spare_for_stages(program)))

    def write(self) -> None:
        function = self._function
        call = function.call
        if len(self._stages) == 1:
            self._write_stage(self._stages[0], call.first, call.last)
        else:
            with function.loop(call.first, call.last, _PIECE) as start:
                stop = function.minimum(function.add(start, _PIECE), call.last)
                for stage in self._stages:
                    self._write_stage(stage, start, stop)
        self._clear_after_last_node()
        self._builder.ret_void()

    def _nth(self, array: ir.Value, stride: Integer, index: int) -> ir.Value:
        """Returns the address of array[index * stride]."""
        return self._function.address(array, self._function.mul(stride, index))

    def _find_rows(self) -> dict[str, ir.Value]:
        function = self._function
        data = function.array("data", self._real, function.call.group, 0, 0)
        stride = function.length("data", 2)
        return {name: self._nth(data, stride, k) for k, name in enumerate(self._program.rows)}

    def _find_shared(self) -> tuple[dict[str, ir.Value], ir.Value]:
        """Returns the addresses of the uniforms and the schedules' values, and how many lanes each has."""
        function = self._function
        program = self._program
        half_step = function.mul(self._builder.sub(function.call.step, function.integer("start")), 2)
        uniforms = function.array("uniforms", self._real, function.call.group, 0, 0)
        clock = function.array("clock", self._real, function.call.group, half_step, 0, 0)
        lanes = function.length("uniforms", 2) if self._variant.is_across_points else INT64(1)

        shared = {name: self._nth(uniforms, lanes, k) for k, (name, _) in enumerate(program.uniforms)}
        for name, (half_steps, schedule) in program.clocks.items():
            shared[name] = self._nth(clock, lanes, half_steps * program.schedules + schedule)
        return shared, lanes

    def _begin_link_sums(self, spare: ir.Value) -> list[tuple[list[str], Sums]]:
        """Returns for each set of links the names of its sums, and what gives their values."""
        link_sums = []
        for links, gathers in self._pass.gathers_by_set.items():
            signals = [self._rows[gather.row] for gather in gathers]
            kind = _SUMS[self._variant.coupling]
            sums = kind(self._function.without_prefix(f"{links}."), self._variant, signals, spare)
            link_sums.append(([gather.name for gather in gathers], sums))
            spare = self._nth(spare, self._function.integer("room"), len(gathers))
        return link_sums

    def _write_stage(self, stage: Stage, start: ir.Value, stop: ir.Value) -> None:
        """Uses vectors of the stage's size as far as they go, and then single registers."""
        register = register_lanes(self._variant.dtype)
        rest = start
        if stage.registers > 1:
            lanes = stage.registers * register
            rest = self._builder.and_(self._function.add(stop, register - 1), INT64(-lanes))
            self._write_loop(stage, lanes, piece=start, start=start, stop=rest)
        self._write_loop(stage, register, piece=start, start=rest, stop=stop)

    def _write_loop(self, stage: Stage, lanes: int, piece: ir.Value, start: ir.Value, stop: ir.Value) -> None:
        function, builder = self._function, self._builder
        vectors = vectors_for(builder, self._variant.dtype, lanes)
        stores = self._pass.stores if stage is self._stages[-1] else []

        computed = {name for name, _ in stage.lines}
        if stage.gathers:
            computed.update(gather.name for gather in self._pass.gathers)
        needed = used_in_lines(stage.lines) + [name for _, name in stores]
        inputs = [name for name in dict.fromkeys(needed) if name not in computed]

        # Where a vector holds one point, the shared values are the same in each turn, and are loaded before the loop.
        invariant = {}
        if not self._variant.is_across_points:
            invariant = {
                name: vectors.splat(builder.load(self._shared[name])) for name in inputs if name in self._shared
            }

        with function.loop(start, stop, lanes) as place:
            in_piece = builder.sub(place, piece)
            lane = builder.and_(place, builder.sub(self._shared_lanes, INT64(1)))

            values = dict(invariant)
            if stage.gathers:
                for names, sums in self._link_sums:
                    values.update(zip(names, sums.at(vectors, place), strict=True))
            for name in inputs:
                if name in self._kept:
                    values[name] = function.load(vectors.type, self._kept[name], in_piece)
                elif name not in self._shared:
                    values[name] = function.load(vectors.type, self._rows[name], place)
                elif name not in invariant:
                    values[name] = function.load(vectors.type, self._shared[name], lane)

            def store(name: str) -> None:
                for row, stored in stores:
                    if stored == name:
                        function.store(values[name], self._rows[row], place)
                if name in computed and name in self._kept:
                    function.store(values[name], self._kept[name], in_piece)

            # Each value is stored as soon as it is known, to free its register.
            for name in values:
                store(name)
            for name, formula in stage.lines:
                values[name] = write_formula(vectors, formula, values)
                store(name)

    def _clear_after_last_node(self) -> None:
        """The lanes after the last node must not reach their neighbours."""
        function = self._function
        zeros = Vectors(self._builder, self._variant.dtype, run_length()).constant(0)
        is_last_block = function.compare(function.call.last, "==", function.integer("used"))
        with self._builder.if_then(is_last_block):
            for row, _ in self._pass.stores:
                if row in self._program.signals:
                    function.store(zeros, self._rows[row], function.call.last)
