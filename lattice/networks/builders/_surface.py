"""Networks on a folded surface."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lattice import _limits as limits
from lattice._errors import InputError, within
from lattice.networks._construction import Construction, Settings
from lattice.networks._geometry import self_link_length
from lattice.networks._kernels import Coupling, Kernel, kernel_of
from lattice.networks._network import Network, checked_speed
from lattice.networks._parcellation import NodeRegions, parcellation_of
from lattice.networks.builders._axons import with_axons
from lattice.networks.builders._long_range import LongRange
from lattice.networks.meshes._mending import mended
from lattice.networks.meshes._mesh import Mesh

_LONGEST_CUTOFF = 1e9  # mm; a longer one is counted as this, so that its square cannot overflow


def surface(
    vertices: ArrayLike,
    triangles: ArrayLike,
    *,
    coupling: Coupling = "nearest",
    sigma: float | None = None,
    cutoff: float | None = None,
    weighting: str | None = None,
    normalise: str | None = None,
    long_range: LongRange | Settings | None = None,
    speed: float | None = None,
    regions: NodeRegions | None = None,
    region_names: Sequence[str] | None = None,
    units: str | None = None,
) -> Network:
    """A node on each vertex of a triangle mesh, which may be open or closed, and have several parts.

    coupling: "nearest" makes each edge a link of weight 1. This and the next six are as for `hexagonal`, with
        distances measured along the surface.
    regions: for each vertex, the number or name of its region. `region_names` go with the numbers, from 0.
    units: of the vertices: "mm", "cm" or "m". By default mm, unless the size is that of a brain in metres.
    """
    mesh, notes = mended(vertices, triangles, units)
    with within("regions"):
        parcels = None if regions is None else parcellation_of(regions, len(mesh.vertices), region_names)
    if parcels is None and region_names is not None:
        raise InputError("needs `regions`, which says where they are", "region_names")

    network = _linked_mesh(mesh, coupling, sigma, cutoff, weighting, normalise, long_range, speed)
    return replace(network, origin="; ".join(notes), _parcels=parcels)


def _linked_mesh(
    mesh: Mesh,
    coupling: Coupling,
    sigma: float | None,
    cutoff: float | None,
    weighting: str | None,
    normalise: str | None,
    long_range: LongRange | Settings | None,
    speed: float | None,
) -> Network:
    """Puts links on a mended mesh. A sweep starts again from here, so the geometry is worked out only once."""
    spacing = float(mesh.edges.data.mean())
    kernel = kernel_of(coupling, sigma, cutoff, weighting, least_cutoff=0)
    weights, lengths = _kernel_links(mesh, kernel, spacing) if kernel else _edge_links(mesh)

    settings = {
        "coupling": coupling,
        "sigma": sigma,
        "cutoff": kernel.cutoff if kernel else cutoff,
        "weighting": weighting,
        "normalise": normalise,
        "long_range": long_range,
        "speed": speed,
    }
    construction = Construction(
        build=partial(_linked_mesh, mesh),
        settings=settings,
        cutoff_follows_sigma=cutoff is None,
        neighbour_weight=float(weights.data.max()),
    )
    network = Network(
        kind="surface",
        weights=weights,
        positions=mesh.vertices[:, :2].copy(),
        spacing=spacing,
        speed=checked_speed(speed),
        labels=None,
        _construction=construction,
        _heights=mesh.vertices[:, 2],
        _given_lengths=lengths,
        _mesh=mesh,
    )
    return with_axons(network, normalise, long_range)


def _edge_links(mesh: Mesh) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The weights and the lengths of links along the edges."""
    weights = mesh.edges.copy()
    weights.data = np.ones(weights.nnz)
    return weights, mesh.edges


def _kernel_links(mesh: Mesh, kernel: Kernel, spacing: float) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The weights and the lengths of links between all vertices within the kernel's cutoff."""
    covered_fraction = min(1, np.pi * min(kernel.cutoff, _LONGEST_CUTOFF) ** 2 / mesh.areas.sum())
    expected_links = len(mesh.vertices) ** 2 * covered_fraction
    limits.refuse_above(limits.LINKS, expected_links, "links", "Lower it, or use a coarser mesh.", "cutoff")
    lengths = mesh.pairs_within(kernel.cutoff)
    if not lengths.nnz:
        raise InputError(f"reaches no other vertex; they are about {spacing:.3g} mm apart", "cutoff")

    weights = sparse.csr_array((kernel(lengths.data), lengths.indices.copy(), lengths.indptr.copy()), lengths.shape)
    if kernel.is_by_area:
        weights.data *= mesh.areas[weights.indices]
        weights = weights + sparse.diags_array(kernel(np.zeros(1)) * mesh.areas, format="csr")
        lengths = lengths + sparse.diags_array(self_link_length(mesh.areas), format="csr")
    weights.eliminate_zeros()
    if not weights.nnz:
        raise InputError(f"is so short that neighbours {spacing:.3g} mm apart have no weight", "sigma")
    return weights, lengths
