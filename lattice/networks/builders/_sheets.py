"""Regular networks: the chain, square and hexagonal sheets, and the hexagon."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypedDict, Unpack

import numpy as np
from scipy import sparse

from lattice import _checks as check
from lattice import _limits as limits
from lattice._errors import InputError, warn
from lattice.networks._construction import Construction, Settings
from lattice.networks._convolution import Weights
from lattice.networks._geometry import tile_area
from lattice.networks._kernels import Coupling, Kernel, kernel_of
from lattice.networks._network import Network, checked_speed
from lattice.networks.builders._axons import with_axons
from lattice.networks.builders._grid import Grid, Stencil
from lattice.networks.builders._long_range import LongRange

# The largest size of an eigenvalue of the Laplacian between nearest neighbours, times spacing². The roughest pattern
# alternates on a chain or square, and cycles through three phases on a hexagonal grid.
_LAPLACIAN_BOUNDS = {"chain": 4, "square": 8, "hexagonal": 6, "hexagon": 6}

# From so many links, of a node and in all, Fourier transforms are quicker than taking them one by one.
_WIDE_KERNEL = 200
_MANY_LINKS = 1_000_000

_MOST_WRAPPED = 0.01  # of a kernel's weight; less is a tail that changes no result much


class _Options(TypedDict, total=False):
    spacing: float
    edges: str
    coupling: Coupling
    sigma: float | None
    cutoff: float | None
    long_range: LongRange | Settings | None
    speed: float | None
    weighting: str | None
    normalise: str | None


DEFAULT_OPTIONS: dict[str, Any] = dict.fromkeys(_Options.__annotations__) | {
    "spacing": 1.0,
    "edges": "open",
    "coupling": "nearest",
}


def chain(nodes: int, **options: Unpack[_Options]) -> Network:
    """`nodes` in a line along x. For the options, see `hexagonal`."""
    nodes = check.integer(nodes, "nodes", least=1, most=limits.NODES)
    present = np.ones((1, nodes), bool)
    periods = [(0, nodes)]
    return _sheet(chain, {"nodes": nodes}, present, periods, options)


def square(rows: int, columns: int, **options: Unpack[_Options]) -> Network:
    """A square grid: four nearest neighbours a node. For the options, see `hexagonal`."""
    size = _checked_size(rows, columns)
    present = np.ones((rows, columns), bool)
    periods = [(rows, 0), (0, columns)]
    return _sheet(square, size, present, periods, options)


def hexagonal(rows: int, columns: int, **options: Unpack[_Options]) -> Network:
    """A sheet with six nearest neighbours a node. Its rows alternate between `columns` and `columns - 1` nodes.

    spacing: mm between neighbours; 1 by default.
    edges: "open" or "periodic". To close up, a periodic sheet has `columns` nodes in every row, and `rows` is even.
    coupling: "nearest" gives each nearest neighbour weight 1. "exponential" gives each other node within `cutoff` mm
        (10 `sigma` by default) the weight exp(-distance / sigma) / (2 sigma), and "gaussian" (within 5 `sigma`) the
        weight exp(-distance² / (2 sigma²)). A function of an array of distances does as well.
    weighting: "area" multiplies each weight by its source's area and links each node to itself, so that the sum over
        the links is an integral over the tissue, whatever the spacing.
    normalise: scales the weights so that the sizes of those into a node add up to 1: "max-input" away from the edges,
        "mean-input" on average, or "each-input" for every node. "max" makes the strongest link 1.
    long_range: a `LongRange`, to add random links. They are not normalised.
    speed: mm/s along the links; without it they have no delay.
    """
    size = _checked_size(rows, columns)
    is_periodic = options.get("edges") == "periodic"
    if is_periodic and rows % 2:
        raise InputError(f"must be even on a periodic hexagonal sheet, not {rows}", "rows")

    grid_columns = 2 * columns if is_periodic else 2 * columns - 1
    present = np.zeros((rows, grid_columns), bool)
    present[::2, ::2] = True
    present[1::2, 1::2] = True
    periods = [(rows, 0), (0, 2 * columns)]
    return _sheet(hexagonal, size, present, periods, options)


def hexagon(rings: int, **options: Unpack[_Options]) -> Network:
    """A central node and `rings` rings around it: 7, 19, 37 ... nodes. For the options, see `hexagonal`."""
    most_rings = math.isqrt(limits.NODES // 3) - 1  # there are 3 rings (rings + 1) + 1 nodes
    rings = check.integer(rings, "rings", most=most_rings)
    row, column = np.ogrid[-rings : rings + 1, -2 * rings : 2 * rings + 1]
    present = ((row + column) % 2 == 0) & (abs(row) + abs(column) <= 2 * rings)
    periods = [(rings, 3 * rings + 2), (2 * rings + 1, 1)]
    return _sheet(hexagon, {"rings": rings}, present, periods, options)


def _sheet(
    build: Callable[..., Network],
    size: dict[str, int],
    present: np.ndarray,
    periods: list[tuple[int, int]],
    options: Mapping[str, object],
) -> Network:
    """Makes the network for one of the functions above. `present` and `periods` are as in `Grid`."""
    settings, kernel = _checked_settings(size, options)
    grid = Grid(
        kind=build.__name__,
        present=present,
        spacing=settings["spacing"],
        periods=periods if settings["edges"] == "periodic" else [],
    )

    stencil = grid.stencil(reach=kernel.cutoff if kernel else grid.spacing)
    weights = _stencil_weights(grid, stencil, kernel)
    own_weight = 0.0
    if kernel and kernel.is_by_area:  # a node's own tile is part of the integral, and so is each of its repeats
        own_weight = kernel(np.zeros(1))[0] * tile_area(grid.kind, grid.spacing)
        own_weight += weights[grid.leads_home(stencil.offsets)].sum()
    steps = stencil.offsets[weights != 0], weights[weights != 0], own_weight
    links: Weights
    if _is_better_transformed(grid, len(steps[0]), settings):
        links = grid.convolution(*steps, written_out=partial(_links, grid, *steps))
    else:
        links = _links(grid, *steps)
    if kernel and not kernel.is_by_area:  # an integral over the tissue is meant to go round
        _warn_of_wrapping(grid, stencil, weights)

    construction = Construction(
        build,
        settings,
        cutoff_follows_sigma=options.get("cutoff") is None,
        neighbour_weight=float(weights.max()),
    )
    network = Network(
        kind=grid.kind,
        weights=links,
        positions=grid.positions(),
        spacing=grid.spacing,
        speed=checked_speed(settings["speed"]),
        labels=None,
        _construction=construction,
        _periods=grid.periods_in_mm(),
        _laplacian_scale=_laplacian_scale(grid, stencil, weights),
        _laplacian_bound=None if kernel else _LAPLACIAN_BOUNDS[grid.kind] / grid.spacing**2,
    )
    return with_axons(network, settings["normalise"], settings["long_range"])


def _checked_size(rows: int, columns: int) -> dict[str, int]:
    rows = check.integer(rows, "rows", least=1)
    columns = check.integer(columns, "columns", least=1)
    limits.refuse_above(limits.NODES, rows * columns, "nodes", "Use fewer rows or columns.", "rows")
    return {"rows": rows, "columns": columns}


def _checked_settings(size: dict[str, int], options: Mapping[str, object]) -> tuple[Settings, Kernel | None]:
    """All of a sheet's arguments, with the defaults filled in, and the kernel that they describe."""
    check.known_keys(options, [*size, *DEFAULT_OPTIONS])
    settings: dict[str, Any] = {**size, **DEFAULT_OPTIONS, **options}

    spacing = check.number(settings["spacing"], "spacing")
    if not 1e-6 <= spacing <= 1e6:
        raise InputError(f"must be between 1e-6 and 1e6 mm, not {spacing:g}", "spacing")
    settings["spacing"] = spacing
    check.choice(settings["edges"], "edges", ("open", "periodic"))

    kernel = kernel_of(
        settings["coupling"], settings["sigma"], settings["cutoff"], settings["weighting"], least_cutoff=spacing
    )
    if kernel:
        settings["sigma"] = kernel.sigma
        settings["cutoff"] = kernel.cutoff
    return settings, kernel


def _stencil_weights(grid: Grid, stencil: Stencil, kernel: Kernel | None) -> np.ndarray:
    """The weight of the link over each step of the stencil."""
    if kernel is None:
        return np.ones(len(stencil.distances))

    weights = kernel(stencil.distances)
    if kernel.is_by_area:
        weights = weights * tile_area(grid.kind, grid.spacing)
    if not weights.any():
        key = "coupling" if callable(kernel.coupling) else "sigma"
        raise InputError(f"is so short that neighbours {grid.spacing:g} mm apart have no weight", key)
    return weights


def _warn_of_wrapping(grid: Grid, stencil: Stencil, weights: np.ndarray) -> None:
    """Adding up all ways round is right for tissue that repeats, and not what the usual model of a ring does."""
    share = abs(weights[grid.has_a_rival(stencil.offsets)]).sum() / abs(weights).sum()
    if share > _MOST_WRAPPED:
        problem = f"{share:.0%} of the kernel reaches half-way round the periodic {grid.kind} network or further"
        warn(f"{problem}, and all ways to a node add up. For the shortest alone, keep `cutoff` under half-way")


def _is_better_transformed(grid: Grid, links_a_node: int, settings: Settings) -> bool:
    """Delays and long-range links need each link by itself."""
    is_wide = links_a_node >= _WIDE_KERNEL and links_a_node * grid.nodes >= _MANY_LINKS
    return is_wide and grid.can_be_transformed and settings["speed"] is None and settings["long_range"] is None


def _links(grid: Grid, offsets: np.ndarray, weights: np.ndarray, own_weight: float) -> sparse.csr_array:
    links = grid.links(offsets, weights)
    return links + sparse.eye_array(grid.nodes, format="csr") * own_weight if own_weight else links


def _laplacian_scale(grid: Grid, stencil: Stencil, weights: np.ndarray) -> float:
    """The factor that turns sum w (x_j - x_i) into the Laplacian, or NaN if there is none.

    Over a symmetric stencil, that sum is the Laplacian times sum w d² / (2 dimensions), to second order.
    """
    dimensions = 1 if grid.kind == "chain" else 2
    second_moment = float(weights @ stencil.distances**2)
    return 2 * dimensions / second_moment if second_moment else math.nan
