"""The side files that go with a file in a BIDS folder. This needs no MNE, so that an EDF can do without it."""

import json
import re
from pathlib import Path
from typing import Any

from lattice._errors import InputError, warn
from lattice.io.formats._detection import recognised
from lattice.io.formats._tables import table_in
from lattice.io.text._cells import heading_key
from lattice.io.text._decoding import about_file, decoded, read_bytes
from lattice.io.text._delimited import TextOptions

MISSING = ("", "n/a", "na", "nan")

_MOST_LEVELS = 4  # the folders of the data type, the session, the subject and the data set
_NAMED_LIKE_BIDS = re.compile(r"(.+)_(i?eeg|meg|electrodes|events)(\.\w+)+")


def side_files(path: Path, ending: str) -> list[Path]:
    """The files such as "events.tsv" that apply to this one, the closest first.

    By BIDS's inheritance principle, those are in its folder or above, and name no other subject, task or run.
    Only their `space` is free, unless this file has one.
    """
    named = _NAMED_LIKE_BIDS.fullmatch(path.name)
    if named is None:
        return []
    parts = set(named[1].split("_"))
    is_space_free = named[2] != "electrodes"

    def own_parts(other: Path) -> set[str]:
        names = other.name.split("_")[:-1]
        return {name for name in names if not (is_space_free and name.startswith("space-"))}

    found = []
    for folder in _folders(path):
        candidates = [*folder.glob(f"*_{ending}"), *folder.glob(ending)]
        applying = [other for other in candidates if own_parts(other) <= parts and not other.name.startswith(".")]
        if not _is_in_a_data_set(path):  # where a plain "events.tsv" may belong to anything
            applying = [other for other in applying if own_parts(other)]
        found += sorted(applying, key=lambda other: (-len(own_parts(other)), other.name))
    return found


def side_values(path: Path, ending: str) -> dict[str, Any]:
    """What the JSON files that apply to this one say. A closer file overrides a more general one."""
    values: dict[str, Any] = {}
    for file in reversed(side_files(path, ending)):
        try:
            values |= json.loads(decoded(read_bytes(file)))
        except (ValueError, TypeError) as error:
            warn(f"{file.name} cannot be read as JSON, so what it says is not used ({error})")
    return values


def side_rows(file: Path, key: str, options: TextOptions) -> list[dict[str, str]]:
    """The rows of a table with a header, each with its cells under their `heading_key`."""
    with about_file(file, key) as path:
        table = table_in(recognised(path, path.name), options)
        if len(table) == 1:
            return []
        header = [heading_key(cell) for cell in table.drop_first_row()]
        table.require_rectangle()
        if len(header) != table.width:
            raise InputError(f"has {len(header)} headings over {table.width} columns")
        columns = [table.column(column).cells() for column in range(table.width)]
    return [dict(zip(header, cells, strict=True)) for cells in zip(*columns, strict=True)]


def stated(value: object) -> str:
    """A cell or a JSON value as text, which is empty if it says "n/a"."""
    text = "" if value is None else str(value).strip()
    return "" if text.lower() in MISSING else text


def _is_in_a_data_set(path: Path) -> bool:
    return path.name.split("_")[0] in [folder.name for folder in path.absolute().parents[: _MOST_LEVELS - 1]]


def _folders(path: Path) -> list[Path]:
    """From the file's own folder up to the one that holds the subjects."""
    folders = list(path.absolute().parents)
    if not _is_in_a_data_set(path):
        return folders[:1]
    subject = [folder.name for folder in folders].index(path.name.split("_")[0])
    return folders[: subject + 2]
