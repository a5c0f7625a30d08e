"""`read_map`: a value for each node, from an array, a table or a picture."""

import os
from pathlib import Path

import numpy as np

from lattice import _checks as check
from lattice import _limits as limits
from lattice._errors import InputError
from lattice.io import _arrays
from lattice.io._delimited import Delimited, TextOptions, is_number
from lattice.io._links import matched
from lattice.io._text import about_file, read_bytes
from lattice.networks._network import Network

_PICTURES = {
    ".png": "PNG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".bmp": "BMP",
    ".pgm": "PPM",
}


def read_map(
    file: str | os.PathLike[str],
    network: Network,
    *,
    black: float | None = None,
    white: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> np.ndarray:
    """A parameter map for `network`.

    An array or text file has a value for each node in order; or, for a square sheet, a row for each of its rows from
    the lowest y up; or rows of a node's label or number and its value. A grey-scale picture is stretched over the
    sheet, the right way up, and its shades run from the value `black` to the value `white`.
    """
    options, is_picture = (
        TextOptions(encoding, decimal),
        Path(check.text(os.fspath(file), "file")).suffix.lower() in _PICTURES,
    )
    for key, value in (("black", black), ("white", white)):
        if (value is None) == is_picture:
            raise InputError("is required for a picture, and applies to nothing else", key)
    with about_file(file, "file") as path:
        if is_picture:
            low, high = check.number(black, "black"), check.number(white, "white")
            return low + (high - low) * _shades(path, network)
        if path.suffix.lower() not in _arrays.SUFFIXES:
            return _on_nodes(_from_text(Delimited(read_bytes(path), options), network), network)
        arrays = list(_arrays.arrays_in(path).values())
        if len(arrays) != 1 or not isinstance(arrays[0], np.ndarray) or arrays[0].dtype.kind not in "biuf":
            raise InputError("must hold one array of real numbers")
        return _on_nodes(arrays[0], network)


def _on_nodes(values: np.ndarray, network: Network) -> np.ndarray:
    grid = (network._settings["rows"], network._settings["columns"]) if network.kind == "square" else None
    if values.squeeze().shape not in ((len(network),), grid) and not values.size == len(network) == 1:
        wanted = f"{len(network)} nodes" + (f" in {grid[0]} rows of {grid[1]}" if grid else "")
        hint = '; for decimal commas say decimal = ","' if values.shape == (len(network), 2) else ""
        raise InputError(f"has {' x '.join(map(str, values.shape))} values, but the network has {wanted}{hint}")
    for node in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"the value for node {node} is {values.flat[node]}")
    return np.array(values, float).ravel()


def _from_text(table: Delimited, network: Network) -> np.ndarray:
    if not any(map(is_number, table.rows[0])):
        table.drop_first_row()
    table.require_rectangle()
    numeric = [column for column, cell in enumerate(table.rows[-1]) if is_number(cell)]
    if network.labels and len(numeric) == 1 < table.width:
        named = max(
            range(table.width),
            key=lambda k: len({row[k] for row in table.rows} & {*(network.labels or ())}) - (k in numeric),
        )
        return table.numbers(numeric)[np.argsort(matched(table.names(named), network.labels))]
    if table.width != 2 or len(table.rows) != len(network):
        return table.numbers(range(table.width))
    names, numbers = table.names(0), [str(node) for node in range(len(network))]
    if network.labels and set(names) == set(network.labels):
        return table.numbers([1])[np.argsort(matched(names, network.labels))]
    return (
        table.numbers([1])[np.argsort(matched(names, numbers))] if set(names) == set(numbers) else table.numbers([0, 1])
    )


def _shades(path: Path, network: Network) -> np.ndarray:
    """From 0 for black to 1 for white: the pixel under each node."""
    from PIL import Image, ImageOps

    network._need_positions("", "positions")
    with _arrays.reading("picture"), Image.open(path, formats=sorted(set(_PICTURES.values()))) as opened:
        limits.refuse_above(limits.PIXELS, opened.width * opened.height, "pixels", "Scale it down.")
        picture = ImageOps.exif_transpose(opened)
        if picture.mode == "F" or (picture.mode == "I" and opened.format == "TIFF"):
            raise InputError("has no set value for white; save it with 8 or 16 bits, or as .npy")
        if picture.mode.startswith("I"):
            shades = np.asarray(picture) / 65535
        else:
            pixels = np.asarray(picture.convert("RGBA"))
            if np.ptp(pixels[..., :3], axis=2).max() > 2 or pixels[..., 3].min() < 255:
                raise InputError("has colour or transparency, which stand for no value; save it in grey scale")
            shades = pixels[..., 1] / 255
    # Each node's tile reaches half a spacing beyond it, so a picture with a pixel for each node of a square sheet fits.
    low, size = network.positions.min(axis=0) - network.spacing / 2, np.ptp(network.positions, axis=0) + network.spacing
    columns, rows = ((network.positions - low) / size * shades.shape[::-1]).astype(int).T
    return shades[::-1][rows, columns]
