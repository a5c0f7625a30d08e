"""What a result says of its network, which is all that analyses and figures know of it."""

from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from lattice._labelled import Variables
from lattice.networks._frames import UNKNOWN, SurfaceFrame
from lattice.networks._network import (
    Network,
    construction_of,
    frame_of,
    link_sets_of,
    links_version,
    mesh_of,
    parcels_of,
)
from lattice.networks._wiring import LinkSet, targets_of
from lattice.networks.meshes._mesh import Mesh

if TYPE_CHECKING:
    import xarray as xr

# A figure draws only the strongest links of a graph, and none of a large one: more would hide the nodes.
_DRAWN_LINKS = 500
_MOST_NODES_WITH_LINKS = 2000

_drawn: WeakKeyDictionary[LinkSet, dict[str, np.ndarray]] = WeakKeyDictionary()


def description_of(network: Network) -> dict[str, object]:
    """The attributes in which a result describes its network."""
    attributes: dict[str, object] = {
        "network": network.kind,
        "nodes": len(network),
        "placed": int(construction_of(network).has_places),
        "spacing": network.spacing,
    }
    if network.kind == "graph" and len(network) <= _MOST_NODES_WITH_LINKS and network.weights.nnz > 1:
        attributes |= {name: values.copy() for name, values in _drawn_links(network).items()}
    if network.origin:
        attributes["network_origin"] = network.origin
    frame = frame_of(network)
    if frame.name != UNKNOWN:
        attributes["network_frame"] = frame.name
    if frame.to_scanner:
        attributes["network_to_scanner"] = np.array(frame.to_scanner)
    return attributes


def _drawn_links(network: Network) -> dict[str, np.ndarray]:
    """They are chosen once, since going through a dense graph's links takes longer than a short run."""
    links_version(network)  # gives edited weights a new set
    links = link_sets_of(network)[0]
    if links not in _drawn:
        weights = network.weights
        left_out = max(0, weights.nnz - _DRAWN_LINKS)
        strongest = np.argpartition(abs(weights.data), left_out)[left_out:]
        _drawn[links] = {
            "drawn_link_sources": weights.indices[strongest],
            "drawn_link_targets": targets_of(weights)[strongest],
            "drawn_link_weights": weights.data[strongest],
        }
    return _drawn[links]


def node_coordinates(network: Network, nodes: np.ndarray) -> Variables:
    """The numbers, places, labels and regions of some nodes, and for a surface its whole mesh."""
    picked = slice(None) if len(nodes) == len(network) else nodes
    coordinates: Variables = {"node": ("node", nodes, {"units": "1"})}
    for axis, values in zip("xyz", network.places[picked].T, strict=False):
        coordinates[axis] = ("node", values.copy(), {"units": "mm"})
    if network.labels is not None:
        coordinates["label"] = ("node", np.array(network.labels, object)[picked], {"units": "1"})
    if parcels := parcels_of(network):
        coordinates["node_region"] = ("node", parcels.labels[picked], {"units": "1"})
    if mesh := mesh_of(network):
        coordinates["mesh_vertices"] = (("mesh_vertex", "mesh_axis"), mesh.vertices, {"units": "mm"})
        coordinates["mesh_triangles"] = (("mesh_triangle", "mesh_corner"), mesh.triangles, {"units": "1"})
    return coordinates


def mesh_in(result: "xr.Dataset") -> Mesh | None:
    """The mesh that a result holds, if it was run on a surface."""
    if "mesh_triangles" not in result.variables:
        return None
    return Mesh(result.mesh_vertices.values, result.mesh_triangles.values, slivers=np.zeros((0, 3), np.int32))


def frame_in(result: "xr.Dataset") -> SurfaceFrame:
    """The frame of the surface that a result was run on."""
    to_scanner = np.ravel(result.attrs.get("network_to_scanner", ())).tolist()
    return SurfaceFrame(result.attrs.get("network_frame", UNKNOWN), tuple(to_scanner))


def network_dataset(network: Network, nodes: np.ndarray | None = None) -> "xr.Dataset":
    """A Dataset that describes the network as a result would, and holds nothing else."""
    import xarray as xr

    if nodes is None:
        nodes = np.arange(len(network))
    return xr.Dataset(coords=node_coordinates(network, nodes), attrs=description_of(network))
