"""Writes each pass of a program as a native function that works through a block of nodes, a vector at a time."""

from functools import cache

import numpy as np
from llvmlite import ir

from lattice.backends._program import Line, Pass, Program, names_in
from lattice.backends.cpu import _objects
from lattice.backends.cpu._function import Function, Values
from lattice.backends.cpu._link_sums import LinkSums
from lattice.backends.cpu._links import Links, run_length
from lattice.backends.cpu._vectors import INT32, INT64, Avx512Vectors, Vectors

# What a pass is bound to. The sum of a block's output goes to sums[cell, step - start, block].
_ARGUMENTS = ("data", "uniforms", *Links._fields, "clock", "start", "sums")


def vector_lanes(dtype: np.dtype) -> int:
    """Nodes in a vector: two registers' worth, whose instructions overlap in time and share their bookkeeping."""
    return 4 * run_length() // dtype.itemsize


def vectors_for(builder: ir.IRBuilder, dtype: np.dtype, lanes: int) -> Vectors:
    return (Avx512Vectors if _objects.has_avx512() else Vectors)(builder, dtype, lanes)


@cache
def compiled(program: Program, dtype: np.dtype) -> list[int]:
    """The address of each pass(arguments, cell, step, first node, last node, block, spare)."""
    address_of = _objects.loaded(f"passes {program.key} {dtype}", lambda: source(program, dtype))
    return [address_of(f"pass{index}") for index in range(len(program.passes))]


def source(program: Program, dtype: np.dtype) -> str:
    module = ir.Module()
    for index, one in enumerate(program.passes):
        _write(Function(module, f"pass{index}", _ARGUMENTS), one, program, dtype)
    return str(module)


def _write(function: Function, one: Pass, program: Program, dtype: np.dtype) -> None:
    builder, (cell, step, first, last, block, _) = function.builder, function.free
    lanes = vector_lanes(dtype)
    wide, narrow = vectors_for(builder, dtype, lanes), vectors_for(builder, dtype, lanes // 2)
    index = builder.sub(step, function.integer("start"))
    uniforms = function.array("uniforms", wide.real, cell, INT64(0))
    clock = function.array("clock", wide.real, cell, builder.add(index, index), INT64(0))
    shared = {name: (uniforms, k) for k, (name, _) in enumerate(program.uniforms)}
    shared |= {f"clock{k}_{h}": (clock, h * program.schedules + k) for k in range(program.schedules) for h in range(3)}
    data, stride = function.array("data", wide.real, cell, INT64(0), INT64(0)), function.length("data", 2)
    rows = {name: builder.gep(data, [builder.mul(stride, INT64(k))]) for k, name in enumerate(program.rows)}
    link_sums = LinkSums(function, dtype, [rows[row] for _, row in one.gathers]) if one.gathers else None

    def work_through(vectors: Vectors, start: ir.Value, stop: ir.Value) -> ir.Value:
        """Returns the sum of the output."""
        values = {name: vectors.splat(function.item(array, INT64(k))) for name, (array, k) in shared.items()}

        def only_nodes(value: ir.Value, node: ir.Value) -> ir.Value:
            """Lanes after the last node must not reach their neighbours or the mean."""
            if vectors is wide:
                return value
            lane = ir.Constant(ir.VectorType(INT32, vectors.lanes), list(range(vectors.lanes)))
            left = vectors.splat(builder.trunc(builder.sub(last, node), INT32))
            return builder.select(builder.icmp_signed("<", lane, left), value, vectors.constant(0))

        def work(node: ir.Value, total: Values) -> Values:
            if link_sums:
                values.update(zip((name for name, _ in one.gathers), link_sums.of(vectors, node), strict=True))
            values.update({name: function.load(vectors.type, rows[name], node) for name in one.loads})
            for name, formula in [*((name, name) for name, _ in one.gathers), *_in_order_of_readiness(one.lines)]:
                values[name] = vectors.formula(formula, values)
                for row in (row for row, stored in one.stores if stored == name):  # at once, to free the register
                    value = only_nodes(values[name], node) if row in (*program.signals, "output") else values[name]
                    function.store(value, rows[row], node)
                    total = [builder.fadd(total[0], value)] if row == "output" else total
            return total

        return vectors.sum_of_lanes(*function.loop(start, stop, vectors.lanes, [vectors.constant(0)], work))

    middle = builder.and_(last, INT64(-lanes))
    total = builder.fadd(work_through(wide, first, middle), work_through(narrow, middle, last))
    if "output" in dict(one.stores):
        builder.store(total, function.array("sums", ir.DoubleType(), cell, index, block))
    builder.ret_void()


def _in_order_of_readiness(lines: list[Line]) -> list[Line]:
    """A sigmoid is a long chain of instructions. Those that can run side by side are brought together."""
    ready: dict[str, int] = {}
    done: dict[str, int] = {}
    for name, formula in lines:
        ready[name] = max((done.get(needed, 0) for needed in names_in(formula)), default=0)
        done[name] = ready[name] + (10 if "falloff(" in formula else 1)
    return sorted(lines, key=lambda line: ready[line[0]])
