"""The names of contacts, under the spellings that clinical systems write."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache

from lattice._errors import warn

_PREFIX = re.compile(r"^([si]?eeg|ecog|pol)[\s_:]+")
_SUFFIX = re.compile(r"\s*[-_]\s*(ref\d?|le|ar|avg?|car)$|\.+$")
_PRIMES = str.maketrans(dict.fromkeys("\u2019\u2032\u00b4`", "'"))
_DASH = re.compile("[-\u2013\u2212]")

# A contact is some letters and a number. The second of a pair may be its number alone, as in "A1-2".
_CONTACT = r"[^\W\d_][\w'\u2019]*?\d+"
_PAIR = re.compile(rf"(?<![\w'])({_CONTACT})\s*[-\u2013\u2212]\s*({_CONTACT}|\d+)(?![\w'.])")
_SPOKEN_PAIR = re.compile(rf"\bfrom ({_CONTACT}) to ({_CONTACT})(?![\w'])", re.IGNORECASE)  # as Natus writes it
NUMBERED_PAIR = re.compile(r"(\d+)\s*[-\u2013\u2212]\s*(\d+)")  # of contacts that have only numbers
_LISTED_PAIR = re.compile(r"\W*([^\W\d_]+'?\d+)(?:[\s,;/+_'\"]+)([^\W\d_]+'?\d+)\W*")  # "A1 A2" or "[A1, A2]"


@lru_cache(maxsize=2**14)
def bare_name(name: str) -> str:
    """Without case, spaces, leading zeros and additions: amplifiers write "EEG A 01-Ref" for A1."""
    bare = _PREFIX.sub("", name.strip().casefold().translate(_PRIMES))
    bare = _SUFFIX.sub("", bare)
    bare = re.sub(r"\s|(?<=[^\W\d])[-_](?=\d+$)", "", bare)
    return re.sub(r"(?<!\d)0+(?=\d)", "", bare)


def match_names(names: Sequence[str], known: Sequence[str]) -> dict[int, int]:
    """For each of the `names` that is among the `known`, its index there. No known name is matched twice."""
    exact = {name: index for index, name in enumerate(known)}
    matches = {}
    for index, name in enumerate(names):
        if name in exact:
            matches[index] = exact.pop(name)

    unmatched = _by_bare_name(names, skip=set(matches))
    free = _by_bare_name(known, skip=set(matches.values()))
    rivals = []
    for bare, indices in unmatched.items():
        if len(indices) == len(free[bare]) == 1:
            matches[indices[0]] = free[bare][0]
        elif free[bare]:
            rivals.append((indices, free[bare]))

    # "EEG A1-Ref" is an ear and "POL A1" a depth contact. The one that is written like the other contacts is meant.
    styles = Counter(_style(names[index]) for index in matches)
    for indices, candidates in rivals:
        votes = [styles[_style(names[index])] for index in indices]
        spellings = " and ".join(names[index] for index in indices)
        problem = f"{spellings} could stand for {' or '.join(known[index] for index in candidates)}"
        if len(candidates) == 1 and votes.count(max(votes)) == 1:
            chosen = indices[votes.index(max(votes))]
            matches[chosen] = candidates[0]
            warn(f"{problem}. {names[chosen]} is taken, since it is written like the other channels")
        else:
            warn(f"{problem}, so none is matched. Give them the same names in both places")
    return dict(sorted(matches.items()))


def index_of(name: str, known: Sequence[str]) -> int | None:
    """The one known name that this spells, if there is one."""
    if name in known:
        return list(known).index(name)
    alike = [index for index, other in enumerate(known) if bare_name(other) == bare_name(name)]
    return alike[0] if len(alike) == 1 else None


def pair_in(label: str) -> tuple[str, str] | None:
    """The two contacts in words such as "A1-A2", "A1-2" or "stim A1-A2 6 mA", going by their form alone."""
    closed_up = re.sub(r"(?<=[^\W\d]) (?=\d)|(?<=') (?=\d)", "", label)  # "LA 1-LA 2"
    match = _PAIR.search(label) or _PAIR.fullmatch(closed_up)
    match = match or _SPOKEN_PAIR.search(label) or _LISTED_PAIR.fullmatch(label)
    if match is None or bare_name(match[0]) == bare_name(match[1]):
        return None
    first, second = match.groups()
    return first, first.rstrip("0123456789") + second if second.isdecimal() else second


def pair_among(label: str, known: Sequence[str]) -> tuple[int, int] | None:
    """The indices of the two known contacts that a label names. Their own names may have dashes and spaces."""
    halves = [(label[: dash.start()], label[dash.end() :]) for dash in _DASH.finditer(label)]
    if pair := pair_in(label):
        halves.insert(0 if pair[1] not in label else len(halves), pair)
    for first_name, second_name in halves:
        first = index_of(first_name, known)
        second = index_of(second_name, known)
        if first is not None and second is not None and first != second:
            return first, second
    return None


def contacts_in(label: str) -> set[str]:
    """The bare names of all that a channel or a site may involve: itself, and either contact if it is a pair."""
    parts = [label, *(pair_in(label) or ())]
    halves = _DASH.split(bare_name(label))
    if len(halves) == 2 and (halves[0].isdecimal() or not halves[1].isdecimal()):
        parts += halves
    return {bare_name(part) for part in parts}


def _by_bare_name(names: Sequence[str], skip: set[int]) -> dict[str, list[int]]:
    indices = defaultdict(list)
    for index, name in enumerate(names):
        if index not in skip:
            indices[bare_name(name)].append(index)
    return indices


def _style(name: str) -> tuple[str, ...]:
    """What a system has written before and after a contact's name."""
    additions = (pattern.search(name.casefold()) for pattern in (_PREFIX, _SUFFIX))
    return tuple(addition[0] if addition else "" for addition in additions)
