"""Compiles each pass of a program to a native function that works through a range of nodes, a vector at a time."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import llvmlite
import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir

from lattice import _cache
from lattice.backends._program import Pass, Program
from lattice.backends.cpu._links import FIXED_RUNS, HEAD, LOOSE, MORE_RUNS
from lattice.backends.cpu._vectors import INT32, INT64, Avx512Vectors, Vectors

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()


class Compiled(NamedTuple):
    addresses: np.ndarray  # of each pass's function
    engine: llvm.ExecutionEngine  # owns the code


@cache
def processor() -> tuple[str, str]:
    """Name and features of this CPU."""
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _has_avx512() -> bool:
    return "+avx512dq" in processor()[1]


def vector_lanes(dtype: np.dtype) -> int:
    """Nodes in a vector: two registers' worth, whose instructions overlap in time and share their bookkeeping."""
    return (128 if _has_avx512() else 64) // dtype.itemsize


@cache
def compiled(program: Program, dtype: np.dtype) -> Compiled:
    def object_code() -> bytes:
        module = ir.Module()
        for index, one in enumerate(program.passes):
            _PassFunction(module, f"pass{index}", program, dtype).write(one)
        return _machine().emit_object(llvm.parse_assembly(str(module)))

    code = _cache.cached(f"object {program.key} {dtype} {processor()} {llvmlite.__version__}", object_code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return Compiled(np.array([engine.get_function_address(f"pass{k}") for k in range(len(program.passes))]), engine)


def _machine() -> llvm.TargetMachine:
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(*processor(), opt=3, reloc=relocation, jit=True)


class _PassFunction:
    """double pass(data, stride, first, last, nodes, uniforms, clock, links)

    works on the nodes from `first` up to `last` of one cell, and returns the sum of the outputs that it stored.
    `links` points to the addresses of the arrays of a `_links.Packed`.
    """

    def __init__(self, module: ir.Module, name: str, program: Program, dtype: np.dtype) -> None:
        self.program = program
        self.builder = ir.IRBuilder()
        self.vectors = (Avx512Vectors if _has_avx512() else Vectors)(self.builder, dtype, vector_lanes(dtype))
        reals = self.vectors.real.as_pointer()
        arguments = [reals, INT64, INT64, INT64, INT64, reals, reals, INT64.as_pointer()]
        self.function = ir.Function(module, ir.FunctionType(ir.DoubleType(), arguments), name)
        self.function.attributes.add("nounwind")
        self.builder.position_at_end(self.function.append_basic_block())

    def write(self, one: Pass) -> None:
        builder, vectors, program = self.builder, self.vectors, self.program
        data, stride, first, last, nodes, uniforms, clock, links = self.function.args
        shared = {name: (uniforms, k) for k, (name, _) in enumerate(program.uniforms)}
        shared |= {
            f"clock{k}_{h}": (clock, h * program.schedules + k) for k in range(program.schedules) for h in range(3)
        }
        values = {name: vectors.splat(self._item(array, INT64(k))) for name, (array, k) in shared.items()}
        rows = {name: builder.gep(data, [builder.mul(stride, INT64(k))]) for k, name in enumerate(program.rows)}
        kinds = INT32, INT32, vectors.real, INT32, vectors.real
        arrays = [builder.inttoptr(self._item(links, INT64(k)), kind.as_pointer()) for k, kind in enumerate(kinds)]
        signals = {source for other in program.passes for _, source in other.gathers}

        def work(node: ir.Value, total: list[ir.Value]) -> list[ir.Value]:
            if one.gathers:
                sums = self._gather(arrays, node, [rows[source] for _, source in one.gathers])
                values.update(zip((name for name, _ in one.gathers), sums, strict=True))
            values.update({name: self._load(rows[name], node) for name in one.loads})
            for name, formula in one.lines:
                values[name] = vectors.formula(formula, values)
            # The last vector has lanes that are no nodes. They must not reach their neighbours or the mean.
            lane = ir.Constant(ir.VectorType(INT32, vectors.lanes), list(range(vectors.lanes)))
            real = builder.icmp_signed("<", lane, vectors.splat(builder.trunc(builder.sub(nodes, node), INT32)))
            for row, name in one.stores:
                value = builder.select(real, values[name], vectors.constant(0)) if row in signals else values[name]
                builder.store(value, self._place(rows[row], node, vectors.type), align=4)
                if row == "output":
                    total = [builder.select(real, builder.fadd(total[0], value), total[0])]
            return total

        (total,) = self._loop(first, last, vectors.lanes, [vectors.constant(0)], work)
        builder.ret(self._sum_of_lanes(total) if "output" in dict(one.stores) else ir.DoubleType()(0))

    def _gather(self, links: list[ir.Value], node: ir.Value, signals: list[ir.Value]) -> list[ir.Value]:
        builder, vectors, lanes = self.builder, self.vectors, self.vectors.lanes
        heads, runs, patterns, loose_sources, loose_weights = links
        head = builder.gep(heads, [builder.mul(builder.udiv(node, INT64(lanes)), INT64(HEAD))])

        def entries(place: int) -> tuple[ir.Value, ir.Value]:
            return self._index(head, INT64(place)), self._index(head, INT64(HEAD + place))

        def add_run(entry: ir.Value, sums: list[ir.Value], table: ir.Value = runs) -> list[ir.Value]:
            run = builder.gep(table, [builder.mul(entry, INT64(2))])
            source, weights = self._index(run, INT64(0)), self._load(patterns, self._index(run, INT64(1)))
            return [
                vectors.fma(weights, self._load(row, source), sum_) for row, sum_ in zip(signals, sums, strict=True)
            ]

        def add_loose(entry: ir.Value, sums: list[ir.Value]) -> list[ir.Value]:
            place = builder.mul(entry, INT64(lanes))
            weights = self._load(loose_weights, place)
            sources = builder.load(self._place(loose_sources, place, ir.VectorType(INT32, lanes)), align=4)
            picked = [vectors.pick(row, sources, weights) for row in signals]
            return [vectors.fma(weights, new, sum_) for new, sum_ in zip(picked, sums, strict=True)]

        sums = [vectors.constant(0)] * len(signals)
        for run in range(FIXED_RUNS):
            sums = add_run(INT64(run), sums, head)
        return self._loop(*entries(LOOSE), 1, self._loop(*entries(MORE_RUNS), 1, sums, add_run), add_loose)

    def _loop(
        self,
        start: ir.Value,
        stop: ir.Value,
        stride: int,
        carried: list[ir.Value],
        body: Callable[[ir.Value, list[ir.Value]], list[ir.Value]],
    ) -> list[ir.Value]:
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

    def _sum_of_lanes(self, vector: ir.Value) -> ir.Value:
        builder = self.builder
        parts = [
            builder.fpext(builder.extract_element(vector, INT32(k)), ir.DoubleType()) for k in range(self.vectors.lanes)
        ]
        while len(parts) > 1:
            parts = [builder.fadd(a, b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        return parts[0]

    def _item(self, array: ir.Value, index: ir.Value) -> ir.Value:
        return self.builder.load(self.builder.gep(array, [index]))

    def _index(self, array: ir.Value, index: ir.Value) -> ir.Value:
        return self.builder.sext(self._item(array, index), INT64)

    def _place(self, array: ir.Value, index: ir.Value, kind: ir.Type) -> ir.Value:
        return self.builder.bitcast(self.builder.gep(array, [index]), kind.as_pointer())

    def _load(self, array: ir.Value, index: ir.Value) -> ir.Value:
        return self.builder.load(self._place(array, index, self.vectors.type), align=4)
