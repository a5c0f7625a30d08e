"""Networks in files that may hold labels, positions and lengths too: array files, TVB's zip and GraphML."""

import bz2
import gzip
import io
import re
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from lattice import _checks as check
from lattice import _limits as limits
from lattice._errors import InputError
from lattice.io._arrays import arrays_in, check_unpacked_size, reading
from lattice.io._delimited import Delimited, TextOptions
from lattice.io._links import Links
from lattice.io._text import decoded, read_bytes
from lattice.io._text_networks import text_links, text_positions

_LENGTHS = re.compile(r"(tract_?|fib(er|re)_?)?len(gths?)?|dist(ances?)?|[dl]_?mat", re.IGNORECASE)
_POSITIONS = re.compile(r"pos(itions?)?|cent(re|er)s|centroids|coord(inate)?s?|xyz?", re.IGNORECASE)
_LABELS = re.compile(r"(region_?|node_?)?(labels?|names?)", re.IGNORECASE)
_UNPACKERS: dict[str, Callable[..., Any]] = {".bz2": bz2.open, ".gz": gzip.open}


def array_links(path: Path, variable: str | None, for_lengths: bool = False) -> Links:
    arrays = arrays_in(path)

    def named(pattern: re.Pattern[str]) -> list[str]:
        return [name for name in arrays if pattern.fullmatch(name.rpartition(".")[2])]

    key = "lengths_variable" if for_lengths else "variable"
    square = [
        name for name, a in arrays.items() if a.ndim == 2 and a.shape[0] == a.shape[1] > 1 and a.dtype.kind in "biuf"
    ]
    others = [name for name in square if name not in named(_POSITIONS) and (name in named(_LENGTHS)) == for_lengths]
    candidates = [check.choice(variable, key, arrays)] if variable is not None else others or square or list(arrays)
    if len(candidates) != 1:
        raise InputError(f'holds {", ".join(candidates) or "no array"}. Say which is meant with {key} = "..."')
    (name,) = candidates
    with reading("matrix"):
        links = Links.of_matrix(arrays[name], f"the array {name}".strip() if name else "an array")
        if not for_lengths:
            for other in set(named(_LENGTHS)) & set(square) - {name} if len(named(_LENGTHS)) == 1 else ():
                links.add_lengths(Links.of_matrix(arrays[other], other))
            for other in named(_POSITIONS)[:1]:
                positions = np.array(arrays[other], float)
                links.positions = positions if len(positions) == links.nodes else positions.T
            for other in named(_LABELS)[:1]:
                links.labels = [str(label).strip() for label in arrays[other].ravel().astype(str)]
    return links


def tvb_links(path: Path, options: TextOptions) -> Links:
    with reading("zip archive"), zipfile.ZipFile(path) as archive:
        check_unpacked_size(archive)
        members = {stem: _member(archive, stem) for stem in ("weights", "tract_lengths", "cent(re|er)s")}
    weights, lengths, centres = members.values()
    if weights is None:
        raise InputError("has no weights.txt, so it is not a connectivity archive of The Virtual Brain")

    def read(member: tuple[str, bytes], how: Callable[[Delimited], Any]) -> Any:
        try:
            return how(Delimited(member[1], options))
        except InputError as error:
            raise InputError(f"{member[0]}: {error}") from None

    links: Links = read(weights, lambda table: text_links(table, "matrix", None))
    links.form = "a TVB archive"
    if lengths is not None:
        read(lengths, lambda table: links.add_lengths(text_links(table, "matrix", None)))
    if centres is not None:
        read(centres, lambda table: add_positions(links, *text_positions(table)))
    return links


def add_positions(links: Links, positions: np.ndarray, labels: list[str] | None) -> None:
    if len(positions) != links.nodes:
        raise InputError(f"has {len(positions)} positions for {links.nodes} nodes")
    if labels is None and links.is_sorted_by_name:
        raise InputError("needs a column of labels, since a list of links puts its nodes in no order")
    if labels is not None and links.labels == [str(node) for node in range(links.nodes)] and not set(labels) & {"0"}:
        links.labels = None  # the links only numbered the nodes, and these are their names
    links.positions = positions if labels is None else positions[np.argsort(links.numbers_of(labels))]


def _member(archive: zipfile.ZipFile, stem: str) -> tuple[str, bytes] | None:
    pattern = re.compile(rf"{stem}\.(txt|csv|tsv)(\.bz2|\.gz)?", re.IGNORECASE)
    names = [name for name in archive.namelist() if pattern.fullmatch(PurePosixPath(name.replace("\\", "/")).name)]
    if len(names) > 1:
        raise InputError(f"holds both {names[0]} and {names[1]}; keep one network in an archive")
    if not names:
        return None
    with (
        archive.open(names[0]) as packed,
        _UNPACKERS.get(names[0][names[0].rfind(".") :].lower(), lambda file: file)(packed) as file,
    ):
        content = bytearray()
        while piece := file.read(2**20):
            content += piece
            limits.refuse_above(limits.TEXT_BYTES, len(content), f"bytes or more for {names[0]}", "Use .npz.")
    return names[0], bytes(content)


def graphml_links(path: Path, variable: str | None, encoding: str | None) -> Links:
    import networkx as nx

    raw = read_bytes(path)
    declared = re.match(rb"\s*<\?xml[^>]*encoding=.([\w-]+)", raw)
    text = re.sub(r"^\s*<\?xml[^>]*>", "", decoded(raw, encoding or (declared[1].decode() if declared else None)))
    if "<!ENTITY" in text:
        raise InputError("defines XML entities, which GraphML does not need and which are not expanded")
    with reading("GraphML file"):
        graph = nx.read_graphml(io.BytesIO(text.encode()), force_multigraph=True)
        numbers = {node: number for number, node in enumerate(graph)}
        edges = [(numbers[u], numbers[v], data) for u, v, data in graph.edges(data=True)]
        edges += [] if graph.is_directed() else [(v, u, data) for u, v, data in edges if u != v]
        on_edges = _attributes([data for *_, data in edges], graph.graph.get("edge_default", {}))
        on_nodes = _attributes([data for _, data in graph.nodes(data=True)], graph.graph.get("node_default", {}))
        if not numbers:
            raise InputError("has no nodes")

        def complete(columns: dict[str, list[Any]], name: str) -> np.ndarray:
            if None in columns[name]:
                raise InputError(f"gives '{name}' for some items, but not for {columns[name].count(None)}")
            return np.array(columns[name], float)

        numeric = [
            name
            for name, column in on_edges.items()
            if isinstance(column[0], int | float) and name not in ("id", "key", "length")
        ]
        if variable is None and "weight" not in on_edges and numeric:
            raise InputError(
                f'its edges have no weight, but have {", ".join(numeric)}. Choose with variable = "...", or "" for none'
            )
        weight = (
            check.choice(variable.lower(), "variable", on_edges) if variable else "weight" if variable is None else None
        )
        weights = complete(on_edges, weight) if weight in on_edges else np.ones(len(edges))
        sources, targets = (np.array([edge[end] for edge in edges], int) for end in (0, 1))
        links = Links(
            len(numbers),
            targets,
            sources,
            weights,
            f"{'a directed' if graph.is_directed() else 'an undirected'} GraphML graph",
        )
        names = next(
            (
                on_nodes[key]
                for key in ("label", "name")
                if key in on_nodes and len(set(on_nodes[key]) - {None}) == len(numbers)
            ),
            graph,
        )
        links.labels = [str(name).strip() for name in names]
        links.lengths = complete(on_edges, "length") if "length" in on_edges else None
        if {"x", "y"} <= on_nodes.keys():
            links.positions = np.column_stack([complete(on_nodes, axis) for axis in "xyz" if axis in on_nodes])
    return links


def _attributes(items: list[dict[str, Any]], defaults: dict[str, Any]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for item in (defaults, *items) for name in item) if items else {}
    return {name.strip().lower(): [item.get(name, defaults.get(name)) for item in items] for name in names}
