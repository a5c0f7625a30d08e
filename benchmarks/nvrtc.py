"""Compiles the CUDA kernels for a named architecture, which needs no GPU, and reads the assembler's report.

python -m benchmarks.costs.instructions      prints the tables in docs/gpu.md from it
"""

import math
import re
from typing import NamedTuple

import numpy as np
from cuda.bindings import nvrtc

import lattice as lt
from lattice.backends._choice import Compute
from lattice.backends.gpu import _source
from lattice.backends.gpu._cupy import variant_for
from lattice.backends.gpu._shapes import Kind, Limits, fitting_shapes
from lattice.backends.gpu._uploads import arranged_for
from lattice.engine._jobs import job_for
from lattice.engine._recording import Recording
from lattice.engine.linear._step_size import needs_guard
from lattice.engine.points._points import Points
from lattice.program._program import Program
from lattice.simulation import setup_of

ARCHITECTURES = ("sm_75", "sm_80", "sm_90")
T4 = Limits(processors=40, threads=1024, shared_bytes=64 * 1024)
BATCH = 10_000  # points

# What those architectures have in common.
WARP = 32  # threads
MOST_BLOCK_THREADS = 1024
QUARTERS = 4  # of a processor, each with registers of its own
QUARTER_REGISTERS = 16_384
REGISTER_LOT = 256  # a warp gets its registers in lots of this size

INDEX_BYTES = 4  # of a link's source
DELAY_VALUES = 4  # moved for each delayed signal that is read or kept

KERNEL_REPORT = re.compile(
    r"entry function '(?P<name>\w+)'"
    r".*?(?P<stack>\d+) bytes stack frame, (?P<spilled>\d+) bytes spill stores"
    r".*?Used (?P<registers>\d+) registers",
    re.DOTALL,
)


class Usage(NamedTuple):
    registers: int
    spilled_bytes: int
    stack_bytes: int


class Compiled(NamedTuple):
    ptx: str
    usages: dict[str, Usage]  # by kernel
    cubin: bytes


def compiled(variant: _source.Variant, architecture: str) -> Compiled:
    """CuPy adds -ftz=true to the options, so this does too."""
    options = [*_source.OPTIONS, "-ftz=true", f"-arch={architecture}", "--ptxas-options=-v"]
    _, unit = nvrtc.nvrtcCreateProgram(_source.source(variant).encode(), b"lattice.cu", 0, [], [])
    (status,) = nvrtc.nvrtcCompileProgram(unit, len(options), [option.encode() for option in options])

    log = b" " * nvrtc.nvrtcGetProgramLogSize(unit)[1]
    nvrtc.nvrtcGetProgramLog(unit, log)
    if status != nvrtc.nvrtcResult.NVRTC_SUCCESS:
        raise RuntimeError(log.decode())

    ptx = b" " * nvrtc.nvrtcGetPTXSize(unit)[1]
    nvrtc.nvrtcGetPTX(unit, ptx)
    cubin = b" " * nvrtc.nvrtcGetCUBINSize(unit)[1]
    nvrtc.nvrtcGetCUBIN(unit, cubin)
    nvrtc.nvrtcDestroyProgram(unit)

    usages = {}
    for report in KERNEL_REPORT.finditer(log.decode()):
        usages[report["name"]] = Usage(int(report["registers"]), int(report["spilled"]), int(report["stack"]))
    return Compiled(ptx.decode(), usages, cubin)


def most_threads(registers: int) -> int:
    """The largest block in which each thread can have so many registers."""
    warp_registers = math.ceil(registers * WARP / REGISTER_LOT) * REGISTER_LOT
    warps = QUARTERS * (QUARTER_REGISTERS // warp_registers)
    return min(MOST_BLOCK_THREADS, warps * WARP)


def variant_of(simulation: lt.Simulation, precision: str, kind: Kind) -> _source.Variant:
    """The kernel of this kind that the back end would compile for a batch of these, which record their output."""
    point = Points(setup_of(simulation))
    recording = Recording(("output",), np.arange(len(simulation.network)), every=1)
    job = job_for(point, Compute("numpy", precision), recording, needs_guard(point), with_reference=False)
    shapes = fitting_shapes(job.program, job.nodes, BATCH, job.dtype, T4)
    shape = next(shape for shape in shapes if shape.kind is kind)
    return variant_for(job, shape, arranged_for(job).depths)


def grid_bytes(program: Program, itemsize: int, links: int = 6) -> int:
    """Bytes of global memory a node-step, with each row and link counted once for each launch that touches it."""
    values = DELAY_VALUES * len(program.memories)
    link_bytes = 0
    # A pass has a letter for each row: "." if it does not touch it, and "B" if it both reads and writes it.
    for index, (step_pass, letters) in enumerate(zip(program.passes, _source.traffic(program), strict=True)):
        gathered = [letters[program.rows.index(gather.row)] for gather in step_pass.gathers]
        if index == 0 and _source.joins_steps(program):  # the state is still in registers from the step before
            letters = letters[program.variables :]
        values += len(letters) - letters.count(".") + letters.count("B")
        values += gathered.count(".") + DELAY_VALUES * len(step_pass.recalls)
        if step_pass.gathers:
            link_bytes += links * (INDEX_BYTES + itemsize)
    return values * itemsize + link_bytes
