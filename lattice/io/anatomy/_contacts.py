"""`read_contacts`: where the contacts of depth electrodes, grids or a cap are."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from lattice import _checks as check
from lattice._errors import InputError, warn
from lattice.io.anatomy._names import bare_name, contacts_in, match_names
from lattice.io.formats import _signatures as formats
from lattice.io.formats._bids import MISSING, side_values, stated
from lattice.io.formats._detection import File, recognised
from lattice.io.formats._tables import table_in
from lattice.io.networks._positions import PositionColumns, columns_of_names, position_columns
from lattice.io.text._cells import counts_up
from lattice.io.text._decoding import about_file
from lattice.io.text._delimited import Delimited, TextOptions
from lattice.networks import _frames as frames
from lattice.networks._places import checked_place
from lattice.networks.meshes._mending import MILLIMETRES, scale_to_mm

if TYPE_CHECKING:
    import xarray as xr

GRID = "grid"
"""The kind of a contact that lies on the cortex, in a grid or a strip."""
DEPTH = "depth"

_MOST_CONTACTS = 4096  # more than a cap or an implant has; each costs a row of the lead field
_SUMMARY_ROWS = ("total", "sum", "mean", "average")
_KINDS = {GRID: r"grid|strip|ecog|surface|subdural", DEPTH: r"depth|seeg|dbs|shaft"}
_KIND_HEADINGS = ("type", "electrodetype", "group")

# A head is under 300 mm across, and a scanner's origin lies in or near it. No implant spans under 1 mm.
_FURTHEST = 500.0
_LEAST_SPAN = 1.0

# The names in BIDS's appendix on coordinate systems, and MNE's. ACPC is the scanner RAS of an MRI that was aligned.
_FRAME_NAMES = {
    frames.SCANNER: r"scanras|acpc|ras|t1w|scanner",
    frames.SURFACE: r"fsnative|mri|tkr\w*",
    frames.FSAVERAGE: r"fsaverage\w*|mni305|mni_tal",
    frames.MNI152: r"mni152\w*|icbm\w*|ixi549space",
    frames.HEAD: r"head|ctf\w*|captrak|eeglab.*|elektaneuromag|neuromagelektamegin|4dbti|kityokogawa|chietiitab",
}
_FRAME_DESCRIPTIONS = {frames.SURFACE: r"surface ras|tkr", frames.SCANNER: r"scanner"}


def read_contacts(
    file: File,
    *,
    names: Sequence[str] | None = None,
    units: str | None = None,
    frame: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> "xr.DataArray":
    """Places in mm along (electrode, axis), from a table with a name, x, y and z on each line, such as BIDS has.

    names: keep only these contacts, in this order.
    units: "mm", "cm" or "m". By default those in the headings or in a BIDS coordsystem.json, or judged by the size.
    frame: "surface", "scanner", "fsaverage", "MNI152" or "head". By default that in a BIDS coordsystem.json.
    """
    notes: list[str] = []
    contacts, unplaced = read_contact_table(file, TextOptions(encoding, decimal), units, frame, notes)
    if unplaced:
        notes.append(f"{Path(file).name}: contacts without a place are left out: {check.shown(unplaced)}")
    for note in notes:
        warn(note)
    if notes:
        contacts.attrs["notes"] = "\n".join(notes)

    if names is None:
        return contacts
    wanted = [check.text(name, "names") for name in check.items(names, "names")]
    in_file = contacts.electrode.values.tolist()
    spelt = {wanted[index]: in_file[row] for index, row in match_names(wanted, in_file).items()}
    return contacts.sel(electrode=[check.choice(spelt.get(name, name), "names", in_file) for name in wanted])


def read_contact_table(
    file: File, options: TextOptions, units: str | None, frame: str | None, notes: list[str]
) -> tuple["xr.DataArray", list[str]]:
    """The contacts, and the names of those without a place. What had to be mended is added to the `notes`."""
    with about_file(file, "file") as path:
        source = recognised(path, path.name)
        if source.format not in formats.TABLES:
            raise InputError(f"is {source.format}. Give a table with a name, x, y and z on each line")
        table = table_in(source, options)
        columns = position_columns(table)
        unplaced = _drop_unplaced(table, columns)
        places = table.numbers(columns.coordinates)
        if units is None and (stated_units := columns.unit or _stated_units(path)):
            scale = _scale_of_a_head(places, stated_units, path.name, notes)
        else:
            scale = scale_to_mm(places, units, path.name)
            if units is None and abs(places).max() > _FURTHEST:
                notes.append(f"{path.name} reaches {abs(places).max():.4g} mm, which no head does. Check its unit")
        contacts = _labelled(places * scale, _names_in(table, columns))

    contacts.attrs["frame"] = stated_frame(path) if frame is None else check.choice(frame, "frame", frames.FRAMES)
    described = [table.column(column).cells() for column, key in enumerate(columns.header) if key in _KIND_HEADINGS]
    kinds = [_kind_in(" ".join(words)) for words in zip(*described, strict=True)]
    return (contacts.assign_coords(kind=("electrode", kinds)) if any(kinds) else contacts), unplaced


def stated_frame(path: Path) -> str:
    """The frame of a BIDS electrodes.tsv, from its coordsystem.json or else from its name."""
    space = re.search(r"_space-([^_]+)", path.name)
    frame = _frame_named(_coordinate_system(path, "System") or (space[1] if space else ""))
    if frame != frames.UNKNOWN:
        return frame
    description = _coordinate_system(path, "SystemDescription").lower()
    return next((frame for frame, words in _FRAME_DESCRIPTIONS.items() if re.search(words, description)), frame)


def contacts_of_montage(montage: Any, notes: list[str]) -> "xr.DataArray | None":
    """Those of an `mne.channels.DigMontage` that have a place, or None if none has."""
    positions = montage.get_positions()
    placed = {name: place for name, place in positions["ch_pos"].items() if np.isfinite(place).all() and place.any()}
    if not placed:
        return None
    metres = np.array(list(placed.values()), float)
    contacts = _labelled(metres * _scale_of_a_head(metres, "m", "the montage", notes), list(placed))
    return contacts.assign_attrs(frame=_frame_named(positions["coord_frame"]))


def kinds_of(contacts: "xr.DataArray") -> np.ndarray:
    """For each contact GRID, DEPTH, or "" if it is not known."""
    return contacts.kind.values if "kind" in contacts.coords else np.full(len(contacts), "")


def with_channel_kinds(contacts: "xr.DataArray", channel_kinds: Mapping[str, str]) -> "xr.DataArray":
    """Contacts of no stated kind take it from the type of a channel that records from them."""
    of_contact = {contact: _kind_in(kind) for name, kind in channel_kinds.items() for contact in contacts_in(name)}
    names = contacts.electrode.values.tolist()
    kinds = [kind or of_contact.get(bare_name(name), "") for name, kind in zip(names, kinds_of(contacts), strict=True)]
    return contacts.assign_coords(kind=("electrode", kinds))


def as_attributes(contacts: "xr.DataArray") -> dict[str, object]:
    """How responses carry their contacts. These are no coordinate, since a contact need not have a good channel."""
    return {
        "contact_names": contacts.electrode.values.tolist(),
        "contact_places": contacts.values.ravel(),
        "contact_kinds": [str(kind) or "unknown" for kind in kinds_of(contacts)],
        "frame": contacts.attrs["frame"],
    }


def carried_contacts(observed: object) -> "xr.DataArray | None":
    """The contacts in what `read_responses` returns, if it has any."""
    attributes = getattr(observed, "attrs", {})
    if "contact_names" not in attributes:
        return None
    names = np.atleast_1d(attributes["contact_names"]).tolist()
    contacts = _labelled(np.reshape(attributes["contact_places"], (len(names), -1)), names)
    kinds = [_kind_in(kind) for kind in np.atleast_1d(attributes["contact_kinds"])]
    return contacts.assign_coords(kind=("electrode", kinds)).assign_attrs(frame=attributes["frame"])


def contacts_of(contacts: object, key: str) -> "xr.DataArray":
    """The contacts that the option `key` gives, in the form that `read_contacts` returns.

    It is a file, a table with the arguments of `read_contacts`, a mapping from names to places, places alone, an MNE
    montage, or responses that carry their contacts.
    """
    if (carried := carried_contacts(contacts)) is not None:
        return carried
    if getattr(contacts, "attrs", {}).get("time_from") == "pulse":
        raise InputError("these responses carry no contacts. Give a table of them", key)
    if hasattr(contacts, "get_positions"):
        notes: list[str] = []
        contacts = contacts_of_montage(contacts, notes)
        for note in notes:
            warn(note)
    if isinstance(contacts, str | os.PathLike):
        return read_contacts(contacts)
    if isinstance(contacts, Mapping) and isinstance(contacts.get("file"), str | os.PathLike):
        return check.call(read_contacts, contacts)

    names, rows = _names_and_rows(contacts)
    places = [checked_place(place, key) for place in check.items(rows, key)]
    check.integer(len(places), f"{key} (how many)", least=1, most=_MOST_CONTACTS)
    if len(set(map(len, places))) > 1:
        raise InputError("must give z for all electrodes or for none", key)
    labelled = _labelled(np.array(places), names)
    if "kind" in getattr(contacts, "coords", ()):
        labelled = labelled.assign_coords(kind=("electrode", kinds_of(cast("xr.DataArray", contacts))))
    if "frame" in (attributes := getattr(contacts, "attrs", {})):
        labelled.attrs["frame"] = attributes["frame"]
    return labelled


def numbered(count: int) -> list[str]:
    """The names of contacts that have none: E1, E2 and so on."""
    return [f"E{number}" for number in range(1, count + 1)]


def _drop_unplaced(table: Delimited, columns: PositionColumns) -> list[str]:
    """Leaves out the rows without a place, and returns their names. Several at the origin stand for none, too."""
    name_column = columns.others[0] if columns.others else 0
    missing = []
    at_origin = []
    for row, cells in enumerate(table.rows):
        coordinates = [cells[column].lower() for column in columns.coordinates]
        if all(cell in MISSING for cell in coordinates) or cells[name_column].lower() in _SUMMARY_ROWS:
            missing.append(row)
        elif all(re.fullmatch(r"-?0([.,]0*)?", cell) for cell in coordinates):
            at_origin.append(row)
    unplaced = sorted(missing + at_origin) if len(at_origin) > 1 else missing
    if len(unplaced) == len(table):
        raise InputError("gives no contact a place")

    names = [table.rows[row][name_column] for row in unplaced]
    for row in reversed(unplaced):
        table.drop_row(row)
    return names


def _names_in(table: Delimited, columns: PositionColumns) -> list[str] | None:
    """The first column that could name the contacts, and if possible one that does more than count them."""
    candidates = columns_of_names(table, columns.others)
    for names in candidates:
        if not counts_up(names):
            return names
    return candidates[0] if candidates else None


def _names_and_rows(contacts: object) -> tuple[list[str] | None, object]:
    """The names, if a mapping or a DataArray has them, and what should be a list of places."""
    import xarray as xr

    names = list(map(str, contacts)) if isinstance(contacts, Mapping) else None
    if isinstance(contacts, xr.DataArray | xr.Dataset) and "electrode" in contacts.dims:
        names = list(map(str, contacts.electrode.values))
        contacts = contacts.transpose("electrode", ...)

    if isinstance(contacts, Mapping):
        return names, list(contacts.values())
    if hasattr(contacts, "__array__"):
        return names, np.asarray(contacts)
    return names, contacts


def _labelled(places: np.ndarray, names: list[str] | None) -> "xr.DataArray":
    import xarray as xr

    names = names or numbered(len(places))
    if len(set(names)) < len(names):
        name, count = Counter(names).most_common(1)[0]
        raise InputError(f"{check.shown(name)} names {count} contacts; each name must name one")
    is_finite = np.isfinite(places).all(axis=1)
    if not is_finite.all():
        raise InputError(f"the place of {names[is_finite.argmin()]} is not finite")

    coordinates = {"electrode": names, "axis": list("xyz")[: places.shape[1]]}
    return xr.DataArray(places, coordinates, dims=("electrode", "axis"), name="contacts", attrs={"units": "mm"})


def _coordinate_system(path: Path, key: str) -> str:
    """What the BIDS coordsystem.json that goes with the file says under a key such as iEEGCoordinateUnits."""
    values = side_values(path, "coordsystem.json")
    return stated(values.get(f"iEEGCoordinate{key}") or values.get(f"EEGCoordinate{key}"))


def _stated_units(path: Path) -> str | None:
    units = _coordinate_system(path, "Units").lower()
    if units == "pixels":
        raise InputError("has places in pixels of a picture, and not in a head. Give a table in mm")
    return units if units in MILLIMETRES else None


def _scale_of_a_head(places: np.ndarray, units: str, what: str, notes: list[str]) -> float:
    """The factor to mm for the stated units, unless those give no head and millimetres or metres do."""

    def gives_a_head(scale: float) -> bool:
        span = np.ptp(places, axis=0).max()
        return bool(abs(places).max() * scale < _FURTHEST and (span * scale > _LEAST_SPAN or not span))

    if not gives_a_head(MILLIMETRES[units]):
        reach = abs(places).max() * MILLIMETRES[units]
        problem = f'{what} states the unit "{units}", in which it reaches {reach:.4g} mm. That is no head'
        for other in ("mm", "m"):
            if gives_a_head(MILLIMETRES[other]):
                notes.append(f'{problem}, so it is taken to be in "{other}"')
                return MILLIMETRES[other]
        notes.append(problem)
    return MILLIMETRES[units]


def _frame_named(name: str) -> str:
    known = (frame for frame, names in _FRAME_NAMES.items() if re.fullmatch(names, name.lower()))
    return next(known, frames.UNKNOWN)


def _kind_in(words: str) -> str:
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, words.lower())), "")
