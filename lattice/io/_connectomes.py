"""`read_network`: from a user's file and options to a Network."""

import os
from collections.abc import Mapping
from dataclasses import replace
from logging import getLogger
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from lattice import _checks as check
from lattice._errors import InputError
from lattice.io import _arrays, _containers
from lattice.io._delimited import Delimited, TextOptions
from lattice.io._links import Links
from lattice.io._text import about_file, read_bytes
from lattice.io._text_networks import text_links, text_positions
from lattice.networks._graph import graph
from lattice.networks._long_range import LongRange
from lattice.networks._network import Network

File = str | os.PathLike[str]


def read_network(
    path: File,
    *,
    orientation: str = "row-is-target",
    symmetrise: bool = False,
    normalise: str = "none",
    self_links: str = "keep",
    repeated: str = "sum",
    lengths: File | None = None,
    positions: File | None = None,
    labels: File | None = None,
    variable: str | None = None,
    lengths_variable: str | None = None,
    layout: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    long_range: LongRange | Mapping[str, Any] | None = None,
    speed: float | None = None,
) -> Network:
    """Read a TVB .zip, a .mat, .npy, .npz or .graphml file, or a matrix or list of links as text.

    orientation: of a matrix; "row-is-target" or "row-is-source".
    symmetrise: let each link run both ways. Where both are given, the stronger holds.
    normalise: "none"; "max" makes the strongest link 1; "mean-input" makes a node's incoming weights add up to 1 on
        average; "each-input" does so for every node.
    self_links: "keep" or "drop".
    repeated: what becomes of a pair that is listed again; "sum", "mean", "max" or "refuse".
    lengths, positions, labels: further files, with a matrix in mm, a row for each node, and a name on each line.
    variable, lengths_variable: which array or GraphML attribute, if there are several.
    layout: "matrix" or "edges". columns: which is the source, target, weight and length, by heading or from 1.
    encoding, decimal: for text that is not Unicode, or whose decimal mark is in doubt.

    The network's `origin` says what was read.
    """
    check.choice(orientation, "orientation", ("row-is-target", "row-is-source"))
    check.choice(normalise, "normalise", ("none", "max", "mean-input", "each-input"))
    check.choice(self_links, "self_links", ("keep", "drop"))
    check.choice(repeated, "repeated", ("sum", "mean", "max", "refuse"))
    for key, value in (("variable", variable), ("lengths_variable", lengths_variable)):
        check.text("" if value is None else value, key)
    options = TextOptions(encoding, decimal)
    if layout is not None:
        check.choice(layout, "layout", ("matrix", "edges"))

    with about_file(path, "path") as file:
        links = _read(file, options, variable, layout, columns)
    if lengths is not None or lengths_variable is not None:
        with about_file(path if lengths is None else lengths, "lengths") as file:
            is_array = file.suffix.lower() in _arrays.SUFFIXES
            links.add_lengths(
                _containers.array_links(file, lengths_variable, True)
                if is_array
                else _read(file, options, None, "matrix", None)
            )
    if labels is not None:
        with about_file(labels, "labels") as file:
            links.labels = _labels(Delimited(read_bytes(file), options, one_column=True), links)
    if positions is not None:
        with about_file(positions, "positions") as file:
            found = (
                (_one_array(file), None)
                if file.suffix.lower() in _arrays.SUFFIXES
                else text_positions(Delimited(read_bytes(file), options))
            )
            _containers.add_positions(links, *found)

    if orientation == "row-is-source":
        if not links.is_matrix:
            raise InputError(f"applies to matrices only, and this is {links.form}", "orientation")
        links.targets, links.sources = links.sources, links.targets
    with about_file(path, "path") as file:
        weights, measured = _matrices(links, self_links, repeated, check.flag(symmetrise, "symmetrise"))
        weights = _normalised(weights, normalise)
        network = graph(weights, positions=links.positions, labels=links.labels, lengths=measured)
    if long_range is not None or speed is not None:
        network = graph(**{**network._settings, "long_range": long_range, "speed": speed})

    extras = {"labels": links.labels, "positions": links.positions, "lengths": measured}
    facts = [
        f"{links.form}{f' ({orientation})' * links.is_matrix}",
        f"{len(network):,} nodes",
        f"{weights.nnz:,} links",
    ]
    facts += [f"weights {weights.data.min():.4g} to {weights.data.max():.4g}"] if weights.nnz else []
    facts += [f"with {' and '.join(name for name, value in extras.items() if value is not None) or 'nothing else'}"]
    origin = "; ".join([f"{file.name}: {', '.join(facts)}", *links.notes, f"normalise = {normalise}"])
    getLogger("lattice").info(f"Read {origin}.")
    return replace(network, origin=origin)


def _read(path: Path, options: TextOptions, variable: str | None, layout: str | None, columns: Any) -> Links:
    suffix = path.suffix.lower()
    if suffix in _arrays.SUFFIXES:
        return _containers.array_links(path, variable)
    if suffix == ".zip":
        return _containers.tvb_links(path, options)
    if suffix in (".graphml", ".xml"):
        return _containers.graphml_links(path, variable, options.encoding)
    if suffix in (".xls", ".xlsx", ".ods", ".pkl", ".pickle", ".gpickle"):
        raise InputError(f"{suffix} files are not read; save it as .csv or .npy")
    return text_links(Delimited(read_bytes(path), options), layout, columns)


def _one_array(path: Path) -> np.ndarray:
    arrays = list(_arrays.arrays_in(path).values())
    if len(arrays) != 1 or not isinstance(arrays[0], np.ndarray) or arrays[0].ndim != 2:
        raise InputError("must hold one array, with a row for each node")
    return np.array(arrays[0])


def _labels(table: Delimited, links: Links) -> list[str]:
    if len(table.rows) == links.nodes + 1 and table.rows[0][0].lower().rstrip("s") in (
        "label",
        "name",
        "region",
        "node",
    ):
        table.drop_first_row()
    if len(table.rows) != links.nodes or table.width != 1:
        raise InputError(f"must have one name on each of {links.nodes} lines, and has {len(table.rows)} lines")
    if (
        links.labels is not None
        and not all(label.isdecimal() for label in links.labels)
        and links.labels != table.names(0)
    ):
        raise InputError("the network's file has other labels already")
    return table.names(0)


def _matrices(
    links: Links, self_links: str, repeated: str, symmetrise: bool
) -> tuple[sparse.csr_array, sparse.csr_array | None]:
    own = links.targets == links.sources
    if own.any():
        links.notes.append(
            f"{len(set(links.targets[own]))} self-link(s) {'kept' if self_links == 'keep' else 'dropped'}"
        )
    kept = ~own if self_links == "drop" else slice(None)
    targets, sources, weights = links.targets[kept], links.sources[kept], links.weights[kept]
    pairs = targets.astype(np.int64) * links.nodes + sources
    lengths = np.zeros(len(pairs)) if links.lengths is None else links.lengths[kept]

    def described(pair: int) -> str:
        names = [links.labels[node] if links.labels else node for node in divmod(int(pair), links.nodes)]
        return f"the link from {names[1]} to {names[0]}"

    if links.labels is not None and len(links.labels) != links.nodes:
        raise InputError(f"has {len(links.labels)} labels for {links.nodes} nodes")
    for link in np.flatnonzero(~np.isfinite(weights) | ~np.isfinite(lengths) | (lengths < 0))[:1]:
        raise InputError(f"{described(pairs[link])} has the weight {weights[link]:g} and the length {lengths[link]:g}")
    if not (pairs[1:] > pairs[:-1]).all():
        pairs, group, counts = np.unique(pairs, return_inverse=True, return_counts=True)
        if counts.max() > 1:
            if repeated == "refuse":
                problem = f"{described(pairs[counts.argmax()])} is listed {counts.max()} times"
                raise InputError(f'{problem}, and repeated = "refuse"')
            links.notes.append(f"{np.count_nonzero(counts > 1)} repeated pair(s) merged by {repeated}")
        weights, lengths = _merged(weights, group, counts, repeated), _merged(lengths, group, counts, "mean")
        targets, sources = np.divmod(pairs, links.nodes)

    if symmetrise:
        targets, sources = np.append(targets, sources), np.append(sources, targets)
        weights, lengths = np.tile(weights, 2), np.tile(lengths, 2)
        order = np.lexsort((lengths, weights, -abs(weights)))
        strongest = order[np.unique((targets.astype(np.int64) * links.nodes + sources)[order], return_index=True)[1]]
        targets, sources, weights, lengths = (column[strongest] for column in (targets, sources, weights, lengths))
        links.notes.append("made symmetric")

    def matrix(values: np.ndarray) -> sparse.csr_array:
        found = sparse.csr_array((values, (targets, sources)), (links.nodes,) * 2, float)
        found.eliminate_zeros()
        return found

    return matrix(weights), None if links.lengths is None else matrix(lengths)


def _merged(values: np.ndarray, group: np.ndarray, counts: np.ndarray, how: str) -> np.ndarray:
    if how != "max":
        return np.bincount(group, values) / (counts if how == "mean" else 1)
    greatest = np.full(len(counts), -np.inf)
    np.maximum.at(greatest, group, values)
    return greatest


def _normalised(weights: sparse.csr_array, how: str) -> sparse.csr_array:
    if how == "none" or not weights.nnz:
        return weights
    totals = abs(weights).sum(axis=1)
    divisors = {
        "max": abs(weights.data).max(),
        "mean-input": totals.mean(),
        "each-input": np.repeat(totals, np.diff(weights.indptr)),
    }
    weights.data /= divisors[how]
    return weights
