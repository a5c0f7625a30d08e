"""What a contact sees of a sheet of dipoles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from lattice._errors import InputError
from lattice._labelled import Variables
from lattice.analysis._placing import placed_on
from lattice.io.anatomy._contacts import contacts_of
from lattice.networks._described import network_dataset
from lattice.networks._network import Network, mesh_of
from lattice.networks.meshes._mesh import Mesh
from lattice.networks.meshes._solid_angles import solid_angles

_SIDES = {"hexagonal": 6, "hexagon": 6, "square": 4, "chain": 4}  # of a node's tile, by the kind of sheet


class _Triangulation(NamedTuple):
    vertices: np.ndarray
    triangles: np.ndarray
    owners: np.ndarray  # for each triangle, a row of the nodes that it belongs to in equal parts


def gain(network: Network, contacts: object) -> xr.DataArray:
    """Along (electrode, node): the solid angle that each node's tissue takes up at each contact, over 4 pi.

    That is the potential of a sheet of dipoles along the outward normal, in a medium without bounds. Far from a node it
    is area * normal . (contact - node) / (4 pi distance³), and close to it it stays finite. A closed surface gives -1
    inside and 0 outside. A flat sheet faces +z.

    contacts: what `read_contacts` returns or takes, a mapping from names to places, or rows (x, y, z), in mm. Those
        from a file are brought into the surface's frame, and a grid's are put on top of it, as the `notes` then say.
    """
    if not isinstance(network, Network):
        raise InputError("must be a Network", "network")
    placement = placed_on(network_dataset(network), contacts_of(contacts, "contacts"))
    placed = placement.contacts
    notes = placement.notes
    values = dipole_gains(placed.values, mesh_of(network), network.places, network.kind, network.spacing)
    coordinates = electrode_coordinates(placed.electrode.values.tolist(), placed.values)
    return xr.DataArray(values, coordinates, ("electrode", "node"), "gain", {"units": "1"} | as_attribute(notes))


def as_attribute(notes: Sequence[str]) -> dict[str, str]:
    """The attribute `notes`, with a line for each, if there are any."""
    return {"notes": "\n".join(notes)} if notes else {}


def electrode_coordinates(names: list[str], centres: np.ndarray | None) -> Variables:
    coordinates: Variables = {"electrode": ("electrode", names, {"units": "1"})}
    if centres is not None:
        for axis, values in zip("xyz", centres.T, strict=False):
            coordinates[f"electrode_{axis}"] = ("electrode", values, {"units": "mm"})
    return coordinates


def dipole_gains(contacts: np.ndarray, mesh: Mesh | None, places: np.ndarray, kind: str, spacing: float) -> np.ndarray:
    """The values of `gain`, as [contact, node], for a surface's `mesh` or else for a flat sheet."""
    if mesh is None and kind not in _SIDES:
        raise InputError("the nodes of a graph have no area or normal. Give a `radius`, or a lead field as `gain`")
    if contacts.shape[1] < 3:
        raise InputError("dipole gains need each contact's z; for a mean over a disc, give a `radius`")

    if mesh is None:
        tissue = _tiles(places, kind, spacing)
        nodes = len(places)
    else:
        tissue = _Triangulation(mesh.vertices, mesh.triangles, owners=mesh.triangles)
        nodes = len(mesh.vertices)

    return solid_angles(contacts, *tissue, nodes)


def _tiles(places: np.ndarray, kind: str, spacing: float) -> _Triangulation:
    """Each node's hexagon or square, cut into a fan of triangles."""
    sides = _SIDES[kind]
    corners = np.exp(2j * np.pi * (np.arange(sides) + 0.5) / sides) * spacing / 2 / np.cos(np.pi / sides)
    centres = places[:, 0] + 1j * places[:, 1]
    in_plane = (centres[:, None] + corners).ravel()
    vertices = np.column_stack([in_plane.real, in_plane.imag, 0 * in_plane.real])

    fan = np.array([(0, k, k + 1) for k in range(1, sides - 1)])
    first_vertices = sides * np.arange(len(places))
    triangles = (first_vertices[:, None, None] + fan).reshape(-1, 3)
    return _Triangulation(vertices, triangles, owners=triangles[:, :1] // sides)
