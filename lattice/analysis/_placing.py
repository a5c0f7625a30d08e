"""Brings contacts into a surface's frame, and checks that they then lie at the cortex."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from lattice._errors import InputError, warn
from lattice.io.anatomy._contacts import GRID, kinds_of
from lattice.networks import _frames as frames
from lattice.networks._described import frame_in, mesh_in
from lattice.networks._frames import SurfaceFrame, transformed
from lattice.networks.meshes._mesh import Mesh
from lattice.networks.meshes._nearest import nearest_on

# A brain shifts by up to a centimetre under a grid, and a shaft's last contacts lie in the skull.
_ASTRAY = 10.0  # mm outside the cortex, or for a grid's contact also under it
_MOST_ASTRAY = 0.15  # of the contacts; with more, the whole implant is in the wrong place
_USUAL_GRID_GAP = 5.0  # mm; half of a grid's pitch; from further off, neighbouring contacts see much the same
_CLEARANCE = 0.1  # mm; on the surface itself the gain is the mean of both sides
_SAME_ORIGIN = 2.0  # mm; frames that are closer than the error of a contact's place need not be told apart
_HEMISPHERE_WIDTH = 0.6  # of its length; a hemisphere has about 0.4, and a whole brain 0.8
_FISSURE = 3.0  # mm beyond a hemisphere's inner face, within which a strip may still lie on it

_REACH_IN_CM = 12.0  # no contact is further from the origin along an axis; in mm, no implant keeps within it
_LEAST_BRAIN = 100.0  # mm in length

_REMEDY = (
    "Give the surface that belongs to these contacts, or contacts in its frame, as in "
    'electrodes={"at": read_contacts(file, frame="surface")}. Electrodes on the scalp need a lead field as `gain`'
)


class Placement(NamedTuple):
    contacts: xr.DataArray  # in the surface's frame
    is_astray: np.ndarray  # for each, whether it lies away from this tissue
    notes: list[str]
    is_misfit: bool = False  # so many are astray that the frames must disagree


def placed_on(tissue: xr.Dataset, contacts: xr.DataArray, *, refuses: bool = False) -> Placement:
    """Places that were typed in state no frame, and stay as they are. If it `refuses`, a misfit is an error."""
    mesh = mesh_in(tissue)
    if mesh is None or "frame" not in contacts.attrs or contacts.shape[1] < 3:
        return Placement(contacts, np.zeros(len(contacts), bool), [])

    own_frame = contacts.attrs["frame"]
    surface_frame = frame_in(tissue)
    both = f"the contacts are in the frame {own_frame!r} and the surface in the frame {surface_frame.name!r}"
    affine = surface_frame.affine_from(own_frame)
    places = contacts.values if affine is None else transformed(contacts.values, affine)
    notes = []
    if affine is None:
        notes.append(f"{both}; they are taken to be the same")
    elif (shift := np.linalg.norm(places - contacts.values, axis=1).mean()) > 0:
        notes.append(f"the contacts are moved by {shift:.1f} mm, from the frame {own_frame!r} into the surface's")

    if len(contacts) > 2 and abs(contacts).max() < _REACH_IN_CM and np.ptp(mesh.vertices, axis=0).max() > _LEAST_BRAIN:
        notes.append('all contacts lie near the origin. If they are in cm, use read_contacts(file, units="cm")')
        warn(notes[-1])

    is_grid = kinds_of(contacts) == GRID
    is_beyond = _in_the_other_hemisphere(mesh, places)
    nearest = nearest_on(mesh, places)
    is_astray = is_beyond | (np.where(is_grid, abs(nearest.heights), nearest.heights) > _ASTRAY)
    gaps = abs(nearest.heights[is_grid & ~is_beyond])

    if misfit := _misfit(is_astray[~is_beyond]):
        sizes = f"They span {np.ptp(places, axis=0).max():.3g} mm, and it {np.ptp(mesh.vertices, axis=0).max():.3g} mm"
        message = f"the contacts do not lie at the cortex: {misfit}. {sizes}; {both}. {_REMEDY}"
        if refuses:
            raise InputError(message)
        warn(message)
        notes.append(message)
    elif gaps.size and np.median(gaps) > _USUAL_GRID_GAP:
        problem = f"half of the grids' contacts are over {np.median(gaps):.1f} mm off the cortex"
        notes.append(f"{problem}, so the surface may be another head's: {both}")
        warn(notes[-1])
    elif affine is None and (doubt := _doubt(own_frame, surface_frame)):
        warn(f"{both}. {doubt}")

    is_under = is_grid & ~is_astray & (nearest.heights < _CLEARANCE)
    if is_under.any():
        places = np.where(is_under[:, None], nearest.points + _CLEARANCE * nearest.outwards, places)
        names = ", ".join(contacts.electrode.values[is_under])
        depth = abs(nearest.heights[is_under]).max()
        notes.append(f"{is_under.sum()} grid contact(s) up to {depth:.1f} mm under the surface are put on it: {names}")
    return Placement(contacts.copy(data=places).assign_attrs(frame=frames.SURFACE), is_astray, notes, bool(misfit))


def _misfit(is_astray: np.ndarray) -> str:
    """What shows that the contacts on this side of the head do not belong to the surface, if anything does."""
    if not len(is_astray):
        return "all lie beside this hemisphere, where the other one would be"
    if is_astray.mean() > _MOST_ASTRAY:
        return f"{is_astray.sum()} of {len(is_astray)} are over {_ASTRAY:g} mm off it"
    return ""


def _doubt(own_frame: str, surface_frame: SurfaceFrame) -> str:
    """Why frames that cannot be converted may differ. Depth contacts lie near some cortex even in a wrong one."""
    if own_frame == frames.UNKNOWN:
        if surface_frame.offset < _SAME_ORIGIN:
            return ""
        problem = f"They are used as they are, but would be {surface_frame.offset:.0f} mm off if in scanner RAS (c_ras)"
        return f'{problem}. Say which with read_contacts(file, frame="scanner") or frame="surface"'
    is_template = own_frame in (frames.FSAVERAGE, frames.MNI152)
    if surface_frame.name == frames.UNKNOWN or (is_template and surface_frame.offset < _SAME_ORIGIN):
        return ""
    return f"The files do not say how to convert, so they are used as they are. {_REMEDY}"


def _in_the_other_hemisphere(mesh: Mesh, places: np.ndarray) -> np.ndarray:
    """If the mesh is one hemisphere, with x to the right: whether each place lies beyond its inner face."""
    width, length, _ = np.ptp(mesh.vertices, axis=0)
    if width > _HEMISPHERE_WIDTH * length:
        return np.zeros(len(places), bool)
    side = np.sign(mesh.vertices[:, 0].mean())
    inner_face = (side * mesh.vertices[:, 0]).min()
    beyond = inner_face - side * places[:, 0]
    return (beyond > _FISSURE) & (beyond < width + _ASTRAY)
