"""FreeSurfer and GIFTI files, which nibabel reads."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lattice._errors import InputError
from lattice.io.formats import _signatures as formats
from lattice.io.formats._detection import Source, reading
from lattice.networks import _frames as frames
from lattice.networks._frames import SurfaceFrame

if TYPE_CHECKING:
    from nibabel.gifti import GiftiImage

_NO_REGION = "???"  # the label that Connectome Workbench gives to vertices in no region
_MOST_LISTED = 10  # names in a message

_USES_SCANNER_RAS = [2, 1, 20]  # the tags after a FreeSurfer surface's triangles, if its useRealRAS is set
_SCANNER_SPACE = 1  # NIFTI_XFORM_SCANNER_ANAT
# In surface RAS the MRI's axes point left, down and forwards, however it lay in the scanner. Each row is one.
_CONFORMED_DIRECTIONS = np.array([[-1, 0, 0], [0, 0, -1], [0, 1, 0]])


def mesh_arrays(source: Source) -> tuple[np.ndarray, np.ndarray]:
    """The vertices and the triangles of a surface."""
    from nibabel import freesurfer

    with reading(source.format):
        if source.format == formats.FREESURFER_SURFACE:
            with _on_disk(source) as path:
                return freesurfer.read_geometry(path)
        image = _gifti(source)
        vertices = image.get_arrays_from_intent("pointset")
        triangles = image.get_arrays_from_intent("triangle")
    if not vertices or not triangles:
        raise InputError("is a GIFTI file without a mesh: perhaps a map or a parcellation. Give the .surf.gii")
    return vertices[0].data, triangles[0].data


def mesh_frame(source: Source) -> SurfaceFrame:
    """What a surface's file says of its frame: whose it is, and where the MRI lies that it was made from."""
    from nibabel import freesurfer

    with reading(source.format):
        if source.format == formats.FREESURFER_SURFACE:
            with _on_disk(source) as path:
                *_, volume = freesurfer.read_geometry(path, read_metadata=True)
            made_from = volume.get("filename", "")
            is_in_scanner = list(volume.get("head", ())) == _USES_SCANNER_RAS
            is_valid = str(volume.get("valid", "")).startswith("1")
            vectors = [volume[f"{axis}ras"] for axis in "xyzc"] if is_valid else []
        else:
            vertices = _gifti(source).get_arrays_from_intent("pointset")[0]
            made_from = vertices.meta.get("Name", "") + vertices.meta.get("VolGeomFname", "")
            is_in_scanner = vertices.coordsys.dataspace == _SCANNER_SPACE
            keys = [[f"VolGeom{axis}_{part}" for part in "RAS"] for axis in "XYZC"]
            is_valid = all(key in vertices.meta for row in keys for key in row)
            vectors = [[float(vertices.meta[key]) for key in row] for row in keys] if is_valid else []

    folders = source.content.absolute().parts[-3:] if isinstance(source.content, Path) else ()
    if "fsaverage" in "/".join([made_from, *folders]).lower() and not np.any(np.round(vectors[-1:])):
        return SurfaceFrame(frames.FSAVERAGE)
    if is_in_scanner:
        return SurfaceFrame(frames.SCANNER)
    if not vectors:
        return SurfaceFrame()
    *directions, centre = vectors
    to_scanner = np.eye(4)
    to_scanner[:3, :3] = np.transpose(directions) @ _CONFORMED_DIRECTIONS
    to_scanner[:3, 3] = centre
    return SurfaceFrame(frames.SURFACE, tuple(to_scanner.ravel().tolist()))


def vertex_values(source: Source, variable: str | None) -> np.ndarray:
    """A value for each vertex. `variable` is the name or the number, from 0, of one of several maps."""
    from nibabel import freesurfer

    with reading(source.format):
        if source.format == formats.CURVATURE:
            with _on_disk(source) as path:
                return freesurfer.read_morph_data(path)
        maps, names = _mgh_maps(source) if source.format == formats.MGH else _gifti_maps(source)

    if variable in names:
        return maps[names.index(variable)]
    if variable is None and len(maps) == 1:
        return maps[0]
    if str(variable) in map(str, range(len(maps))):
        return maps[int(str(variable))]
    by_name = f", or one of {', '.join(names[:_MOST_LISTED])}" if names and all(names) else ""
    raise InputError(f'holds {len(maps)} maps. Say which is meant with variable = "0", "1" ...{by_name}')


def vertex_regions(source: Source) -> np.ndarray:
    """A name for each vertex, or a number if the file has no names."""
    from nibabel import freesurfer

    with reading(source.format):
        if source.format == formats.ANNOTATION:
            with _on_disk(source) as path:
                codes, colours, raw_names = freesurfer.read_annot(path, orig_ids=True)
            # nibabel's own numbering gives a code that is in no row of the table to the next region.
            names = [name.decode(errors="replace") for name in raw_names]
            name_of_code = dict(reversed(list(zip(colours[:, -1].tolist(), names, strict=False)))) | {0: ""}
            distinct, of_vertex = np.unique(codes, return_inverse=True)
            return np.array([name_of_code.get(code, "") for code in distinct.tolist()])[of_vertex]
        name_of_number = _gifti(source).labeltable.get_labels_as_dict() if source.format == formats.GIFTI else {}

    values = vertex_values(source, None)
    if not name_of_number:
        return values
    numbers, of_vertex = np.unique(values, return_inverse=True)
    names = [name_of_number.get(number) or "" for number in numbers.tolist()]
    return np.array(["" if name == _NO_REGION else name for name in names])[of_vertex]


def _mgh_maps(source: Source) -> tuple[list[np.ndarray], list[str]]:
    """The maps, which have no names. MGH stores the vertices as a volume, and each map as a frame."""
    from nibabel import freesurfer

    values = freesurfer.MGHImage.from_bytes(source.read()).get_fdata()
    vertices = np.prod(values.shape[:3])
    return list(values.reshape(vertices, -1, order="F").T), []


def _gifti_maps(source: Source) -> tuple[list[np.ndarray], list[str]]:
    """The maps and their names."""
    image = _gifti(source)
    if image.get_arrays_from_intent("pointset"):
        raise InputError("is a GIFTI surface, and not a map on one. Give the .func.gii or .shape.gii")
    maps: list[np.ndarray] = []
    for array in image.darrays:
        maps.extend(array.data.reshape(len(array.data), -1).T)
    return maps, [array.meta.get("Name", "") for array in image.darrays]


def _gifti(source: Source) -> "GiftiImage":
    from nibabel.gifti import GiftiImage

    content = source.read()
    if b"ExternalFileBinary" in content:
        raise InputError("keeps its data in other files, which are not followed. Save it with Base64 encoding")
    return GiftiImage.from_bytes(content)


@contextmanager
def _on_disk(source: Source) -> Iterator[Path]:
    """Yields a path with the content, for readers that take no open file."""
    if isinstance(source.content, Path):
        yield source.content
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "unpacked")
        path.write_bytes(source.content)
        yield path
