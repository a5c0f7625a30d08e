"""What a trace is measured against."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from lattice import _checks as check
from lattice._errors import InputError
from lattice.io.anatomy._names import bare_name, index_of

Reference: TypeAlias = str | Sequence[Sequence[str]]

# In usual steps from one contact to the next. From a row's end to the next row it is at least a diagonal, of 1.41.
_ROW_END = 1.3
_NEXT_ROW = 1.5  # the most from a contact to the one below it, on a grid that a template has distorted
_NO_NEIGHBOURS = 3.0
_WIDEST_PITCH = 20.0  # mm; some shafts have gaps of several steps between their groups of contacts, but none this wide


class Montage(NamedTuple):
    names: list[str]
    matrix: np.ndarray  # [channel, contact]
    places: np.ndarray  # likewise: where a channel is, from where the contacts are
    notes: tuple[str, ...] = ()


def montage_of(reference: Reference, names: list[str], places: np.ndarray | None) -> Montage:
    """The montage for "average", "bipolar", the name of a contact, or pairs of names."""
    if not isinstance(reference, str):
        return _between_pairs(check.items(reference, "reference"), names)
    if reference == "bipolar":
        pairs, apart = _neighbours(names, places)
        notes = (f"these are no neighbours, and so no bipolar pairs: {', '.join(apart)}",) if apart else ()
        return _between_pairs(pairs, names)._replace(notes=notes)

    identity = np.eye(len(names))
    if reference == "average":
        return Montage(names, identity - identity.mean(axis=0), identity)
    if index_of(reference, names) is None:
        check.choice(reference, "reference", ["average", "bipolar", *names])
    return Montage(names, identity - identity[_index(reference, names)], identity)


def _index(name: str, names: list[str]) -> int:
    index = index_of(name, names) if isinstance(name, str) else None
    return names.index(check.choice(name, "reference", names)) if index is None else index


def _between_pairs(pairs: Sequence[Sequence[str]], names: list[str]) -> Montage:
    """A channel for each pair: the first contact minus the second, placed midway between them."""
    if not pairs or not all(check.is_list(pair) and len(pair) == 2 for pair in pairs):
        raise InputError('must be "average", "bipolar", a contact, or pairs such as [["A1", "A2"]]', "reference")

    identity = np.eye(len(names))
    first = identity[[_index(name, names) for name, _ in pairs]]
    second = identity[[_index(name, names) for _, name in pairs]]
    return Montage(["-".join(pair) for pair in pairs], first - second, (first + second) / 2)


def _neighbours(names: list[str], places: np.ndarray | None) -> tuple[list[tuple[str, str]], list[str]]:
    """The pairs whose numbers follow each other and that lie side by side; and the names of those that do not."""
    shafts: dict[str, dict[int, int]] = defaultdict(dict)
    for index, name in enumerate(names):
        if match := re.fullmatch(r"(.*?)(\d+)", name) or re.fullmatch(r"(.*?)(\d+)", bare_name(name)):
            shafts[match[1]][int(match[2])] = index

    pairs = []
    apart = []
    for shaft in shafts.values():
        ends = set() if places is None else _row_ends({number: places[index] for number, index in shaft.items()})
        for number, index in shaft.items():
            if number + 1 in shaft and number in ends:
                apart.append(f"{names[index]}-{names[shaft[number + 1]]}")
            elif number + 1 in shaft:
                pairs.append((index, shaft[number + 1]))
    if not pairs:
        raise InputError(f"no two names follow each other, as A1 and A2 do, among {check.shown(names)}", "reference")
    return [(names[first], names[second]) for first, second in sorted(pairs)], apart


def _row_ends(places: dict[int, np.ndarray]) -> set[int]:
    """The numbers of the contacts whose successor lies elsewhere: at the beginning of a grid's next row, or far off."""

    def steps(stride: int) -> dict[int, float]:
        starts = [number for number in places if number + stride in places]
        return {number: float(np.linalg.norm(places[number + stride] - places[number])) for number in starts}

    to_next = steps(1)
    if not to_next:
        return set()
    longest = max(_WIDEST_PITCH, _NO_NEIGHBOURS * float(np.median(list(to_next.values()))))
    far = {number for number, step in to_next.items() if step > longest}

    first = min(1, *places)
    for width in range(2, len(places)):
        ends = {number for number in to_next if (number - first + 1) % width == 0}
        along_rows = [step for number, step in to_next.items() if number not in ends]
        to_next_row = list(steps(width).values())
        if ends and along_rows and to_next_row:
            pitch = np.median(along_rows)
            turns_back = min(to_next[number] for number in ends) > _ROW_END * pitch
            if turns_back and np.median(to_next_row) < _NEXT_ROW * pitch:
                return far | ends
    return far
