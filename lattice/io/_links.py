"""A network as a file states it, before any option is applied."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from lattice import _limits as limits
from lattice._errors import InputError

EDGE_LIST = "a list of links"


@dataclass
class Links:
    nodes: int
    targets: np.ndarray  # for a matrix, its rows
    sources: np.ndarray
    weights: np.ndarray
    form: str  # what the file was, in a few words
    is_matrix: bool = False
    lengths: np.ndarray | None = None  # one for each link
    labels: list[str] | None = None
    positions: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of_matrix(cls, matrix: Any, form: str) -> "Links":
        if (
            matrix.ndim != 2
            or matrix.shape[0] != matrix.shape[1]
            or not matrix.shape[0]
            or matrix.dtype.kind not in "biuf"
        ):
            shape = " x ".join(map(str, matrix.shape)) or "one value"
            raise InputError(f"must hold a square matrix of real numbers, not {shape} of {matrix.dtype}")
        limits.refuse_above(limits.NODES, matrix.shape[0], "nodes", "Use a smaller network.")
        if sparse.issparse(matrix):
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)
            found = matrix.tocoo()
            rows, columns, values = found.row, found.col, found.data
        else:
            rows, columns = np.nonzero(matrix)
            values = matrix[rows, columns]
        return cls(matrix.shape[0], rows, columns, np.array(values, float), form, is_matrix=True)

    @property
    def is_sorted_by_name(self) -> bool:
        return self.form == EDGE_LIST and not all(label.isdecimal() for label in self.labels or ())

    def add_lengths(self, lengths: "Links") -> None:
        """Take each link's length from the same place in another file."""
        if lengths.nodes != self.nodes:
            raise InputError(f"the lengths are for {lengths.nodes} nodes, and the weights for {self.nodes}")
        if lengths.labels is None and self.is_sorted_by_name:
            raise InputError("needs row and column labels, since a list of links puts its nodes in no order")
        order = np.arange(self.nodes) if lengths.labels is None else self.numbers_of(lengths.labels)
        table = sparse.csr_array((lengths.weights, (order[lengths.targets], order[lengths.sources])), (self.nodes,) * 2)
        self.lengths = table[self.targets, self.sources] if self.weights.size else np.zeros(0)

    def numbers_of(self, labels: list[str]) -> np.ndarray:
        """The node that each of another file's labels names. If there are no labels yet, these become them."""
        self.labels = self.labels or labels
        return matched(labels, self.labels)


def matched(given: list[str], labels: list[str] | tuple[str, ...]) -> np.ndarray:
    """Where each of `given` stands in `labels`. They must be the same names, in any order."""
    places = {label: node for node, label in enumerate(labels)}
    by_case = {label.casefold(): label for label in labels}
    if len(by_case) == len(labels):
        given = [by_case.get(name.casefold(), name) for name in given]
    for name in [name for name in given if name not in places][:1]:
        raise InputError(f"names {name!r}, which is not among the nodes ({', '.join(labels[:4])} ...)")
    found = np.array([places[name] for name in given], int)
    counts = np.bincount(found, minlength=len(labels))
    for node in np.flatnonzero(counts != 1)[:1]:
        raise InputError(f"names {labels[node]!r} {counts[node]} times; each node must be named once")
    return found
