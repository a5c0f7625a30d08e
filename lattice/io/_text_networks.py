"""Matrices, edge lists and positions in text files."""

import re
from collections.abc import Mapping

import numpy as np

from lattice import _checks as check
from lattice import _limits as limits
from lattice._errors import InputError, within
from lattice.io._delimited import Delimited, is_number, name_in
from lattice.io._links import EDGE_LIST, Links, matched

_HEADINGS = {
    "source": ("source", "from", "src", "pre", "presynaptic", "origin", "sender", "node1", "sourceid", "sourcenode"),
    "target": (
        "target",
        "to",
        "dst",
        "dest",
        "destination",
        "post",
        "postsynaptic",
        "receiver",
        "node2",
        "targetid",
        "targetnode",
    ),
    "weight": ("weight", "weights", "w", "strength", "count", "value"),
    "length": ("length", "lengths", "distance", "tractlength", "lengthmm", "distancemm", "tractlengthmm"),
}


def text_links(table: Delimited, layout: str | None, columns: Mapping[str, str | int] | None) -> Links:
    if layout == "edges" or columns is not None or (layout is None and _is_edge_list(table)):
        return _edges(table, columns)
    return _matrix(table)


def text_positions(table: Delimited) -> tuple[np.ndarray, list[str] | None]:
    """Rows of x, y and perhaps z, each perhaps after a label."""
    header = (
        [_key(cell).removesuffix("mm") for cell in table.drop_first_row()]
        if not any(map(is_number, table.rows[0]))
        else []
    )
    table.require_rectangle()
    if {"x", "y"} <= set(header) and len(header) == table.width:
        columns = [header.index(axis) for axis in "xyz" if axis in header]
        others = [k for k in range(table.width) if k not in columns]
        others = sorted(others, key=lambda k: header[k] not in ("label", "name", "region"))
    else:
        is_labelled = table.width == 4 or not all(is_number(row[0]) for row in table.rows)
        columns, others = list(range(is_labelled, table.width)), [0] * is_labelled
        if table.width == 3 and not is_labelled and len(table.rows) > 2 and _counts_up([row[0] for row in table.rows]):
            raise InputError('the first column could be x or the node\'s number. Add a header: "x y z" or "label x y"')
    if len(columns) not in (2, 3):
        raise InputError(f"must have x, y and perhaps z for each node, not {len(columns)} number(s)")
    return table.numbers(columns), table.names(others[0]) if others else None


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell).lower()


def _roles(header: list[str]) -> dict[str, int]:
    roles: dict[str, int] = {}
    for role, names in _HEADINGS.items():
        found = [k for k, cell in enumerate(header) if _key(cell) in names]
        best = [k for k in found if _key(header[k]) == role] or found
        if len(best) > 1:
            raise InputError(
                f"both {header[best[0]]!r} and {header[best[1]]!r} could be the {role}. "
                f'Choose with columns = {{ {role} = "..." }}'
            )
        if best:
            roles[role] = best[0]
    return roles


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _is_edge_list(table: Delimited) -> bool:
    rows, width = table.rows, table.width
    if any({"source", "target"} <= _roles(header).keys() for header in (rows[0], table.comment) if len(header) < 50):
        return True
    if width > 1 and not is_number(rows[-1][1]):
        return True
    if abs(len(rows) - width) > 1:
        return width <= 4
    if width > 3 or not all(cell.isdecimal() for row in rows for cell in row[:2]):
        return False
    pairs = {tuple(row[:2]) for row in rows}
    if len(rows) != width:
        return True
    if (
        len(pairs) < width
        or (width == 3 and any(re.fullmatch(r"0*[.,]?0*", row[-1]) for row in rows))
        or pairs == {("0", "1"), ("1", "0")}
    ):
        return False
    raise InputError('could be a matrix or a list of links. Say which with layout = "matrix" or layout = "edges"')


def _matrix(table: Delimited) -> Links:
    first, column_names = table.rows[0], None
    numbered = _counts_up(first) and len(table.rows) == len(first) + 1
    cornered = (
        _counts_up(first[1:])
        and not is_number(first[0])
        and len(first) > 2
        and len(table.rows) == len(first)
        and [row[0] for row in table.rows[1:]] == first[1:]
    )
    if (
        not first[0]
        or numbered
        or cornered
        or not any(map(is_number, first[-2:]))
        or (len(first) == 2 and not is_number(first[1]))
    ):
        column_names = table.drop_first_row()
    elif len(first) > 3 and _counts_up(first[1:]) and [row[0] for row in table.rows[1:]] == first[1:]:
        raise InputError("the first row and column look like node numbers. If they are, leave the corner cell empty")
    table.require_rectangle()
    nodes = len(table.rows)
    leading = [row[0] for row in table.rows]
    has_row_names = not any(map(is_number, leading)) or (
        table.width == nodes + 1
        and (column_names is not None or _counts_up(leading) or not all(map(is_number, leading)))
    )
    if table.width - has_row_names != nodes:
        shape = f"{nodes} rows of {'a label and ' * has_row_names}{table.width - has_row_names} values"
        raise InputError(f'has {shape}, so is no square matrix. For links say layout = "edges"')
    matrix, labels = table.numbers(range(has_row_names, table.width)), table.names(0) if has_row_names else None
    if column_names is None and len(table.comment) == nodes > 3 and table.delimiter != " ":
        column_names = table.comment
    if column_names is not None:
        if len(column_names) not in (nodes, nodes + has_row_names):
            raise InputError(f"the header has {len(column_names)} names for {nodes} columns")
        column_names = [name_in(name) for name in column_names[-nodes:]]
        try:
            matrix = matrix[:, np.argsort(matched(column_names, labels := labels or column_names))]
        except InputError as error:
            raise InputError(f"the header {error.problem}; rows and columns must have the same names") from None
    links = Links.of_matrix(matrix, "a matrix as text")
    links.labels = labels
    return links


def _edges(table: Delimited, chosen: Mapping[str, str | int] | None) -> Links:
    roles = _columns(table, chosen)
    table.require_rectangle()
    if max(roles.values()) >= table.width:
        raise InputError(f"has only {table.width} column(s), too few for a list of links with {', '.join(roles)}")
    ends = [
        [re.sub(r"^(\d+)[.,]0+$|^(\d)\.(\d+)e\+0(\d)$", _whole, name) for name in table.names(roles[end])]
        for end in ("target", "source")
    ]
    names = set(ends[0] + ends[1])
    notes, labels = [], sorted(names)
    if all(name.isascii() and name.isdecimal() and len(name) < 18 for name in names):
        labels.sort(key=int)
        if labels[0] == "0" and all(name == str(int(name)) for name in labels):
            limits.refuse_above(limits.NODES, int(labels[-1]) + 1, "nodes", "Number the nodes without gaps.")
            labels = [str(node) for node in range(int(labels[-1]) + 1)]
        else:
            notes.append(f'node "{labels[0]}" of the file is node 0 here, so name sites by their labels, in quotes')
    numbers = {label: node for node, label in enumerate(labels)}
    targets, sources = (np.array([numbers[name] for name in end]) for end in ends)
    measured = [role for role in ("weight", "length") if role in roles]
    values = dict(zip(measured, table.numbers([roles[role] for role in measured]).T, strict=True))
    weights = values.get("weight", np.ones(len(targets)))
    return Links(len(labels), targets, sources, weights, EDGE_LIST, False, values.get("length"), labels, None, notes)


def _whole(match: re.Match[str]) -> str:
    """A node's number that was written as a float."""
    return match[1] or f"{float(match[0]):.15g}"


def _columns(table: Delimited, chosen: Mapping[str, str | int] | None) -> dict[str, int]:
    """Which column holds what. Takes the header off, if there is one."""
    first, last = table.rows[0], table.rows[-1]
    with within("columns"):
        chosen = check.table({} if chosen is None else chosen, "")
        check.known_keys(chosen, _HEADINGS)
    by_name = any(isinstance(column, str) and column for column in chosen.values())
    differs = any(
        is_number(below) and above and not is_number(above) for above, below in zip(first, last, strict=False)
    )
    if by_name or differs or (not chosen and {"source", "target"} <= _roles(first).keys()):
        header = table.drop_first_row()
    else:
        header = (
            table.comment
            if len(table.comment) == len(last) and {"source", "target"} <= _roles(table.comment).keys()
            else []
        )

    roles = _roles(["" if _key(cell) in sum((_HEADINGS[role] for role in chosen), ()) else cell for cell in header])
    for role, column in chosen.items():
        if isinstance(column, str) and column:
            keys = [cell.lower() for cell in header]
            roles[role] = keys.index(check.choice(column.strip().lower(), f"columns.{role}", keys))
        elif column != "":
            roles[role] = check.integer(column, f"columns.{role}", least=1) - 1
    remedy = 'Say by name or number: columns = { source = 1, target = 2, weight = 3 }, or weight = "" for none'
    if not header and not chosen:
        lonely = not is_number(first[0]) and not {*first[:2]} & {name for row in table.rows[1:] for name in row[:2]}
        if table.width > 3 or (table.width == 2 and lonely):
            raise InputError(f"has no header that is known. {remedy}")
        return dict(zip(("source", "target", "weight"), range(max(2, table.width)), strict=False))
    if not {"source", "target"} <= roles.keys():
        raise InputError(f"it is not clear which columns are the source and the target. {remedy}")
    unused = [
        k
        for k, cell in enumerate(last[: len(header)])
        if is_number(cell) and k not in roles.values() and _key(header[k]) not in ("", "id", "index")
    ]
    if "weight" not in roles and "weight" not in chosen and unused:
        raise InputError(f"the column {header[unused[0]]!r} could be the weight. {remedy}")
    if header and len(header) != table.width:
        raise InputError(
            f"the header has {len(header)} names for {table.width} columns; with decimal commas, use semicolons"
        )
    return roles
