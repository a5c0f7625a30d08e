"""Writing files so that each is whole or absent."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lattice._errors import InputError

DRAFT_PREFIX = ".draft-"


@contextmanager
def whole_file(path: str | os.PathLike[str], overwrite: bool = True) -> Iterator[Path]:
    """Yields a draft to write to, which takes the place of `path` only once it is complete and on the disk."""
    path = Path(path)
    if path.is_dir() or (path.exists() and not overwrite):
        remedy = "it is a folder" if path.is_dir() else "pass overwrite=True (or --overwrite) to replace it"
        raise InputError(f"already exists; {remedy}", file=str(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{DRAFT_PREFIX}{os.getpid()}{path.suffix}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
