"""How the simulation's first pulse is given at each site of a recording."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from lattice import _checks as check
from lattice._errors import InputError, warn
from lattice.engine.points._setup import Setup
from lattice.inference._channels import Contacts
from lattice.inputs._events import Pulse, has_map
from lattice.io.anatomy._contacts import carried_contacts
from lattice.io.anatomy._names import index_of, pair_among, pair_in
from lattice.networks._network import Network, construction_of
from lattice.networks._places import with_coordinates
from lattice.networks._region import Region, as_stated
from lattice.networks._selection import middle_node

Places = tuple[tuple[float, ...], ...]

_CONDITION = re.compile(r" \(.*\)$")  # as `read_responses` writes after a site with several currents
_ROUNDING = 1e-9  # in spacings: a node exactly on a disk's edge belongs to it
_OUT_OF_REACH = 15.0  # mm from both contacts; there a pair's field is under 1 % of that at 2 mm


class Stimulus(NamedTuple):
    """The first pulse, as one site has it."""

    site: int | str  # as the result names it
    region: Region
    contacts: Places | None = None  # if the pulse takes their field
    factor: float = 1.0  # its current, as a share of the greatest


def stimuli_of(
    observed: xr.DataArray, setup: Setup, contacts: Contacts, notes: list[str]
) -> tuple[list[int], list[Stimulus]]:
    """The indices of the recording's sites that can be simulated, and a stimulus for each."""
    if "site" not in observed.coords:
        raise InputError("needs a coordinate `site` with the stimulated nodes")
    mover = PulseMover(setup, keeps_shape=keeps_shape(observed))
    labels = observed.site.values.tolist()
    labels = [int(label) if isinstance(label, float) and label.is_integer() else label for label in labels]
    found = [_stimulus_at(label, mover, contacts) for label in labels]
    indices = [index for index, stimulus in enumerate(found) if stimulus is not None]
    stimuli = [stimulus for stimulus in found if stimulus is not None]

    if lost := [str(label) for label, stimulus in zip(labels, found, strict=True) if stimulus is None]:
        problem = f"the contacts of the site(s) {check.shown(lost)} have no place at this tissue"
        if not stimuli:
            raise InputError(f"{problem}. Give their places as `electrodes`, or each site's node as `sites`", "site")
        warn(f"{problem}, and those sites are left out")
        notes.append(f"sites whose contacts have no place at this tissue are left out: {', '.join(lost)}")
    if any(stimulus.contacts for stimulus in stimuli):
        if plain := [stimulus.site for stimulus in stimuli if not stimulus.contacts]:
            problem = f"the site(s) {check.shown(plain)} are no pair of contacts, while the others take a pair's field"
            raise InputError(f"{problem}. Give the pulse a `where` or `contacts`, or fit the sites apart", "site")
        notes.append("at each site the pulse has the field of that site's contacts")
    elif mover.may_take_field and any(pair_among(_CONDITION.sub("", str(label)), contacts.names) for label in labels):
        notes.append("at each pair the pulse goes to one node. For the pair's field, give the pulse any `contacts`")
        if carried_contacts(observed) is not None:  # with those it would have had the field
            warn(f"since `electrodes` replaces the recording's contacts, {notes[-1]}")

    if "current" in observed.coords:
        currents = np.broadcast_to(observed.current.values, len(labels))[indices]
        stimuli = _scaled(stimuli, currents, notes)
    return indices, stimuli


def keeps_shape(observed: xr.DataArray) -> bool:
    """A sweep's `site` replaces the pulse's region by one node, and so must a fit to what a sweep has made."""
    return "site_x" not in observed.coords and observed.attrs.get("sites_from") != "sweep"


def has_no_place(pulse: Pulse) -> bool:
    """Whether `where` is left as it is by default."""
    return isinstance(pulse.where, str) and pulse.where == "centre"


class PulseMover:
    """Moves the first pulse to a node, a region or contacts."""

    def __init__(self, setup: Setup, keeps_shape: bool) -> None:
        if not setup.table("stimulus"):
            raise InputError("moves the first pulse, but the simulation has none", "site")
        first = setup.table("stimulus")[0]
        if has_map(first.input):
            raise InputError("cannot move the first pulse, which has a strength of its own on each node", "site")
        self.network = setup.network
        self._pulse: Pulse = first.input
        self._region = first.region
        self._keeps_shape = keeps_shape
        self._has_no_place = has_no_place(self._pulse)
        self.may_take_field = self._has_no_place and self._pulse.add is not None

    def to_region(self, site: int | str, region: Region) -> Stimulus:
        """Several nodes are stimulated as they are. A single one becomes the middle of the pulse's shape."""
        if self._pulse.contacts is not None:
            middle = self.network.places[middle_node(region, self.network.places)]
            return Stimulus(site, self._field_region(middle), self._pair_around(middle))
        if len(region) > 1 or not self._keeps_shape:
            return Stimulus(site, region)
        return Stimulus(site, self._shape_around(self.network.places[region.nodes[0]], region))

    def to_contacts(self, site: int | str, places: np.ndarray, are_carried: bool) -> Stimulus:
        middle = places.mean(axis=0)
        is_pair = len(places) == 2 and (places[0] != places[1]).any()
        asks_for_field = self._pulse.contacts is not None
        if is_pair and (asks_for_field or (are_carried and self.may_take_field)):
            return Stimulus(site, self._field_region(middle), _as_places(sorted(places.tolist())))
        if asks_for_field:
            return Stimulus(site, self._field_region(middle), self._pair_around(middle))
        return Stimulus(site, self._shape_around(middle, _nearest(self.network, middle)))

    def _field_region(self, middle: np.ndarray) -> Region:
        if self._has_no_place or len(self._region) == len(self.network):
            return self.network.region("all")
        return self._shape_around(middle, _nearest(self.network, middle))

    def _pair_around(self, middle: np.ndarray) -> Places:
        """The pulse's own contacts, shifted sideways. On a flat sheet they keep their height."""
        pair = np.array(self._pulse.contacts, float)
        axes = min(pair.shape[1], len(middle))
        pair[:, :axes] += middle[:axes] - pair[:, :axes].mean(axis=0)
        return _as_places(pair.tolist())

    def _shape_around(self, middle: np.ndarray, nearest: Region) -> Region:
        """A disk keeps its radius, and any other region on a sheet its outline. Elsewhere it keeps its size."""
        network = self.network
        size = len(self._region)
        shape = as_stated(self._pulse.where)
        node = int(nearest.nodes[0])
        if isinstance(shape, dict) and "disk" in shape:
            centre = node if network.kind == "surface" else middle[: network.places.shape[1]].tolist()
            is_inside = network.distances(centre) <= shape["radius"] + _ROUNDING * network.spacing
            return Region(np.flatnonzero(is_inside), len(network)) | nearest
        if size in (1, len(network)) or not construction_of(network).has_places:
            return nearest
        if network.kind in ("surface", "graph"):
            return Region(np.sort(np.argsort(network.distances(node), kind="stable")[:size]), len(network))

        from scipy.spatial import KDTree

        shift = network.places[node] - network.places[middle_node(self._region, network.places)]
        gaps, nodes = KDTree(network.places).query(network.places[self._region.nodes] + shift)
        return Region(np.unique(nodes[gaps < network.spacing / 2]), len(network))


def _stimulus_at(label: int | str, mover: PulseMover, contacts: Contacts) -> Stimulus | None:
    """None if the label names contacts that have no place, or none near the tissue."""
    network = mover.network
    network_names = {*network.region_names, *(network.labels or ())}
    site = label
    if isinstance(site, str) and site not in network_names:
        site = _CONDITION.sub("", site)
    if isinstance(site, str) and site not in network_names:
        single = index_of(site, contacts.names)
        named: Sequence[int] | None = pair_among(site, contacts.names) if single is None else [single]
        if named is not None:
            places = contacts.places[list(named)]
            if not contacts.are_carried:
                middle = places.mean(axis=0)[: network.places.shape[1]]  # contacts may lie high above a flat sheet
                node = int(network.near(middle).nodes[0])
                if not _can_stimulate(network, places):
                    warn(f"the contacts of the site {site} lie far from this tissue; its nearest part is stimulated")
                return mover.to_contacts(node if site == label else label, places, are_carried=False)
            return mover.to_contacts(label, places, are_carried=True) if _can_stimulate(network, places) else None
        if site.isdecimal():
            site = int(site)
        elif pair_in(site):
            return None

    try:
        region = network.region(site)
    except InputError as error:
        raise InputError(error.problem, "site") from None
    is_plain_node = len(region) == 1 and str(site) == str(label)
    return mover.to_region(int(region.nodes[0]) if is_plain_node else label, region)


def _scaled(stimuli: list[Stimulus], currents: np.ndarray, notes: list[str]) -> list[Stimulus]:
    known = currents[np.isfinite(currents)]
    if not known.size or not known.max():
        return stimuli
    greatest = known.max()
    notes.append(f"the pulse's strength is that for {greatest:g} mA, and is scaled to each site's current")
    if len(known) < len(currents):
        unknown = [stimulus.site for stimulus, current in zip(stimuli, currents, strict=True) if np.isnan(current)]
        warn(f"the site(s) {check.shown(unknown)} state no current, and are taken to have had {greatest:g} mA")
    factors = np.nan_to_num(currents / greatest, nan=1.0).tolist()
    return [stimulus._replace(factor=factor) for stimulus, factor in zip(stimuli, factors, strict=True)]


def _distances(network: Network, place: np.ndarray) -> np.ndarray:
    return np.linalg.norm(with_coordinates(network.places, len(place)) - place, axis=1)


def _nearest(network: Network, place: np.ndarray) -> Region:
    return network.region(int(_distances(network, place).argmin()))


def _can_stimulate(network: Network, places: np.ndarray) -> bool:
    """Whether contacts at these places can stimulate the tissue. A connectome's node stands for all around it."""
    allowed = max(_OUT_OF_REACH, 2 * network.spacing)
    return min(_distances(network, place).min() for place in places) <= allowed


def _as_places(rows: list[list[float]]) -> Places:
    return tuple(map(tuple, rows))
