"""Whether there is a working GPU, and what to do if not."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from lattice._errors import BackendError
from lattice.backends.gpu._source import OPTIONS

_INSTALL = 'pip install ".[cuda13]" in a clone of neural-lattice, or ".[cuda12]" for older drivers and cards'
_OTHERWISE = "or choose --backend numba"
_PROBE = 'extern "C" __global__ void probe(int* answer) { *answer = 1; }'


def imported_cupy() -> Any:
    import cupy

    return cupy


def working_cupy() -> Any:
    """The cupy module, once it has compiled and run a kernel."""
    try:
        cupy = imported_cupy()
    except ImportError as error:
        problem = "is not installed" if error.name == "cupy" else f"cannot be imported ({_first_line(error)})"
        raise BackendError(f"CuPy {problem}. Run {_INSTALL}; {_OTHERWISE}") from None
    _probe(cupy)
    return cupy


@cache
def _probe(cupy: Any) -> None:
    try:
        devices, reason = cupy.cuda.runtime.getDeviceCount(), "none is visible"
    except RuntimeError as error:
        devices, reason = 0, _first_line(error)
    if not devices:
        raise BackendError(f"CuPy finds no GPU ({reason}). Install or update the NVIDIA driver; {_OTHERWISE}")
    with explaining_failures(cupy):
        answer = cupy.zeros((1,), np.int32)
        cupy.RawModule(code=_PROBE, options=OPTIONS).get_function("probe")((1,), (1,), (answer,))
        if answer.get()[0] != 1:
            raise RuntimeError("a test kernel did nothing")


@contextmanager
def explaining_failures(cupy: Any) -> Iterator[None]:
    try:
        yield
    except BackendError:
        raise
    except (MemoryError, RuntimeError, OSError, cupy.cuda.compiler.CompileException) as error:
        if isinstance(error, MemoryError) or "out of memory" in str(error):
            remedy = "Close other programs on it, use float32 or a smaller network"
            raise BackendError(
                f"the GPU has too little free memory ({_first_line(error)}). {remedy}; {_OTHERWISE}"
            ) from error
        remedy = f"Check that CuPy matches the driver: {_INSTALL}"
        raise BackendError(f"the GPU failed ({_first_line(error)}). {remedy}; {_OTHERWISE}") from error


def _first_line(error: BaseException) -> str:
    return next((line for line in str(error).splitlines() if any(map(str.isalpha, line))), type(error).__name__).strip()
