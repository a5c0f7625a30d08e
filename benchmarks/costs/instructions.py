"""Counts the machine code of a step in the CUDA kernels, from nvdisasm's listing. It needs no GPU, and times nothing.

python -m benchmarks.costs.instructions [MODEL ...]      prints the tables in docs/gpu.md
"""

import re
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import lattice as lt
from benchmarks import nvrtc
from lattice.backends.gpu import _source
from lattice.backends.gpu._shapes import Kind
from lattice.models._catalogue import MODELS

NETWORKS = {
    Kind.BLOCK: lambda: lt.hexagonal(29, 15, spacing=40),
    Kind.PACKED: lambda: lt.chain(2, spacing=40),
    Kind.GRID: lambda: lt.hexagonal(29, 15, spacing=40),
}

LABEL = re.compile(r"(\.L_\w+):")
INSTRUCTION = re.compile(r"\s+/\*[0-9a-f]+\*/\s+(?:@\S+ )?(?P<name>\w+)(?P<rest>.*);")
TARGET = re.compile(r"`\((\.L_\w+)\)")
IN_FLOAT64 = ("DADD", "DMUL", "DFMA", "DSETP", "DMNMX")


class Instruction(NamedTuple):
    name: str
    target: int | None  # where it branches to, in the kernel's list


class Counts(NamedTuple):
    """Of all paths together, so without an inner loop or a call no step executes more."""

    instructions: int
    in_float64: int
    global_loads: int
    branches: int
    inner_loops: int
    calls: int


def listing_of(cubin: bytes, kernel: str) -> list[Instruction]:
    files = metadata.files("nvidia-cuda-nvdisasm") or []
    tool = next(file.locate() for file in files if file.name in ("nvdisasm", "nvdisasm.exe"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kernels.cubin")
        path.write_bytes(cubin)
        text = subprocess.run([tool, "--print-code", path], capture_output=True, text=True, check=True).stdout
    section = text.split(f"\n.text.{kernel}:")[1].split("//-----")[0]

    place_of = {}
    found = []
    for line in section.splitlines():
        if label := LABEL.match(line):
            place_of[label[1]] = len(found)
        elif instruction := INSTRUCTION.match(line):
            # The assembler leaves a long loop by a CALL to a plain label. A subroutine has a name.
            target = TARGET.search(instruction["rest"]) if instruction["name"] in ("BRA", "CALL") else None
            found.append(("BRA", target[1]) if target else (instruction["name"], None))
    return [Instruction(name, place_of.get(label)) for name, label in found]


def counts_of(listing: list[Instruction], span: range) -> Counts:
    names = [listing[place].name for place in span]
    loops = [(first, last) for first, last in loops_in(listing) if first in span and last in span[:-1]]
    return Counts(
        instructions=len(names),
        in_float64=sum(name in IN_FLOAT64 for name in names),
        global_loads=sum(name in ("LDG", "LD") for name in names),
        branches=names.count("BRA"),
        inner_loops=len(loops),
        calls=names.count("CALL"),
    )


def loops_in(listing: list[Instruction]) -> list[tuple[int, int]]:
    """The first and the last place of each."""
    return [(target, place) for place, (_, target) in enumerate(listing) if target is not None and target < place]


def last_exit(listing: list[Instruction]) -> int:
    """Subroutines and padding come after it."""
    return max(place for place, instruction in enumerate(listing) if instruction.name == "EXIT")


def counts_of_a_step(variant: _source.Variant, cubin: bytes) -> Counts:
    """In a block that is the longest loop. On the grid it is all of a step's launches."""
    kernels = _source.stepping_kernels(variant)
    if variant.kind is not Kind.GRID:
        listing = listing_of(cubin, kernels[0])
        loops = [(first, last) for first, last in loops_in(listing) if last < last_exit(listing)]
        first, last = max(loops, key=lambda loop: loop[1] - loop[0])
        return counts_of(listing, range(first, last + 1))

    if _source.joins_steps(variant.program):
        kernels = kernels[1:]
    listings = [listing_of(cubin, kernel) for kernel in kernels]
    of_kernels = [counts_of(listing, range(last_exit(listing) + 1)) for listing in listings]
    return Counts(*map(sum, zip(*of_kernels, strict=True)))


def row_of(name: str, precision: str, kind: Kind) -> str:
    variant = nvrtc.variant_of(lt.Simulation(MODELS[name](), NETWORKS[kind]()), precision, kind)
    compiled = [nvrtc.compiled(variant, architecture) for architecture in nvrtc.ARCHITECTURES]
    counts = [counts_of_a_step(variant, one.cubin) for one in compiled]
    usages = [one.usages[kernel] for one in compiled for kernel in _source.stepping_kernels(variant)]
    most = Counts(*map(max, zip(*counts, strict=True)))
    cells = [
        name,
        precision,
        kind.value,
        " / ".join(str(count.instructions) for count in counts),
        *most[1:],
        max(usage.registers for usage in usages),
        max(usage.spilled_bytes for usage in usages),
        nvrtc.grid_bytes(variant.program, variant.dtype.itemsize) if kind is Kind.GRID else "",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    headings = ["Model", "Precision", "Kernel", " / ".join(nvrtc.ARCHITECTURES), "In float64", "Global loads"]
    headings += ["Branches", "Inner loops", "Calls", "Registers", "Spilled bytes", "Bytes moved"]
    print(f"| {' | '.join(headings)} |")
    print("|---" * len(headings) + "|")
    for name in sys.argv[1:] or MODELS:
        for precision in ("float32", "float64"):
            for kind in NETWORKS:
                print(row_of(name, precision, kind), flush=True)


if __name__ == "__main__":
    main()
