"""From the parameters of many cells to the numbers that a program needs."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from lattice.backends._program import Line, Program, evaluate
from lattice.backends._stepper import Stepper
from lattice.engine._setup import Values


def stacked(cells: Sequence[Values], names: Collection[str] | None = None) -> Values:
    """Each value as [cell, node], or as [cell, 1] if no cell has a map for it, under its name in generated code."""
    arrays = {}
    for name in cells[0] if names is None else names:
        values = [cell[name] for cell in cells]
        if len(values) > 1 and any(isinstance(value, np.ndarray) for value in values):
            values = list(np.broadcast_arrays(*values))
        arrays[f"p_{name}"] = np.array(values, float).reshape(len(cells), -1)
    return arrays


def load(stepper: Stepper, parameters: Values, changed: Collection[str] | None = None) -> Values:
    """Give the stepper its uniforms and maps, or only the maps that use a `changed` value. Returns what it gave."""
    program, cells = stepper.job.program, stepper.job.cells
    maps = program.maps if changed is None else _using(program, changed)
    uniforms = program.uniforms if changed is None else []
    scope = evaluate([*uniforms, *maps], parameters)
    with np.errstate(over="ignore"):
        if uniforms:
            table = np.empty((cells, len(uniforms)))
            for column, (name, _) in enumerate(uniforms):
                table[:, column : column + 1] = scope[name]
            stepper.write_uniforms(table)
        for row, _ in maps:
            stepper.write(program.rows.index(row), np.atleast_2d(scope[row])[:, None])
    return {name: scope[name] for name, _ in (*uniforms, *maps)}


def parameters_in(formula: str) -> list[Any]:
    return re.findall(r"\bp_(\w+)", formula)


def _using(program: Program, names: Collection[str]) -> list[Line]:
    return [line for line in program.maps if any(name in names for name in parameters_in(line[1]))]
