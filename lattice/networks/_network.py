"""Nodes with positions, joined by weighted links."""

import warnings
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lattice import _checks as check
from lattice import _html as html
from lattice._errors import InputError, InputWarning, within
from lattice.networks import _geometry
from lattice.networks._construction import Construction, Cut
from lattice.networks._convolution import Convolution, Weights
from lattice.networks._frames import SurfaceFrame
from lattice.networks._layers import check_layer_name, match_regions
from lattice.networks._parcellation import NodeRegions, Parcellation
from lattice.networks._places import Place, shown_extent
from lattice.networks._region import Region, Where
from lattice.networks._selection import NodeSelector
from lattice.networks._wiring import LAPLACIAN, LOCAL, LinkSet, Wiring, intact_links, targets_of, through_regions
from lattice.networks.meshes._mesh import Mesh


@dataclass(frozen=True, eq=False)
class Layer:
    """Further links on a network's nodes, or between its regions."""

    links: "Network"
    strength: float
    regions: np.ndarray | None  # for each node, a node of `links`, or -1


class _WeightsField:
    """A field that takes a `Convolution` too, and writes it out as a matrix only when somebody asks for the weights."""

    def __set__(self, network: "Network", weights: Weights) -> None:
        vars(network)["_stored"] = weights

    def __get__(self, network: "Network | None", owner: type) -> sparse.csr_array:
        if network is None:
            raise AttributeError("only a network has weights, and not its class")
        kept = vars(network)
        if not isinstance(kept["_stored"], Convolution):
            return kept["_stored"]
        if "_written_out" not in kept:
            kept["_written_out"] = kept["_stored"].matrix()
            kept["_checksum"] = _checksum(kept["_written_out"])
            kept["_written_out"].data.flags.writeable = "_is_frozen" not in kept
        return kept["_written_out"]


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Made by `chain`, `square`, `hexagonal`, `hexagon`, `graph` or `surface`.

    `weights[i, j]` is the link from source `j` to target `i`. `positions` has a row (x, y) for each node, in mm, and
    `places` has z too where the network has it. With a `speed`, in mm/s, every link delays its signal by its length
    over the speed.
    """

    kind: str
    weights: sparse.csr_array  # through a `_WeightsField`, so it may be given as a `Convolution`
    positions: np.ndarray
    spacing: float
    speed: float | None
    labels: tuple[str, ...] | None
    _construction: Construction["Network"]
    origin: str = ""  # if it was read from a file, what was found there
    _periods: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))  # shifts (x, y) by which it repeats
    _heights: np.ndarray | None = None  # z
    _given_lengths: sparse.csr_array | None = None  # else the links run straight
    _laplacian_links: Weights | None = None  # of a sheet before any cuts, if they are not its `weights`
    _laplacian_scale: float = 1.0  # this and the next are passed to the `Wiring` that serves the Laplacian
    _laplacian_bound: float | None = None
    _mesh: Mesh | None = None
    _frame: SurfaceFrame = field(default_factory=SurfaceFrame)
    _parcels: Parcellation | None = None
    _layers: Mapping[str, Layer] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        layers = f", layers {', '.join(self.layers)}" if self._layers else ""
        return f"<Network: {self.kind}, {len(self):,} nodes, {stored_weights(self).nnz:,} links{layers}>"

    def _repr_html_(self) -> str:
        facts = [("nodes", f"{len(self):,}"), ("links", f"{stored_weights(self).nnz:,}")]
        if self.speed:
            facts.append(("speed", f"{self.speed:g} mm/s"))
        if self.region_names:
            facts.append(("regions", str(len(self.region_names))))
        for name, layer in self._layers.items():
            facts.append((f"layer {name}", f"{stored_weights(layer.links).nnz:,} links, strength {layer.strength:g}"))

        parts = [html.table((), facts)]
        if self._construction.has_places:
            parts.append(html.paragraph(shown_extent(self.places)))
        parts.append(html.dots(self.positions))
        return html.card(f"Network: {self.kind}", *parts)

    @property
    def layers(self) -> dict[str, float]:
        """The strength of each layer. The network's own links are the layer "local"."""
        return {LOCAL: 1.0} | {name: layer.strength for name, layer in self._layers.items()}

    @property
    def region_names(self) -> tuple[str, ...]:
        """Those of a parcellation. Each can be given wherever a region is asked for."""
        return self._parcels.names if self._parcels else ()

    @property
    def triangles(self) -> np.ndarray | None:
        """Of a surface: three nodes each, anticlockwise as seen from outside."""
        return self._mesh.triangles if self._mesh else None

    @property
    def areas(self) -> np.ndarray:
        """The tissue that each node stands for, in mm²; on a chain, in mm."""
        if self.kind == "graph":
            raise InputError("the nodes of a graph have no area")
        if self._mesh:
            return self._mesh.areas
        return np.full(len(self), _geometry.tile_area(self.kind, self.spacing))

    @cached_property
    def places(self) -> np.ndarray:
        """A row (x, y) or (x, y, z) for each node, in mm."""
        return self.positions if self._heights is None else np.column_stack([self.positions, self._heights])

    @cached_property
    def lengths(self) -> sparse.csr_array:
        """The length of each link in mm, stored in the same places as `weights`."""
        weights = self.weights
        if self._given_lengths is None:
            lengths = self._straight_lengths()
        elif self._mesh:
            lengths = _geometry.surface_lengths(weights, self._given_lengths, self.places)
        else:
            lengths = _geometry.stated_lengths(weights, self._given_lengths)
        return sparse.csr_array((lengths, weights.indices, weights.indptr), shape=weights.shape)

    def near(self, point: Place) -> Region:
        """The one node nearest to `point`."""
        return self._selector.near(point)

    def disk(self, centre: Place | int | str, radius: float) -> Region:
        """The nodes within `radius` mm of a point or a node, as `distances` measures it."""
        return self._selector.disk(centre, radius)

    def distances(self, centre: Place | int | str) -> np.ndarray:
        """From a point or a node to each node, in mm.

        On a surface they are measured along it, from the vertex nearest to the point, and are infinite on other parts.
        """
        return self._selector.distances(centre, "centre", np.inf)

    def box(self, corner: Place, opposite: Place) -> Region:
        """The nodes in the rectangle or cuboid between two corners."""
        return self._selector.box(corner, opposite)

    def region(self, where: Where) -> Region:
        """The nodes that `where` names, in any form that an experiment file allows, or as a boolean mask."""
        return self._selector.region(where)

    def with_layer(
        self,
        name: str,
        links: "Network",
        *,
        strength: float = 1.0,
        regions: NodeRegions | None = None,
        speed: float | None = None,
    ) -> "Network":
        """A copy that also has the links of another network, times `strength`, and with that one's speed or this.

        `links` has the same nodes, or else is a connectome: then `regions` has the number or label of each node's
        region in it, and is by default the surface's parcellation. The plain mean of a signal over a source region
        then arrives at every node of the target region.
        """
        check_layer_name(name, self.layers)
        if not isinstance(links, Network) or links._layers:
            raise InputError(f"must be a Network without layers of its own, not {check.shown(links)}", "links")
        if speed is not None:
            links = rebuilt(links, {"speed": speed})

        with within("regions"):
            layer_nodes, parcels = match_regions(
                regions, nodes=len(self), parcels=self._parcels, layer_size=len(links), layer_labels=links.labels
            )
        layer = Layer(links, check.number(strength, "strength"), layer_nodes)
        links_version(links)
        freeze_links(links)
        return altered(self, _layers={**self._layers, name: layer}, _parcels=parcels)

    def remove(self, where: Where) -> "Network":
        """A copy without any link to or from a region, in any layer. Its nodes keep their numbers, and run on alone."""
        return self._with_cuts([Cut("remove", self.region(where))])

    def silence(self, where: Where) -> "Network":
        """A copy in which a region still receives, but sends nothing."""
        return self._with_cuts([Cut("silence", self.region(where))])

    def _with_cuts(self, cuts: Iterable[Cut]) -> "Network":
        network = self
        for cut in cuts:
            construction = replace(network._construction, cuts=(*network._construction.cuts, cut))
            weights = intact_links(stored_weights(network), *construction.intact(len(network)))
            network = altered(network, weights=weights, _construction=construction)
        return network

    def _straight_lengths(self) -> np.ndarray:
        if not self._construction.has_places:
            raise InputError("this needs link lengths, and the graph has none", "speed")
        lengths = _geometry.straight_lengths(self.weights, self.positions, self._heights, self._periods)
        if self.kind != "graph":
            is_self_link = targets_of(self.weights) == self.weights.indices
            lengths[is_self_link] = _geometry.self_link_length(_geometry.tile_area(self.kind, self.spacing))
        return lengths

    @cached_property
    def _selector(self) -> NodeSelector:
        return NodeSelector(
            places=self.places,
            spacing=self.spacing,
            is_sheet=self.kind not in ("graph", "surface"),
            has_places=self._construction.has_places,
            labels=self.labels or (),
            parcels=self._parcels,
            mesh=self._mesh,
        )

    @cached_property
    def _local_links(self) -> LinkSet:
        if self.speed is None:
            return LinkSet(stored_weights(self))
        return LinkSet(self.weights, self.lengths.data / self.speed)

    @cached_property
    def _wirings(self) -> dict[str, Wiring]:
        layers = {name: self._layer_wiring(layer) for name, layer in self._layers.items()}
        scale_and_bound = (self._laplacian_scale, self._laplacian_bound)
        weights = self._mesh.laplacian if self._mesh else self._laplacian_links
        if weights is None:
            return {LOCAL: Wiring((self._local_links,), *scale_and_bound), **layers}

        if self._mesh or self._construction.cuts:  # a mesh's weights can be zero
            weights = intact_links(weights, *self._construction.intact(len(self)))
        laplacian = Wiring((LinkSet(weights),), *scale_and_bound, is_on_a_mesh=bool(self._mesh))
        return {LOCAL: Wiring((self._local_links,)), **layers, LAPLACIAN: laplacian}

    def _layer_wiring(self, layer: Layer) -> Wiring:
        """The layer's links, less those that this network's cuts take away."""
        if layer.regions is None:
            links = layer.links._with_cuts(self._construction.cuts)
            return Wiring((links._local_links,))
        sends, receives = self._construction.intact(len(self))
        return through_regions(layer.links._local_links, layer.regions, sends, receives)


Network.weights = _WeightsField()


# Other packages reach a network's private fields through these functions, which keeps the fields out of the public API.


def construction_of(network: Network) -> Construction[Network]:
    return network._construction


def wirings_of(network: Network) -> Mapping[str, Wiring]:
    """The wiring of each layer, the local one first."""
    return network._wirings


def link_sets_of(network: Network) -> list[LinkSet]:
    """The matrices of all layers, in the order of `wirings_of`."""
    return [links for wiring in network._wirings.values() for links in wiring.sets]


def layers_of(network: Network) -> Mapping[str, Layer]:
    """The layers that were added, without the local one."""
    return network._layers


def mesh_of(network: Network) -> Mesh | None:
    return network._mesh


def frame_of(network: Network) -> SurfaceFrame:
    return network._frame


def parcels_of(network: Network) -> Parcellation | None:
    return network._parcels


def links_version(network: Network) -> int:
    """A number that changes when the weights are edited in place, which they can be until their first run."""
    kept = vars(network)
    matrix = _matrix_so_far(network)
    if matrix is not None and matrix.data.flags.writeable:
        checksum = _checksum(matrix)
        if kept.setdefault("_checksum", checksum) != checksum:
            kept["_checksum"] = checksum
            kept["_stored"] = matrix
            kept["_edits"] = kept.get("_edits", 0) + 1
            for derived in ("lengths", "_local_links", "_wirings"):
                kept.pop(derived, None)
    return kept.get("_edits", 0)


def freeze_links(network: Network) -> None:
    """For a run: the back ends keep their own arrangement of the weights, which an edit would not reach."""
    vars(network)["_is_frozen"] = True
    matrix = _matrix_so_far(network)
    if matrix is not None:
        matrix.data.flags.writeable = False


def stored_weights(network: Network) -> Weights:
    """The weights, without writing a convolution out. If it has been, and then edited, that matrix holds."""
    kept = vars(network)
    if "_written_out" in kept:
        links_version(network)
    return kept["_stored"]


def altered(network: Network, **fields: Any) -> Network:
    """As `dataclasses.replace`, which would write a convolution out."""
    return replace(network, **{"weights": stored_weights(network), **fields})


def _matrix_so_far(network: Network) -> sparse.csr_array | None:
    stored = vars(network)["_stored"]
    return vars(network).get("_written_out") if isinstance(stored, Convolution) else stored


def _checksum(weights: sparse.csr_array) -> int:
    return zlib.crc32(np.ascontiguousarray(weights.data).data)


def with_layer_links(network: Network, name: str, links: Network) -> Network:
    """A copy in which one layer has other links, and keeps its strength and regions."""
    layer = replace(network._layers[name], links=links)
    return altered(network, _layers={**network._layers, name: layer})


def rebuilt(network: Network, settings: Mapping[str, object]) -> Network:
    """The same network with some other settings, and with the same cuts, layers and regions."""
    changed = network._construction.build_with(settings)
    if len(changed) != len(network):
        raise InputError("a sweep cannot change the number of nodes; run each size by itself")
    if settings.keys() == {"speed"}:  # the weights stay, with any edit
        changed = replace(changed, weights=network.weights)
    changed = altered(changed, _layers=network._layers, _parcels=network._parcels, _frame=network._frame)
    return changed._with_cuts(network._construction.cuts)


def has_edited_weights(network: Network) -> bool:
    """Whether they differ from what its builder gives, so that building it again would lose something."""
    if isinstance(stored_weights(network), Convolution):
        return False
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return bool((rebuilt(network, {}).weights != network.weights).nnz)


def checked_speed(speed: object) -> float | None:
    return None if speed is None else check.number(speed, "speed", above=0)
