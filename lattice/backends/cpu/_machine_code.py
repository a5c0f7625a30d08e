"""Writes each pass of a program as a native function that works through a block of nodes, a vector at a time."""

from collections.abc import Callable
from functools import cache

import numpy as np
from llvmlite import ir

from lattice.backends._program import Line, Pass, Program, names_in
from lattice.backends.cpu import _objects
from lattice.backends.cpu._links import FIXED_RUNS, HEAD, MORE_RUNS, Links, run_length
from lattice.backends.cpu._native import FREE, SLOT
from lattice.backends.cpu._vectors import INT32, INT64, Avx512Vectors, Vectors

Values = list[ir.Value]


# What a pass is bound to. The sum of a block's output goes to sums[cell, step - start, block].
_ARGUMENTS = ("data", "uniforms", "nodes", *Links._fields, "clock", "start", "sums")


def vector_lanes(dtype: np.dtype) -> int:
    """Nodes in a vector: two registers' worth, whose instructions overlap in time and share their bookkeeping."""
    return 4 * run_length() // dtype.itemsize


@cache
def compiled(program: Program, dtype: np.dtype) -> list[int]:
    """The address of each pass."""
    address_of = _objects.loaded(f"passes {program.key} {dtype}", lambda: source(program, dtype))
    return [address_of(f"pass{index}") for index in range(len(program.passes))]


def source(program: Program, dtype: np.dtype) -> str:
    module = ir.Module()
    for index, one in enumerate(program.passes):
        _PassFunction(module, f"pass{index}", program, dtype).write(one)
    return str(module)


def _in_order_of_readiness(lines: list[Line]) -> list[Line]:
    """A sigmoid is a long chain of instructions. Those that can run side by side are brought together."""
    ready: dict[str, int] = {}
    done: dict[str, int] = {}
    for name, formula in lines:
        ready[name] = max((done.get(needed, 0) for needed in names_in(formula)), default=0)
        done[name] = ready[name] + (10 if "falloff(" in formula else 1)
    return sorted(lines, key=lambda line: ready[line[0]])


class _PassFunction:
    """pass(arguments, cell, step, first, last, block, spare) works on the nodes from `first` up to `last`."""

    def __init__(self, module: ir.Module, name: str, program: Program, dtype: np.dtype) -> None:
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), [INT64.as_pointer(), *[INT64] * FREE]), name)
        function.attributes.add("nounwind")
        function.attributes.alignstack = 64  # or else each register that is spilled straddles two cache lines
        self.program, self.builder = program, ir.IRBuilder(function.append_basic_block())
        self.vectors = (Avx512Vectors if _objects.has_avx512() else Vectors)(self.builder, dtype, vector_lanes(dtype))
        self.words, self.cell, self.step, self.first, self.last, self.block, self.spare = function.args

    def write(self, one: Pass) -> None:
        builder, vectors, program = self.builder, self.vectors, self.program
        index, nodes = builder.sub(self.step, self._word("start")), self._word("nodes")
        uniforms = self._array("uniforms", vectors.real, self.cell, INT64(0))
        clock = self._array("clock", vectors.real, self.cell, builder.add(index, index), INT64(0))
        shared = {name: (uniforms, k) for k, (name, _) in enumerate(program.uniforms)}
        shared |= {
            f"clock{k}_{h}": (clock, h * program.schedules + k) for k in range(program.schedules) for h in range(3)
        }
        values = {name: vectors.splat(self._item(array, INT64(k))) for name, (array, k) in shared.items()}
        data, stride = self._array("data", vectors.real, self.cell, INT64(0), INT64(0)), self._word("data", 3)
        rows = {name: builder.gep(data, [builder.mul(stride, INT64(k))]) for k, name in enumerate(program.rows)}
        signals = {source for other in program.passes for _, source in other.gathers}
        gather = self._gatherer([rows[source] for _, source in one.gathers]) if one.gathers else lambda node: []

        def work(node: ir.Value, total: Values) -> Values:
            values.update(zip((name for name, _ in one.gathers), gather(node), strict=True))
            values.update({name: self._load(rows[name], node) for name in one.loads})
            for name, formula in _in_order_of_readiness(one.lines):
                values[name] = vectors.formula(formula, values)
            # The last vector has lanes that are no nodes. They must not reach their neighbours or the mean.
            lane = ir.Constant(ir.VectorType(INT32, vectors.lanes), list(range(vectors.lanes)))
            real = builder.icmp_signed("<", lane, vectors.splat(builder.trunc(builder.sub(nodes, node), INT32)))
            for row, name in one.stores:
                value = builder.select(real, values[name], vectors.constant(0)) if row in signals else values[name]
                self._store(value, rows[row], node)
                if row == "output":
                    total = [builder.select(real, builder.fadd(total[0], value), total[0])]
            return total

        (total,) = self._loop(self.first, self.last, vectors.lanes, [vectors.constant(0)], work)
        if "output" in dict(one.stores):
            builder.store(
                vectors.sum_of_lanes(total), self._array("sums", ir.DoubleType(), self.cell, index, self.block)
            )
        builder.ret_void()

    def _gatherer(self, signals: Values) -> Callable[[ir.Value], Values]:
        """Adds up the block's loose links now. What it returns adds the runs, for the vector that begins at a node."""
        builder, vectors, lanes, count = self.builder, self.vectors, self.vectors.lanes, len(signals)
        heads, runs = (self._array(name, INT32) for name in ("heads", "runs"))
        patterns, spare = self._array("patterns", vectors.real), builder.inttoptr(self.spare, vectors.real.as_pointer())
        has_loose = builder.zext(self._add_loose(signals, spare), INT64)

        def gather(node: ir.Value) -> Values:
            lane = builder.urem(node, INT64(run_length())) if lanes < run_length() else INT64(0)
            own_patterns, *rows = (builder.gep(array, [lane]) for array in (patterns, *signals))

            def add_run(entry: ir.Value, sums: Values, table: ir.Value = runs) -> Values:
                run = builder.gep(table, [builder.mul(entry, INT64(2))])
                source, weights = self._index(run, INT64(0)), self._load(own_patterns, self._index(run, INT64(1)))
                return [vectors.fma(weights, self._load(row, source), s) for row, s in zip(rows, sums, strict=True)]

            def take_loose(_: ir.Value, sums: Values) -> Values:
                place = builder.mul(builder.sub(node, self.first), INT64(count))
                mixed = self._load(spare, place, lanes * count)
                self._store(ir.Constant(mixed.type, None), spare, place)
                loose = [vectors.shuffle(mixed, mixed, range(k, lanes * count, count)) for k in range(count)]
                return [builder.fadd(a, b) for a, b in zip(sums, loose, strict=True)]

            head = builder.gep(heads, [builder.mul(builder.udiv(node, INT64(run_length())), INT64(HEAD))])
            sums = [vectors.constant(0)] * count
            for run in range(FIXED_RUNS):
                sums = add_run(INT64(run), sums, head)
            more = (self._index(head, INT64(place)) for place in (MORE_RUNS, HEAD + MORE_RUNS))
            return self._loop(INT64(0), has_loose, 1, self._loop(*more, 1, sums, add_run), take_loose)

        return gather

    def _add_loose(self, signals: Values, spare: ir.Value) -> ir.Value:
        """Into spare[node, signal], which is zero before and after a pass. Returns whether there were any.

        Plain loads, since on many processors the gather instruction is several times slower.
        """
        builder, vectors = self.builder, self.vectors
        short = Vectors(builder, vectors.dtype, len(signals))
        sources, targets = self._array("loose_sources", INT32), self._array("loose_targets", ir.IntType(16))
        weights, starts = self._array("loose_weights", vectors.real), self._array("loose_starts", INT32, self.block)

        def add(link: ir.Value, nothing: Values) -> Values:
            source, sent = self._index(sources, link), short.constant(0)
            for k, row in enumerate(signals):
                sent = builder.insert_element(sent, self._item(row, source), INT32(k))
            place = builder.mul(self._index(targets, link), INT64(len(signals)))
            total = short.fma(short.splat(self._item(weights, link)), sent, self._load(spare, place, len(signals)))
            self._store(total, spare, place)
            return nothing

        first, last = self._index(starts, INT64(0)), self._index(starts, INT64(1))
        self._loop(first, last, 1, [], add)
        return builder.icmp_signed("<", first, last)

    def _loop(
        self, start: ir.Value, stop: ir.Value, stride: int, carried: Values, body: Callable[[ir.Value, Values], Values]
    ) -> Values:
        """for index in range(start, stop, stride): carried = body(index, carried)"""
        builder = self.builder
        before, inside, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", start, stop), inside, after)
        builder.position_at_end(inside)
        index, *current = [builder.phi(value.type) for value in (start, *carried)]
        updated = body(index, current)
        following, end = builder.add(index, INT64(stride)), builder.block
        builder.cbranch(builder.icmp_signed("<", following, stop), inside, after)
        builder.position_at_end(after)
        results = [builder.phi(value.type) for value in carried]
        for phi, old, new in zip(
            [index, *current, *results], [start, *carried * 2], [following, *updated * 2], strict=True
        ):
            phi.add_incoming(old, before)
            phi.add_incoming(new, end)
        return results

    def _word(self, argument: str, place: int = 0) -> ir.Value:
        return self._item(self.words, INT64(SLOT * _ARGUMENTS.index(argument) + place))

    def _array(self, argument: str, kind: ir.Type, *indices: ir.Value) -> ir.Value:
        """The address of an array argument, or of argument[indices]."""
        builder, offset = self.builder, INT64(0)
        for axis, index in enumerate(indices):
            offset = builder.add(builder.mul(offset, self._word(argument, 1 + axis)), index) if axis else index
        return builder.gep(builder.inttoptr(self._word(argument), kind.as_pointer()), [offset])

    def _item(self, array: ir.Value, index: ir.Value) -> ir.Value:
        return self.builder.load(self.builder.gep(array, [index]))

    def _index(self, array: ir.Value, index: ir.Value) -> ir.Value:
        return self.builder.sext(self._item(array, index), INT64)

    def _load(self, array: ir.Value, index: ir.Value, lanes: int | None = None) -> ir.Value:
        kind = ir.VectorType(self.vectors.real, lanes or self.vectors.lanes)
        return self.builder.load(self.builder.bitcast(self.builder.gep(array, [index]), kind.as_pointer()), align=4)

    def _store(self, vector: ir.Value, array: ir.Value, index: ir.Value) -> None:
        place = self.builder.bitcast(self.builder.gep(array, [index]), vector.type.as_pointer())
        self.builder.store(vector, place, align=4)
