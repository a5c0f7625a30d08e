"""Keeps a worker with another neural-lattice from answering. Dask compares only its own packages.

Such a worker may lack any of our functions, or have others under the same names. So the check travels by value, as a
closure does, and the work is unpacked only after it.
"""

import pickle
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from lattice._errors import RunError

_Outcome = tuple[str | None, Any]  # the version of a worker that refuses, or else its answer


def packed(work: Callable[..., object], shared: object) -> bytes:
    import cloudpickle  # which Dask brings

    return bytes(cloudpickle.dumps((work, shared)))


@lru_cache(maxsize=1)
def unpacked(work_and_shared: bytes) -> tuple[Callable[..., object], object]:
    """Once for all of a study's tasks, so that its network is arranged only once."""
    work, shared = pickle.loads(work_and_shared)
    return work, shared


def checking_the_version() -> Callable[[bytes, bytes], _Outcome]:
    """Returns what a worker runs on the packed work and a pickled task."""
    version_here = _version_finder()
    wanted = version_here()

    def answer(work_and_shared: bytes, task: bytes) -> tuple[str | None, object]:
        if version_here() != wanted:
            return version_here(), None
        from lattice.sweeps._worker_side import unpacked

        work, shared = unpacked(work_and_shared)
        return None, work(shared, pickle.loads(task))

    return answer


def answer_in(outcome: _Outcome) -> Any:
    other_version, answer = outcome
    if other_version is not None:
        problem = f"a worker has {other_version}, and this is {_version_finder()()}"
        raise RunError(f"{problem}. Install the same version on all machines")
    return answer


def _version_finder() -> Callable[[], str]:
    def version_here() -> str:
        """With a digest of the sources, since two clones can differ under one number."""
        import hashlib
        from importlib import import_module, resources
        from pathlib import Path

        try:
            package = import_module("lattice")
            number = import_module("lattice._version").VERSION
        except ImportError:
            return "no neural-lattice"
        if "_digest" not in vars(package):
            top = Path(str(package.__file__)).parent
            elsewhere_in_a_clone = ("experiments", "kernels", "workloads")
            files = [file for file in top.rglob("*.py") if file.relative_to(top).parts[0] not in elsewhere_in_a_clone]
            files += Path(str(resources.files("lattice.kernels"))).glob("*.cu*")
            texts = sorted(file.read_text("utf-8") for file in files)
            vars(package)["_digest"] = hashlib.sha256("".join(texts).encode()).hexdigest()[:8]
        return f"neural-lattice {number} ({vars(package)['_digest']})"

    return version_here
