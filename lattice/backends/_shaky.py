"""NumPy's back end with random errors in each operation, to see how much of a result rounding decides."""

import ast
from functools import cache
from typing import Any

import numpy as np

from lattice.backends._numpy import NumpyStepper
from lattice.backends._stepper import Job
from lattice.networks._convolution import Weights
from lattice.program._evaluate import evaluate
from lattice.program._program import Line

_ROUNDINGS = 4  # in each operation; about the error of the least exact function


class ShakyStepper(NumpyStepper):
    """Unlike a change of the inputs, this shows where terms cancel, as a * b - a * b does only without a fused add."""

    def __init__(self, job: Job, seed: int) -> None:
        super().__init__(job)
        self._random = np.random.default_rng(seed)

    def evaluate(self, lines: list[Line], values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        scope: dict[str, Any] = {**values, "shaken": self._shaken}
        return evaluate([(name, _with_shaking(formula)) for name, formula in lines], scope)

    def summed(self, weights: Weights, sent: np.ndarray) -> np.ndarray:
        """A sum's error goes by the size of its terms, however they cancel."""
        sizes = super().summed(abs(weights), abs(sent))
        return np.asarray(super().summed(weights, sent) + sizes * self._errors(), self.job.dtype)

    def _shaken(self, value: np.ndarray) -> np.ndarray:
        return np.asarray(value * (1 + self._errors()), self.job.dtype)

    def _errors(self) -> np.ndarray:
        job = self.job
        return _ROUNDINGS * np.finfo(job.dtype).eps * self._random.standard_normal((job.points, job.nodes))


class _Shaking(ast.NodeTransformer):
    def visit(self, node: ast.AST) -> ast.AST:
        node = self.generic_visit(node)
        if isinstance(node, ast.BinOp | ast.Call):
            return ast.Call(ast.Name("shaken"), [node], [])
        return node


@cache
def _with_shaking(formula: str) -> str:
    return ast.unparse(_Shaking().visit(ast.parse(formula, mode="eval")))
