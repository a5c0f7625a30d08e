"""`read_surface`: a cortex and its parcellation from FreeSurfer, GIFTI, TVB or array files."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from logging import getLogger
from pathlib import Path
from typing import Any

import numpy as np

from lattice._errors import InputError, warn
from lattice.io.anatomy._regions import read_region_names, read_regions
from lattice.io.anatomy._sides import Files, are_files, files_in, warn_of_swapped_sides
from lattice.io.formats import _neuroimaging
from lattice.io.formats import _signatures as formats
from lattice.io.formats._arrays import Arrays, arrays_in, named_like
from lattice.io.formats._detection import File, Source, source_of
from lattice.io.networks._tvb import tvb_mesh
from lattice.io.text._delimited import TextOptions
from lattice.networks._construction import Settings
from lattice.networks._frames import SurfaceFrame
from lattice.networks._kernels import Coupling
from lattice.networks._network import Network
from lattice.networks._parcellation import NodeRegions
from lattice.networks.builders._long_range import LongRange
from lattice.networks.builders._surface import surface

# The names that the two arrays of a mesh usually have.
_VERTICES = re.compile("vert|vertex|vertices|pos|points|coords|rr", re.IGNORECASE)
_TRIANGLES = re.compile("faces?|tri|tris|triangles", re.IGNORECASE)

_LARGEST_SPAN = 1000.0  # mm; even a cortex that is cut open and flattened spans less than half of this


def read_surface(
    path: Files,
    *,
    coupling: Coupling = "nearest",
    sigma: float | None = None,
    cutoff: float | None = None,
    weighting: str | None = None,
    normalise: str | None = None,
    long_range: LongRange | Settings | None = None,
    speed: float | None = None,
    regions: Files | NodeRegions | None = None,
    region_names: File | Sequence[str] | None = None,
    units: str | None = None,
    encoding: str | None = None,
) -> Network:
    """Read a mesh from a FreeSurfer or GIFTI surface, a TVB archive, or a .mat or .npz file with its two arrays.

    path: a file, or one for each hemisphere. The nodes are the vertices, in the order of the files.
    regions: a parcellation, likewise in one file or two: .annot, .label.gii, or text with a number or name for each
        vertex. A name that both hemispheres have gets "lh." or "rh." in front.
    region_names: for numbered regions: a list, a file with a name on each line, or a TVB connectivity.
    The other arguments are those of `surface`. The network's `origin` says what was read.
    """
    files = files_in(path, "path")
    vertices, triangles, frame = _read_meshes(files)
    node_regions: Any = regions  # `surface` checks them
    if are_files(regions):
        region_files = files_in(regions, "regions")
        warn_of_swapped_sides(files, region_files)
        node_regions = read_regions(region_files, [len(part) for part in vertices], encoding)
    if isinstance(region_names, str | os.PathLike):
        region_names = read_region_names(region_names, TextOptions(encoding))

    network = surface(
        np.concatenate(vertices),
        np.concatenate(triangles),
        coupling=coupling,
        sigma=sigma,
        cutoff=cutoff,
        weighting=weighting,
        normalise=normalise,
        long_range=long_range,
        speed=speed,
        regions=node_regions,
        region_names=region_names,
        units=units,
    )
    origin = _origin(files, network)
    getLogger("lattice").info(f"Read {origin}.")
    if (span := np.ptp(network.places, axis=0).max()) > _LARGEST_SPAN:
        warn(f"the surface spans {span:,.0f} mm, which no brain does. Check `units`")
    return replace(network, origin=origin, _frame=frame)


def _read_meshes(files: list[File]) -> tuple[list[np.ndarray], list[np.ndarray], SurfaceFrame]:
    """The vertices and the triangles of each file, and their frame. The triangles count through all the files."""
    frames = []
    vertices: list[np.ndarray] = []
    triangles: list[np.ndarray] = []
    for file in files:
        with source_of(file, "path") as source:
            places, corners = _mesh_in(source)
            if source.format in (formats.GIFTI, formats.FREESURFER_SURFACE):
                frames.append(_neuroimaging.mesh_frame(source))
        earlier_vertices = np.int64(sum(map(len, vertices)))  # 64 bits, so that a file's narrow type cannot overflow
        vertices.append(places)
        triangles.append(corners + earlier_vertices)
    if len(set(frames)) > 1:
        warn("the files state different frames, so they may be of different heads. That of the first is taken")
    return vertices, triangles, frames[0] if frames else SurfaceFrame()


def _mesh_in(source: Source) -> tuple[np.ndarray, np.ndarray]:
    if source.format in (formats.GIFTI, formats.FREESURFER_SURFACE):
        return _neuroimaging.mesh_arrays(source)
    if source.format == formats.ARCHIVE:
        return tvb_mesh(source)
    if source.format not in formats.ARRAYS:
        kinds = "a FreeSurfer surface such as lh.pial, a .surf.gii, a TVB archive, or a .mat or .npz file"
        raise InputError(f"is {source.format}, and holds no mesh. Give {kinds}")

    arrays = arrays_in(source)
    vertices = _table_named(_VERTICES, arrays)
    triangles = _table_named(_TRIANGLES, arrays)
    counts_from_one = source.format == formats.MATLAB and triangles.min() > 0
    return vertices, triangles.astype(np.int64) - int(counts_from_one)


def _table_named(pattern: re.Pattern[str], arrays: Arrays) -> np.ndarray:
    names = named_like(pattern, arrays.readable)
    if len(names) != 1 or np.ndim(arrays.readable[names[0]]) != 2:
        raise InputError(f"must hold one table `vertices` and one `faces`, and holds {arrays.listing()}")
    return np.asarray(arrays.readable[names[0]])


def _origin(files: list[File], network: Network) -> str:
    """What was read, and what `surface` changed in it."""
    names = " and ".join(Path(file).name for file in files)
    origin = f"{names}: {len(network):,} vertices, {network.areas.sum():,.0f} mm2, {network.weights.nnz:,} links"
    if network.region_names:
        origin += f", {len(network.region_names)} regions"
    if network.origin:
        origin += f"; {network.origin}"
    return origin
