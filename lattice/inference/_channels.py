"""Which channels are compared, what each sees of the tissue, and what it is measured against."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from lattice import _checks as check
from lattice._errors import InputError, warn
from lattice.analysis._electrodes import QUADRANTS, Electrodes, electrodes_over, nearest_nodes
from lattice.analysis._placing import placed_on
from lattice.analysis._references import Reference, montage_of
from lattice.io.anatomy._contacts import carried_contacts
from lattice.io.anatomy._names import index_of, match_names, pair_among, pair_in
from lattice.io.recordings._channels import LEAST_IN_AN_AVERAGE, add_up_to_zero, is_local
from lattice.networks._described import network_dataset
from lattice.networks._network import Network

LONE_NODE_ELECTRODE = {"gain": [[1.0]]}
"""The default electrodes of a single node: its output as it is."""

_AVERAGE = "average"
_OWN_ELECTRODES = ("at", "grid", "gain", "over", "names")  # any of these replaces the recording's contacts


class Contacts(NamedTuple):
    """Where the contacts are, in the network's frame."""

    names: list[str]
    places: np.ndarray
    are_carried: bool  # by the recording, and not given as `electrodes`


class Channels(NamedTuple):
    values: np.ndarray  # [site, time, channel]
    electrodes: Electrodes  # a row for each channel
    references: list[str]  # of each, as far as the row does not account for it


def electrodes_for(
    observed: xr.DataArray, given: Mapping[str, object] | None, network: Network, notes: list[str]
) -> tuple[Electrodes, Contacts, Reference | None]:
    """The electrodes before any reference, the contacts that a site may name, and the reference that is asked for."""
    options = dict(check.table({} if given is None else given, ""))
    check.known_keys(options, list(check.parameters_of(electrodes_over))[1:])
    reference = options.pop("reference", None)
    tissue = network_dataset(network)
    carried = carried_contacts(observed)
    has_own = any(options.get(key) is not None for key in _OWN_ELECTRODES)
    channels = list(map(str, observed.electrode.values)) if "electrode" in observed.dims else []
    are_quadrants = bool(match_names(channels, QUADRANTS))  # the default electrodes, which only a simulation records

    if not options and len(network) == 1:
        electrodes = electrodes_over(tissue, gain=LONE_NODE_ELECTRODE["gain"])
    elif carried is None or has_own or are_quadrants:
        if channels and not (options or are_quadrants) and observed.attrs.get("time_from") == "pulse":
            raise _missing_contacts(observed)
        electrodes = electrodes_over(tissue, **options)
    else:
        carried = _at_the_tissue(carried, tissue, notes)
        if network.kind == "graph" and options.get("radius") is None:
            notes.append("each contact records the node that is nearest to it")
            electrodes = nearest_nodes(carried, tissue)
        else:
            electrodes = electrodes_over(tissue, at=carried, radius=options.get("radius"))
        assert electrodes.centres is not None
        return electrodes, Contacts(electrodes.names, electrodes.centres, are_carried=True), reference

    notes += electrodes.notes
    if electrodes.centres is not None:
        return electrodes, Contacts(electrodes.names, electrodes.centres, are_carried=False), reference
    if carried is not None and tissue.attrs["placed"] and _has_pairs_as_sites(observed):  # a lead field has no places
        carried = _at_the_tissue(carried, tissue, notes)
        return electrodes, Contacts(carried.electrode.values.tolist(), carried.values, are_carried=True), reference
    return electrodes, Contacts([], np.zeros((0, 3)), are_carried=False), reference


def matched_channels(
    observed: xr.DataArray, values: np.ndarray, electrodes: Electrodes, reference: Reference | None, notes: list[str]
) -> Channels:
    """The channels of values[site, time, channel] that have an electrode, under the `reference` if there is one."""
    count = values.shape[-1]
    has_names = "electrode" in observed.coords and observed.electrode.dtype.kind in "UO"
    wanted = electrodes if reference is None else electrodes.referenced(reference)
    if not has_names or count == len(wanted.names) == 1:
        if count != len(wanted.names):
            raise InputError(f"has {count} channels without names, but there are {len(wanted.names)} electrodes")
        return Channels(values, wanted, [""] * count)

    names = list(map(str, observed.electrode.values))
    references = [""] * count
    if "reference" in observed.coords:
        references = list(map(str, np.broadcast_to(observed.reference.values, count)))
    if not any(references) and all(map(add_up_to_zero, values)):
        references = [_AVERAGE] * count

    if reference is None:
        return _as_recorded(names, values, references, electrodes, notes)
    if isinstance(reference, str) and reference == _AVERAGE:
        return _as_recorded(names, values, [_AVERAGE] * count, electrodes, notes)
    return _in_montage(names, values, electrodes, reference, notes)


def common_references(references: list[str]) -> dict[str, np.ndarray]:
    """The channels that share each reference. Whatever it picked up drops out if their mean is taken off."""
    members = defaultdict(list)
    for index, reference in enumerate(references):
        members[reference].append(index)

    def is_common(reference: str) -> bool:
        if is_local(reference):
            return False
        is_an_average = _AVERAGE in reference.lower() or "MNE" in reference
        return len(members[reference]) >= (2 if is_an_average else LEAST_IN_AN_AVERAGE)

    return {reference: np.array(members[reference]) for reference in members if reference and is_common(reference)}


def _missing_contacts(observed: xr.DataArray) -> InputError:
    notes = observed.attrs.get("notes", "").splitlines()
    why = "".join(f" ({note})" for note in notes if note.startswith("the contacts"))
    remedy = 'Give their places or a lead field, as in {"at": "electrodes.tsv"}'
    return InputError(f"are required, since the recording brings no contacts{why}. {remedy}")


def _has_pairs_as_sites(observed: xr.DataArray) -> bool:
    return "site" in observed.coords and any(pair_in(str(site)) for site in np.ravel(observed.site.values))


def _at_the_tissue(contacts: xr.DataArray, tissue: xr.Dataset, notes: list[str]) -> xr.DataArray:
    """In the tissue's frame, and without those that lie away from it."""
    if not tissue.attrs["placed"]:
        raise InputError("the graph has no positions, so the contacts cannot be placed. Give a lead field as `gain`")
    if pairs := [name for name in contacts.electrode.values.tolist() if pair_in(name)]:
        warn(f"{check.shown(pairs)} are named like pairs, but are modelled as single contacts. Give those of each pair")
    placement = placed_on(tissue, contacts, refuses=True)
    notes += placement.notes
    if placement.is_astray.any():
        names = contacts.electrode.values[placement.is_astray].tolist()
        _leave_out(f"{len(names)} contact(s) lie away from this tissue, or in another hemisphere", names, notes)
    return placement.contacts[~placement.is_astray].drop_attrs()


def _as_recorded(
    names: list[str], values: np.ndarray, references: list[str], electrodes: Electrodes, notes: list[str]
) -> Channels:
    """A channel is one electrode, or the difference of two if its name or its own reference says so."""
    names, references = _without_common_ending(names, references, electrodes.names)
    single = match_names(names, electrodes.names)
    shared = common_references(references)
    terms: dict[int, tuple[int, ...]] = {}
    for channel, name in enumerate(names):
        if channel in single:
            other = None if references[channel] in shared else index_of(references[channel], electrodes.names)
            contact = single[channel]
            terms[channel] = (contact,) if other is None or other == contact else (contact, other)
        elif pair := pair_among(name, electrodes.names):
            terms[channel] = pair
    _report_unknown([name for channel, name in enumerate(names) if channel not in terms], names, electrodes, notes)

    matrix = np.zeros((len(terms), len(electrodes.names)))
    labels = []
    left = []
    for row, (channel, rows) in enumerate(terms.items()):
        matrix[row, list(rows)] = (1, -1)[: len(rows)]
        labels.append("-".join(electrodes.names[index] for index in rows))
        left.append(references[channel] if len(rows) == 1 and not pair_in(labels[-1]) else "")
    if local := sorted({reference for reference in left if is_local(reference)}):
        problem = f"the reference {check.shown(local)} differs from channel to channel, but their names do not say how"
        warn(f'{problem}, so it is not applied. Name each channel by its pair, as in "A1-A2"')
    if pairs := sum(len(rows) == 2 for rows in terms.values()):
        notes.append(f"{pairs} channel(s) are compared with the difference of two contacts")

    if pairs:
        centres = None if electrodes.centres is None else abs(matrix) @ electrodes.centres
        centres = None if centres is None else centres / abs(matrix).sum(axis=1, keepdims=True)
        seen = Electrodes(labels, centres, sparse.csr_array(matrix) @ electrodes.weights)
    else:
        seen = electrodes.only([rows[0] for rows in terms.values()])
    return Channels(values[..., list(terms)], seen, left)


def _without_common_ending(names: list[str], references: list[str], known: list[str]) -> tuple[list[str], list[str]]:
    """In "A1-G2", "A2-G2" and so on, an ending that is no electrode names the channels' reference."""
    parts = [name.rpartition("-") for name in names]
    counts = Counter(ending for beginning, _, ending in parts if index_of(beginning, known) is not None)
    plain_names = list(names)
    own_references = list(references)
    for index, (beginning, _, ending) in enumerate(parts):
        is_unmatched = index_of(names[index], known) is None and pair_among(names[index], known) is None
        if is_unmatched and counts[ending] >= LEAST_IN_AN_AVERAGE:
            plain_names[index] = beginning
            own_references[index] = references[index] or ending
    return plain_names, own_references


def _in_montage(
    names: list[str], values: np.ndarray, electrodes: Electrodes, reference: Reference, notes: list[str]
) -> Channels:
    """A channel of the montage is in the recording already, or else is worked out from those of its contacts."""
    montage = montage_of(reference, electrodes.names, electrodes.centres)
    notes += montage.notes
    wanted = electrodes.referenced(reference)
    of_contact = {contact: channel for channel, contact in match_names(names, electrodes.names).items()}
    of_pair = {pair_among(name, electrodes.names): channel for channel, name in enumerate(names)}

    columns = {}
    used = set(of_contact.values())
    for row, factors in enumerate(montage.matrix):
        first, second = int(factors.argmax()), int(factors.argmin())
        if not factors.any():  # the reference itself
            continue
        if (first, second) in of_pair or (second, first) in of_pair:
            sign = 1 if (first, second) in of_pair else -1
            channel = of_pair[(first, second) if sign == 1 else (second, first)]
            columns[row] = sign * values[..., channel]
            used.add(channel)
        elif first in of_contact and second in of_contact:
            columns[row] = values[..., of_contact[first]] - values[..., of_contact[second]]
        elif first in of_contact and wanted.names[row] == electrodes.names[first]:  # against a contact without channel
            columns[row] = values[..., of_contact[first]]

    unknown = [name for channel, name in enumerate(names) if channel not in used or not columns]
    _report_unknown(unknown, names, wanted, notes)
    if missing := [name for row, name in enumerate(wanted.names) if row not in columns]:
        notes.append(f"the recording has no good channels for {', '.join(missing)}")
    return Channels(np.stack(list(columns.values()), axis=-1), wanted.only(list(columns)), [""] * len(columns))


def _report_unknown(unknown: list[str], names: list[str], electrodes: Electrodes, notes: list[str]) -> None:
    if not unknown:
        return
    problem = f"the channel(s) {check.shown(unknown)} are not among the electrodes {check.shown(electrodes.names)}"
    if len(unknown) == len(names):
        raise InputError(f"{problem}. Name the electrodes with `names`, or check the `reference`")
    warn(f"{problem}, and are left out")
    notes.append(f"channels without an electrode are left out: {', '.join(unknown)}")


def _leave_out(why: str, names: list[str], notes: list[str]) -> None:
    warn(f"{why}, and are left out: {check.shown(names)}")
    notes.append(f"{why}, and are left out: {', '.join(names)}")
