"""What electrodes would see: weighted sums of the nodes' output."""

import os
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from lattice import _checks as check
from lattice._errors import InputError, warn
from lattice._labelled import Variables
from lattice.analysis._gain import as_attribute, dipole_gains, electrode_coordinates
from lattice.analysis._placing import placed_on
from lattice.analysis._references import Reference, montage_of
from lattice.analysis._signals import blocks_of, field_of, places_of
from lattice.io.anatomy._contacts import contacts_of, numbered
from lattice.io.anatomy._names import match_names
from lattice.io.results._mne import lead_field_of
from lattice.io.values._numbers import read_named_rows
from lattice.networks._described import mesh_in
from lattice.networks._places import with_coordinates

QUADRANTS = ("lower left", "lower right", "upper left", "upper right")
_BORDER_SLACK = 1e-9  # mm, so that rounding does not leave out a node that lies on an electrode's border
_DENSE_MARGIN = 100_000  # with this many weights more than a half-full matrix has, a dense product pays


class Electrodes(NamedTuple):
    names: list[str]
    centres: np.ndarray | None
    weights: sparse.csr_array  # [electrode, node]
    notes: tuple[str, ...] = ()  # what was assumed or changed

    @property
    def coordinates(self) -> Variables:
        return electrode_coordinates(self.names, self.centres)

    def only(self, rows: Sequence[int] | np.ndarray) -> "Electrodes":
        centres = None if self.centres is None else self.centres[rows]
        return Electrodes([self.names[row] for row in rows], centres, self.weights[rows], self.notes)

    def referenced(self, reference: Reference) -> "Electrodes":
        montage = montage_of(reference, self.names, self.centres)
        centres = None if self.centres is None else montage.places @ self.centres
        weights = sparse.csr_array(montage.matrix @ self.weights)
        return Electrodes(montage.names, centres, weights, self.notes + montage.notes)


class _Grid(NamedTuple):
    """Equal rectangles that cover a sheet, row by row from the lower left."""

    names: list[str]
    centres: np.ndarray
    half_size: np.ndarray  # along x and y


def electrodes(
    run: xr.Dataset,
    *,
    at: object = None,
    grid: tuple[int, int] | None = None,
    radius: float | None = None,
    gain: object = None,
    names: Sequence[str] | None = None,
    reference: Reference | None = None,
    over: Mapping[str, Sequence[int]] | None = None,
) -> xr.DataArray:
    """Traces along (time, electrode). With no arguments, the electrodes are the four quadrants.

    at: contacts, as for `gain`. Each sees the mean within `radius` mm in a straight line; or without a radius, the
        dipoles of the whole tissue.
    grid: (rows, columns) of equal rectangles that cover the sheet, or of discs at their centres if there is a `radius`.
        A node on the border between two rectangles counts for both.
    gain: a matrix (electrode, node), a file with one, or an `mne.Forward`. `at` or `names` may then say whose rows
        they are. Rows that have names are matched to `at` by those.
    over: for each name, the nodes whose mean it sees.
    names: of the electrodes, in place of their own.
    reference: "average", a contact's name, pairs of names, or "bipolar" for neighbours such as A1 and A2.
    """
    field = field_of(run)
    channels = electrodes_over(
        run, at=at, grid=grid, radius=radius, gain=gain, names=names, reference=reference, over=over
    )

    weights = channels.weights
    fastest = weights.toarray() if weights.nnz > _DENSE_MARGIN + np.prod(weights.shape) / 2 else weights
    parts = []
    for _, block in blocks_of(field):
        # A dense product would pass a missing sample on to the electrodes that do not see its node.
        matrix = fastest if np.isfinite(block).all() else weights
        parts.append((matrix @ block.T).T)
    traces = np.concatenate(parts)

    coordinates = {"time": run.time.variable} | channels.coordinates
    pulse_times = {name: run[name].values for name in ("pulse_start", "pulse_end") if name in run}
    attributes = {"units": field.attrs.get("units", "1")} | pulse_times | as_attribute(channels.notes)
    return xr.DataArray(traces, coordinates, ("time", "electrode"), "electrodes", attributes)


def electrodes_over(
    tissue: xr.Dataset,
    *,
    at: object = None,
    grid: tuple[int, int] | None = None,
    radius: float | None = None,
    gain: object = None,
    names: Sequence[str] | None = None,
    reference: Reference | None = None,
    over: Mapping[str, Sequence[int]] | None = None,
) -> Electrodes:
    """The electrodes that the options of `electrodes` ask for. `tissue` describes the recorded nodes, as a run does."""
    if grid is not None and (at is not None or gain is not None):
        raise InputError(f"give `{'gain' if at is None else 'at'}` or `grid`, not both", "grid")
    if gain is not None and radius is not None:
        raise InputError("give `gain` or `radius`, not both", "radius")
    contacts = None if at is None else contacts_of(at, "at")
    notes: list[str] = []
    if contacts is not None and gain is None:  # a lead field has its own geometry
        placement = placed_on(tissue, contacts)
        contacts = placement.contacts
        notes = placement.notes

    if over is not None:
        if any(option is not None for option in (at, grid, radius, gain)):
            raise InputError("cannot be combined with `at`, `grid`, `radius` or `gain`", "over")
        channels = _from_node_groups(check.table(over, "over"), tissue)
    elif gain is not None:
        channels = _from_gain(gain, contacts, tissue)
    elif contacts is not None and radius is None:
        channels = _from_dipoles(contacts, tissue)
    else:
        channels = _from_areas(places_of(tissue), contacts, grid, radius)

    if names is not None:
        channels = _renamed(channels, names)
    channels = _without_faulty(channels._replace(notes=(*notes, *channels.notes)))
    return channels if reference is None else channels.referenced(reference)


def nearest_nodes(contacts: xr.DataArray, tissue: xr.Dataset) -> Electrodes:
    """Contacts that each see the one node that is nearest."""
    from scipy.spatial import KDTree

    places = with_coordinates(places_of(tissue), contacts.shape[1])
    _, nodes = KDTree(places).query(contacts.values)
    count = len(contacts)
    weights = sparse.csr_array((np.ones(count), (np.arange(count), nodes)), (count, len(places)))
    return Electrodes(contacts.electrode.values.tolist(), contacts.values, weights)


def _from_node_groups(groups: dict[str, Sequence[int]], tissue: xr.Dataset) -> Electrodes:
    """Electrodes that each see the mean of a list of nodes, or of a region."""
    rows = []
    for name, group in groups.items():
        key = f"over.{name}"
        listed = check.items(getattr(group, "nodes", group), key)
        nodes = {check.integer(node, key) for node in listed}
        is_member = np.isin(tissue.node.values, list(nodes))
        if not nodes or np.count_nonzero(is_member) < len(nodes):
            raise InputError("must be one or more nodes, all of them recorded", key)
        rows.append(is_member / len(nodes))
    check.integer(len(rows), "over (how many)", least=1)

    weights = np.array(rows)
    centres = weights @ places_of(tissue) if tissue.attrs.get("placed", 1) else None
    return Electrodes(list(map(str, groups)), centres, sparse.csr_array(weights))


def _from_gain(gain: object, contacts: xr.DataArray | None, tissue: xr.Dataset) -> Electrodes:
    """Electrodes with the user's own weights. Names and places come from `contacts`, or else from the gain."""
    names = None
    centres = None
    if isinstance(gain, Mapping) and "sol" in gain:  # an mne.Forward
        gain, names = lead_field_of(gain, mesh_in(tissue))
    elif isinstance(gain, Mapping):
        check.known_keys(gain, ("file", "variable"))
        gain, names = read_named_rows(gain.get("file", ""), "gain", gain.get("variable"))
    elif isinstance(gain, str | os.PathLike):
        gain, names = read_named_rows(gain, "gain", None)
    elif isinstance(gain, pd.DataFrame) and all(isinstance(name, str) for name in gain.index):
        names = gain.index.tolist()
    elif isinstance(gain, xr.DataArray) and "electrode" in gain.coords:
        names = list(map(str, gain.electrode.values))
        axes = [gain[f"electrode_{axis}"].values for axis in "xyz" if f"electrode_{axis}" in gain.coords]
        centres = np.transpose(axes) if axes else None
        gain = gain.transpose("electrode", ...)

    weights = _for_recorded_nodes(_as_matrix(gain), tissue)
    count = weights.shape[0]
    if contacts is not None and names and (rows := match_names(contacts.electrode.values.tolist(), names)):
        without_row = np.delete(contacts.electrode.values, list(rows)).tolist()
        if without_row:
            warn(f"the gain has no row named {check.shown(without_row)}, so those contacts are left out")
        matched = contacts[list(rows)]
        return Electrodes(matched.electrode.values.tolist(), matched.values, weights[list(rows.values())])
    if contacts is not None:
        if len(contacts) != count:
            raise InputError(f"has {count} rows, but `at` has {len(contacts)} contacts", "gain")
        names = contacts.electrode.values.tolist()
        centres = contacts.values
    return Electrodes(names or numbered(count), centres, weights)


def _as_matrix(gain: object) -> sparse.csr_array:
    try:
        matrix = gain if sparse.issparse(gain) else np.atleast_2d(np.asarray(gain, float))
        return sparse.csr_array(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"must be a matrix (electrode, node), not {check.shown(gain)}", "gain") from None


def _for_recorded_nodes(weights: sparse.csr_array, tissue: xr.Dataset) -> sparse.csr_array:
    """The columns of the recorded nodes, from weights that have either those alone or all the network's."""
    rows, columns = weights.shape
    recorded = tissue.sizes["node"]
    nodes = tissue.attrs.get("nodes", recorded)
    if columns == recorded and rows:
        return weights

    if columns != nodes or not rows:
        message = f"is {rows} x {columns}, but needs a column for each of the {nodes:,} nodes"
        if rows == nodes:
            message += ". Transpose it"
        elif columns == 3 * nodes:
            message += ". It may have three directions a source"
        raise InputError(message, "gain")

    selected = weights[:, tissue.node.values]
    if selected.nnz < weights.nnz:
        raise InputError(f"sees nodes that were not recorded: only {recorded:,} of {nodes:,} were", "gain")
    return selected


def _from_dipoles(contacts: xr.DataArray, tissue: xr.Dataset) -> Electrodes:
    """Contacts that see the whole tissue as a sheet of dipoles."""
    kind = tissue.attrs.get("network", "graph")
    if kind == "graph" or contacts.shape[1] < 3:
        raise InputError("is required with `at`, unless contacts with z look at a sheet or a surface", "radius")
    if tissue.sizes["node"] != tissue.attrs.get("nodes"):
        raise InputError("contacts see the whole tissue, so all nodes must be recorded; or give a `radius`", "at")

    spacing = tissue.attrs.get("spacing", 1)
    gains = dipole_gains(contacts.values, mesh_in(tissue), places_of(tissue), kind, spacing)
    return Electrodes(contacts.electrode.values.tolist(), contacts.values, sparse.csr_array(gains))


def _from_areas(
    places: np.ndarray, contacts: xr.DataArray | None, grid: tuple[int, int] | None, radius: float | None
) -> Electrodes:
    """Electrodes that each see the mean within `radius`, or without one, the mean over a rectangle of the grid."""
    if contacts is not None:
        names = contacts.electrode.values.tolist()
        centres = contacts.values
    elif grid is not None:
        names, centres, half_size = _grid(places[:, :2], grid)
    else:
        _, centres, half_size = _grid(places[:, :2], (2, 2))
        names = list(QUADRANTS)

    positions = with_coordinates(places, centres.shape[1])
    rows = []
    for name, centre in zip(names, centres, strict=True):
        gaps = abs(positions - centre) - _BORDER_SLACK
        if radius is None:
            inside = (gaps <= half_size).all(axis=1)
        else:
            inside = np.linalg.norm(gaps.clip(0), axis=1) <= check.number(radius, "radius", least=0)
        if not inside.any():
            place = ", ".join(f"{x:g}" for x in centre)
            raise InputError(f"electrode {name}, at ({place}), covers no recorded node")
        rows.append(sparse.csr_array(inside[None] / inside.sum()))
    return Electrodes(names, centres, sparse.vstack(rows, format="csr"))


def _grid(positions: np.ndarray, shape: tuple[int, int]) -> _Grid:
    check.pair(shape, "grid", "[rows, columns]")
    rows = check.integer(shape[0], "grid", least=1, most=64)
    columns = check.integer(shape[1], "grid", least=1, most=64)

    cells = [(column, row) for row in range(rows) for column in range(columns)]
    size = np.ptp(positions, axis=0) / (columns, rows)
    centres = positions.min(axis=0) + (np.array(cells) + 0.5) * size
    names = [f"R{row + 1}C{column + 1}" for column, row in cells]
    return _Grid(names, centres, size / 2)


def _renamed(channels: Electrodes, names: Sequence[str]) -> Electrodes:
    names = [check.text(name, "names") for name in check.items(names, "names")]
    count = len(channels.names)
    if len(set(names)) != count or len(names) != count:
        raise InputError(f"must be {count} different ones, one for each electrode", "names")
    if names != channels.names and set(names) == set(channels.names):
        warn("`names` has the electrodes' own names in another order. They are renamed by their order, and not sorted")
    return channels._replace(names=names)


def _without_faulty(channels: Electrodes) -> Electrodes:
    """Leaves out, with a warning, the electrodes that have a weight that is not finite."""
    is_finite = np.isfinite(abs(channels.weights).sum(axis=1))
    if not is_finite.any():
        raise InputError("has no row of finite numbers", "gain")
    if is_finite.all():
        return channels

    faulty = [channels.names[row] for row in np.flatnonzero(~is_finite)]
    warn(f"the gain is not finite for {check.shown(faulty)}, which are left out")
    return channels.only(np.flatnonzero(is_finite))
