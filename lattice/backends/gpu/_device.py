"""Whether there is a working GPU, and what to do if not."""

import glob
import os
import shutil
import subprocess
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from lattice import _cache
from lattice._errors import BackendError
from lattice.backends._budget import DeviceMemoryError
from lattice.backends.gpu._shapes import Limits
from lattice.backends.gpu._source import OPTIONS

# CuPy is optional, so its types cannot be named.
Cupy: TypeAlias = Any
DeviceArray: TypeAlias = Any
Kernel: TypeAlias = Any
Graph: TypeAlias = Any

_FORKED = 'a process that was forked after CUDA had started cannot use it. Start workers with "spawn"'
_INSTALL = 'pip install ".[cuda13]" in a clone of neural-lattice, or ".[cuda12]" for older drivers and cards'
_OTHERWISE = "or choose --backend numba"
_PATIENCE = 30  # s, for the driver's own tool
_PROBE = 'extern "C" __global__ void probe(int* answer) { *answer = 1; }'


def imported_cupy() -> Cupy:
    """Imports CuPy. The tests put their emulator in its place here."""
    import cupy

    return cupy


def working_cupy() -> Cupy:
    """Returns the cupy module, once it has compiled and run a kernel."""
    try:
        cupy = imported_cupy()
    except ImportError as error:
        problem = "is not installed" if error.name == "cupy" else f"cannot be imported ({_first_line(error)})"
        raise BackendError(f"CuPy {problem}. Run {_INSTALL}; {_OTHERWISE}") from None
    if _process_that_probed(cupy) != os.getpid():
        raise BackendError(f"{_FORKED}; {_OTHERWISE}")
    return cupy


def cupy_sees_a_card() -> bool:
    try:
        return bool(imported_cupy().cuda.runtime.getDeviceCount())
    except (ImportError, RuntimeError):
        return False


def has_card() -> bool:
    """Says whether the system shows this process an NVIDIA card, whether or not CuPy can use it."""
    if cupy_sees_a_card():
        return True
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    if tool := shutil.which("nvidia-smi"):
        try:
            return b"GPU " in subprocess.run([tool, "-L"], capture_output=True, timeout=_PATIENCE).stdout
        except subprocess.TimeoutExpired:  # which a card that has hung makes it do
            return True
    return bool(glob.glob("/dev/nvidia[0-9]*"))


def limits_of(cupy: Cupy) -> Limits:
    attributes = cupy.cuda.Device().attributes
    return Limits(
        processors=attributes["MultiProcessorCount"],
        threads=attributes["MaxThreadsPerBlock"],
        shared_bytes=max(attributes["MaxSharedMemoryPerBlock"], attributes["MaxSharedMemoryPerBlockOptin"]),
    )


@cache
def _process_that_probed(cupy: Cupy) -> int:
    """Runs a small kernel, once, and returns the id of the process that did. A forked process inherits the answer."""
    reason = "none is visible"
    try:
        devices = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        devices = 0
        reason = _first_line(error)
    if not devices and "cudaErrorInitializationError" in reason:
        raise BackendError(f"CUDA does not start ({reason}). Perhaps this is why: {_FORKED}; {_OTHERWISE}")
    if not devices:
        raise BackendError(f"CuPy finds no GPU ({reason}). Install or update the NVIDIA driver; {_OTHERWISE}")

    _keep_off_an_open_cache()
    with explaining_failures(cupy):
        answer = cupy.zeros((1,), np.int32)
        probe = cupy.RawModule(code=_PROBE, options=OPTIONS).get_function("probe")
        probe((1,), (1,), (answer,))
        if answer.get()[0] != 1:
            raise RuntimeError("a test kernel did nothing")
    return os.getpid()


def _keep_off_an_open_cache() -> None:
    """CuPy keeps machine code too, and loads whatever it finds there."""
    folder = Path(os.environ.get("CUPY_CACHE_DIR", os.path.expanduser("~/.cupy/kernel_cache")))
    if _cache.is_open_to_others(folder) and os.environ.get("CUPY_CACHE_IN_MEMORY") != "1":
        os.environ["CUPY_CACHE_IN_MEMORY"] = "1"
        problem = f"others can write to CuPy's cache, {folder}, so it is not used"
        warnings.warn(f"{problem}. Close it with chmod go-w, or set CUPY_CACHE_DIR", stacklevel=2)


@contextmanager
def explaining_failures(cupy: Cupy) -> Iterator[None]:
    """Turns what CuPy raises into a BackendError that says what to do."""
    try:
        yield
    except BackendError:
        raise
    except (MemoryError, RuntimeError, OSError, cupy.cuda.compiler.CompileException) as error:
        reason = _first_line(error)
        if isinstance(error, MemoryError) or "out of memory" in str(error):
            remedy = "Close other programs on it, use float32 or a smaller network"
            raise DeviceMemoryError(f"the GPU has too little free memory ({reason}). {remedy}; {_OTHERWISE}") from error
        remedy = f"Check that CuPy matches the driver: {_INSTALL}"
        raise BackendError(f"the GPU failed ({reason}). {remedy}; {_OTHERWISE}") from error


def _first_line(error: BaseException) -> str:
    """Returns a compiler's first error, or the first line of the message that has words, or else the error's name."""
    lines = str(error).splitlines()
    for line in [*(line for line in lines if ": error" in line), *lines]:
        if any(character.isalpha() for character in line):
            return line.strip()
    return type(error).__name__
