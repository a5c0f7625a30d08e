"""Assembles one CUDA source for a program. One, because CuPy's cache would not notice a change in an included file."""

import ast
from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np

from lattice.backends.gpu._links import AHEAD, WARP
from lattice.backends.gpu._shapes import GRID_THREADS, Kind
from lattice.program._names import OUTPUT, used_in_lines
from lattice.program._program import Gather, Pass, Program

# Multiplies and adds are fused where the source says so, and nowhere else. Left to the compiler, two copies of a pass
# could round differently, and bits would depend on the kind of kernel and on where a chunk ends.
OPTIONS = ("--std=c++17", "--fmad=false")

_FILES_BEFORE_PASSES = ("arithmetic.cuh", "inputs.cuh", "chunk.cuh", "node.cuh")
_FILES_AFTER_PASSES = {
    Kind.PACKED: ("shared.cuh", "block.cu", "summaries.cu"),
    Kind.BLOCK: ("shared.cuh", "block.cu", "summaries.cu"),
    Kind.STRIDED: ("shared.cuh", "strided.cu", "summaries.cu"),
    Kind.GRID: ("grid.cu", "summaries.cu"),
}
_SUMMARY_KERNELS = ("add_warps", "outline", "pick", "survey", "read_out")
CONVOLVING_KERNELS = ("transform_rows", "filter_columns", "restore_rows")
FRAMES_READ_AT_ONCE = 4  # for which a warp reads a contact's weights once

# A link takes two registers in float32, and three in float64. A block of over 512 threads has too few for any.
_MOST_HELD_LINKS = 12
_MOST_THREADS_THAT_HOLD = 512
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
# By whether a row is loaded, and whether it is stored.
_TRAFFIC_LETTERS = {(False, False): ".", (True, False): "L", (False, True): "S", (True, True): "B"}


class Variant(NamedTuple):
    """All that the source depends on."""

    program: Program
    dtype: np.dtype
    kind: Kind
    most_threads: int
    depths: tuple[int, ...] = ()  # for each set of links, the most that a node has if those are few, and otherwise 0
    convolved: frozenset[int] = frozenset()  # the sets that are wide kernels
    point_lanes: int = WARP  # a power of 2 that holds a point of the packed kernel

    @property
    def convolved_gathers(self) -> list[list[Gather]]:
        """For each pass, its sums over wide kernels."""
        return [[gather for gather in pass_.gathers if gather.links in self.convolved] for pass_ in self.program.passes]

    @property
    def convolved_rows(self) -> int:
        """How many rows those need, after all the job's."""
        return max(map(len, self.convolved_gathers))


@cache
def source(variant: Variant) -> str:
    before = map(_read_kernel_file, _FILES_BEFORE_PASSES)
    after = [_read_kernel_file(name) for name in _FILES_AFTER_PASSES[variant.kind]]
    if variant.convolved:
        after.append(_read_kernel_file("convolution.cu"))
    return "\n".join([_constants(variant), *before, _passes(variant), *after])


def block_kernel(kind: Kind) -> str:
    """Returns the name of the kernel that takes all steps, for a kind other than the grid."""
    return "advance_strided" if kind is Kind.STRIDED else "advance_block"


def stepping_kernels(variant: Variant) -> list[str]:
    if variant.kind is Kind.GRID:
        return [f"advance_grid_{index}" for index in range(len(variant.program.passes))]
    return [block_kernel(variant.kind)]


def kernel_names(variant: Variant) -> list[str]:
    names = stepping_kernels(variant)
    if variant.kind is Kind.GRID:
        names += ["read_ahead", "count_steps"]
    if variant.convolved:
        names += CONVOLVING_KERNELS
    return [*names, *_SUMMARY_KERNELS]


def joins_steps(program: Program) -> bool:
    """Says whether on the grid a step's last pass goes straight on into the next step's first."""
    return len(program.passes) > 1 and not _steps_need_barrier(program)


def traffic(program: Program) -> list[str]:
    """Returns for each pass of the grid kernel a letter for each row: Loaded from memory, Stored, Both, or neither."""
    # A row is worth storing if it outlasts the step, is sent, or is loaded by some pass.
    worth_storing = {*program.rows[: program.output_row], *program.signals}
    loaded_by_pass = [_loaded_rows(pass_) for pass_ in program.passes]
    for_finishing = {OUTPUT, *program.recorded, *(row for cubic in program.memories for row in cubic)}
    loaded_by_pass[-1] |= for_finishing - _changed_rows(program.passes[-1])
    worth_storing.update(*loaded_by_pass)

    table = []
    for pass_, loaded in zip(program.passes, loaded_by_pass, strict=True):
        stored = _changed_rows(pass_) & worth_storing
        table.append("".join(_TRAFFIC_LETTERS[row in loaded, row in stored] for row in program.rows))
    return table


def _filled_rows(pass_: Pass) -> set[str]:
    return {draw.row for draw in pass_.draws} | {recall.row for recall in pass_.recalls}


def _changed_rows(pass_: Pass) -> set[str]:
    return {row for row, _ in pass_.stores} | _filled_rows(pass_)


def _loaded_rows(pass_: Pass) -> set[str]:
    """Returns the rows that a pass reads and does not fill itself."""
    delay_rows = {recall.delay for recall in pass_.recalls}
    return (set(pass_.loads) | delay_rows) - _filled_rows(pass_)


def _steps_need_barrier(program: Program) -> bool:
    """Says whether a step's first pass must wait for all nodes to finish the step before."""
    stored_first = _changed_rows(program.passes[0])
    overwrites_signal = any(gather.row in stored_first for gather in program.passes[-1].gathers)
    return overwrites_signal or bool(program.link_recalls)


def _read_kernel_file(name: str) -> str:
    return resources.files("lattice.kernels").joinpath(name).read_text()


def _constants(variant: Variant) -> str:
    """Writes what the files in `kernels/` need to know of the program."""
    program = variant.program
    first_held = _first_held_links(variant)
    counts = {
        "VARIABLES": program.variables,
        "OUTPUT": program.output_row,
        "LASTING_ROWS": program.output_row + 1 + len(program.maps),
        "ROWS": len(program.rows),
        "PASSES": len(program.passes),
        "UNIFORMS": len(program.uniforms),
        "SCHEDULES": program.schedules,
        "CHANNELS": program.channels,
        "MEMORIES": len(program.memories),
        "RECORDED": len(program.recorded),
        "STEPS_NEED_BARRIER": int(_steps_need_barrier(program)),
        "JOINS_STEPS": int(joins_steps(program)),
        "STREAMS": len(program.streams),
        "AHEAD": AHEAD,
        "PACKED": int(variant.kind is Kind.PACKED),
        "MOST_THREADS": variant.most_threads,
        "GRID_THREADS": GRID_THREADS,
        "POINT_LANES": variant.point_lanes,
        "SIGNALS": len(program.signals),
        "SIGNALS_TOGETHER": _signals_together(variant),
        "SETS": len(variant.depths),
        "HELD_LINKS": sum(variant.depths[links] for links in first_held),
        "CONVOLVED_ROWS": variant.convolved_rows,
        "FRAMES_READ_AT_ONCE": FRAMES_READ_AT_ONCE,
    }
    real = "double" if variant.dtype == np.float64 else "float"
    sent_memories = sorted({recall.memory for recall in program.link_recalls})
    is_sent = " || ".join(f"memory == {memory}" for memory in sent_memories) or "false"
    grid_passes = len(program.passes) if variant.kind is Kind.GRID else 0
    each_pass = " ".join(f"X({index})" for index in range(grid_passes))

    lines = [
        f"typedef {real} real;",
        *(f"constexpr int {name} = {count};" for name, count in counts.items()),
        f"// The rows: {', '.join(program.rows)}",
        "__device__ constexpr char traffic(int pass, int row) {",
        "    return",
        *(f'        "{letters}"' for letters in traffic(program)),
        "        [pass * ROWS + row];",
        "}",
        f"__device__ constexpr bool is_sent(int memory) {{ return {is_sent}; }}",
        _look_up("set_of", "stream", dict(enumerate(links for links, _ in program.streams)), otherwise=0),
        _look_up("memory_of", "stream", dict(enumerate(memory for _, memory in program.streams)), otherwise=0),
        _look_up("depth_of", "set", dict(enumerate(variant.depths)), otherwise=0),
        _look_up("first_held", "set", first_held, otherwise=-1),
        f"#define FOR_EACH_PASS(X) {each_pass}\n",
    ]
    return "\n".join(lines)


def _signals_together(variant: Variant) -> int:
    """Returns 2 if the signals in shared memory are always gathered in pairs, and otherwise 1."""
    program = variant.program
    pairs = [program.signals[k : k + 2] for k in range(0, len(program.signals), 2)]
    gathered = [
        [gather.row for gather in of_set] for pass_ in program.passes for of_set in pass_.gathers_by_set.values()
    ]
    are_paired = all(len(rows) == 2 and rows in pairs for rows in gathered)
    return 2 if are_paired and variant.kind is not Kind.GRID else 1


def _first_held_links(variant: Variant) -> dict[int, int]:
    """Returns for each set whose links a thread keeps in its registers, where among those it begins."""
    if variant.kind not in (Kind.PACKED, Kind.BLOCK) or variant.most_threads > _MOST_THREADS_THAT_HOLD:
        return {}
    first_held = {}
    held = 0
    for links, depth in enumerate(variant.depths):
        if links in variant.program.instant_sets and 0 < depth <= _MOST_HELD_LINKS - held:
            first_held[links] = held
            held += depth
    return first_held


def _look_up(name: str, argument: str, values: dict[int, int], otherwise: int) -> str:
    """Writes a function that the compiler can work out."""
    cases = "".join(f"{argument} == {key} ? {value} : " for key, value in values.items())
    return f"__device__ constexpr int {name}(int {argument}) {{ return {cases}{otherwise}; }}"


def _passes(variant: Variant) -> str:
    """Writes the functions `pass` and `finish_step`, against the `Node` of `kernels/node.cuh`."""
    program = variant.program
    lines = ["namespace formula {", "template <int PASS, class Node> __device__ inline void pass(Node& node) {"]
    for index, pass_ in enumerate(program.passes):
        lines.append(f"    if constexpr (PASS == {index}) {{")
        body = _body(program, pass_, variant.convolved_gathers[index])
        lines += [f"        {line}" for line in _fills(program, pass_) + body]
        lines.append("    }")
    lines.append("}")

    lines.append("__device__ inline void finish_step(Node& node) {")
    for memory, cubic in enumerate(program.memories):
        coefficients = ", ".join(_row(program, name) for name in cubic)
        lines.append(f"    node.remember({memory}, {coefficients});")
    lines += [f"    node.record({_row(program, name)});" for name in program.recorded]
    lines += ["    node.add_to_mean();", "}", "}  // namespace formula\n"]
    return "\n".join(lines)


def _row(program: Program, name: str) -> str:
    return f"node.row[{program.rows.index(name)}]"


def _fills(program: Program, pass_: Pass) -> list[str]:
    """Writes a pass's draws and recalls."""
    lines = [
        f"{_row(program, draw.row)} = node.draw({draw.channel}, {int(draw.uniform)}, {int(draw.shared)});"
        for draw in pass_.draws
    ]
    for recall in pass_.recalls:
        if recall.is_over_links:
            stream = program.streams.index((recall.links, recall.memory))
            call = f"template recall_over_links<{stream}>({recall.half_steps})"
        else:
            call = f"recall({recall.memory}, {recall.half_steps}, {_row(program, recall.delay)})"
        lines.append(f"{_row(program, recall.row)} = node.{call};")
        if recall.row in program.signals:
            lines.append(f"node.send({program.signals.index(recall.row)}, {_row(program, recall.row)});")
    return lines


def _body(program: Program, pass_: Pass, convolved: list[Gather]) -> list[str]:
    """Writes the rest of a pass: its gathers, a constant for each value, and its stores."""
    lines = []
    values = {name: _row(program, name) for name in pass_.loads}
    values |= {gather.name: f"node.convolved({k})" for k, gather in enumerate(convolved)}
    for links, gathers in pass_.gathers_by_set.items():
        if gathers[0] in convolved:
            continue
        signals = ", ".join(
            f"node.signal({program.signals.index(gather.row)}, {program.rows.index(gather.row)})" for gather in gathers
        )
        lines.append(f"const real* const signals{links}[] = {{{signals}}};")
        lines.append(f"real sums{links}[{len(gathers)}] = {{}};")
        lines.append(f"node.template gather<{links}>(signals{links}, sums{links});")
        values |= {gather.name: f"sums{links}[{k}]" for k, gather in enumerate(gathers)}

    shared = {name: f"node.uniform({k})" for k, (name, _) in enumerate(program.uniforms)}
    for name, (half_steps, schedule) in program.clocks.items():
        shared[name] = f"node.clock({schedule}, {half_steps})"
    used = set(used_in_lines(pass_.lines))
    values |= {name: value for name, value in shared.items() if name in used}
    values |= {name: _in_c(ast.parse(formula, mode="eval").body) for name, formula in pass_.lines}
    lines += [f"const real {name} = {value};" for name, value in values.items()]

    lines += [f"{_row(program, row)} = {name};" for row, name in pass_.stores]
    for row, name in pass_.stores:
        if row in program.signals:
            lines.append(f"node.send({program.signals.index(row)}, {name});")
    return lines


def _in_c(node: ast.expr) -> str:
    """Writes a formula in C, with a fused multiply-add wherever a product is added or subtracted."""
    match node:
        case ast.Constant(value=number):
            return f"real({number!r})"
        case ast.UnaryOp(operand=operand):
            return f"(-{_in_c(operand)})"
        case ast.BinOp(op=ast.Add() | ast.Sub(), right=ast.BinOp(op=ast.Mult()) as product):
            sign = "-" if isinstance(node.op, ast.Sub) else ""
            return f"fma({sign}{_in_c(product.left)}, {_in_c(product.right)}, {_in_c(node.left)})"
        case ast.BinOp(left=left, op=operator, right=right):
            return f"({_in_c(left)} {_OPERATORS[type(operator)]} {_in_c(right)})"
        case ast.Call(func=function, args=arguments):
            return f"{_in_c(function)}({', '.join(map(_in_c, arguments))})"
    return ast.unparse(node)
