"""Named arrays from NumPy and MATLAB files. No pickle is ever loaded."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from lattice import _limits as limits
from lattice._errors import InputError

SUFFIXES = (".npy", ".npz", ".mat")
_SMALLER = "Save only what is needed, as a sparse matrix."


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Other libraries' readers raise almost anything at a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                "holds Python objects or is no array file; pickles are never loaded. Save plain arrays"
            ) from None
        raise InputError(f"is not a readable {what} ({type(error).__name__}: {str(error)[:100]})") from None


def arrays_in(path: Path) -> dict[str, Any]:
    suffix = path.suffix.lower()
    with reading(f"{suffix} file"):
        if suffix == ".npy":
            return {"": np.lib.format.open_memmap(path, "r")}
        return _npz(path) if suffix == ".npz" else _matlab(path)


def check_unpacked_size(archive: zipfile.ZipFile) -> None:
    limits.refuse_above(
        limits.ARCHIVE_BYTES, sum(member.file_size for member in archive.infolist()), "bytes unpacked", _SMALLER
    )


def _npz(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        check_unpacked_size(archive)
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        return {"": sparse.load_npz(path)} if {"format", "shape", "data"} <= set(stored) else dict(stored)


def _matlab(path: Path) -> dict[str, Any]:
    import h5py
    from scipy.io import loadmat, whosmat

    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            return dict(_hdf5_arrays(file, file, "", 0))
    dense = sum(8 * math.prod(shape) for _, shape, kind in whosmat(path) if kind not in ("sparse", "logical"))
    limits.refuse_above(limits.ARCHIVE_BYTES, dense, "bytes unpacked", _SMALLER)
    return dict(_flattened({name: value for name, value in loadmat(path).items() if not name.startswith("__")}, ""))


def _flattened(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if value.dtype.names and value.size == 1:
            yield from _flattened({key: value.flat[0][key] for key in value.dtype.names}, f"{prefix}{name}.")
        elif value.dtype == object:
            if all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" for cell in value.flat):
                yield prefix + name, np.array(["".join(cell.flat) for cell in value.flat])
        else:
            yield prefix + name, value


def _hdf5_arrays(file: Any, group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    """MATLAB's v7.3, which stores every array transposed."""
    import h5py

    def values(dataset: Any) -> np.ndarray:
        limits.refuse_above(limits.ARCHIVE_BYTES, dataset.nbytes, "bytes unpacked", _SMALLER)
        if dataset.external or dataset.is_virtual:
            raise InputError("keeps its data in other files, which are not followed")
        return dataset[()]

    for name in group:
        if name.startswith("#") or depth > 4 or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        if "MATLAB_sparse" in item.attrs:
            starts = values(item["jc"])
            parts = (values(item["data"]), values(item["ir"])) if "data" in item else (np.zeros(0), np.zeros(0, int))
            yield (
                prefix + name,
                sparse.csc_array((*parts, starts), shape=(int(item.attrs["MATLAB_sparse"]), len(starts) - 1)),
            )
        elif isinstance(item, h5py.Group):
            yield from _hdf5_arrays(file, item, f"{prefix}{name}.", depth + 1)
        elif item.dtype == object:
            cells = [file[reference] for reference in values(item).flat]
            if all(cell.attrs.get("MATLAB_class") in (b"char", "char") for cell in cells):
                yield (
                    prefix + name,
                    np.array([values(cell).astype("<u2").tobytes().decode("utf-16-le") for cell in cells]),
                )
        elif item.attrs.get("MATLAB_class") not in (b"char", "char"):
            yield prefix + name, values(item).T
