"""Stands in for the module `cupy`. Stricter than CuPy: it refuses what a real launch would silently get wrong."""

import ctypes
import hashlib
import os
import re
import subprocess
import time
import weakref
from functools import cache, partial
from itertools import count, takewhile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from lattice import _cache

HERE = Path(__file__).parent
ORDERS = ("forward", "reverse", "shuffled")
GUARD = 1024  # bytes of NaN on both sides of every array
USUAL_SHARED_BYTES = 48 * 1024
T4_SHARED_BYTES = 64 * 1024  # for a kernel that asks; today's cards allow 99 to 227 KB


class KernelFault(AssertionError):
    pass


class OutOfMemoryError(MemoryError):
    pass


class CompileException(Exception):
    pass


class CUDARuntimeError(RuntimeError):
    pass


class Allocation:
    """Lives as long as some array refers to it."""

    def __init__(self, size, pool):
        self._reserved = pool.malloc(size)
        self.raw = np.zeros(size + 2 * GUARD, np.uint8)
        self.raw[:GUARD] = self.raw[-GUARD:] = 0xFF

    @property
    def is_intact(self):
        return self.raw[:GUARD].tobytes() == self.raw[-GUARD:].tobytes() == b"\xff" * GUARD


class Pool:
    """Counts the bytes in use. Unlike CuPy's, it neither rounds them up nor keeps what is given back."""

    class Reserved:
        pass

    def __init__(self, memory, limit=0):
        self._room = min(memory, limit or memory)
        self._limit = limit
        self._used = 0
        self.peak = 0

    def malloc(self, size):
        if self._used + size > self._room:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        self._count(size)
        reserved = self.Reserved()
        weakref.finalize(reserved, self._count, -size)
        return reserved

    def used_bytes(self):
        return self._used

    total_bytes = used_bytes

    def free_bytes(self):
        return 0

    def free_all_blocks(self):
        pass

    def get_limit(self):
        return self._limit

    def _count(self, size):
        self._used += size
        self.peak = max(self.peak, self._used)


class ndarray:
    """Device memory. As in CuPy, it does not mix with host arrays."""

    def __init__(self, values, allocation, device):
        self._values = values
        self._allocation = allocation
        self._device = device
        self.size = values.size

    def get(self):
        self._device.refuse_in_capture("a copy to the host")
        if not self._values.flags.c_contiguous:  # CuPy makes a contiguous copy on the device first
            return self.copy().get()
        self._device.bytes_to_host += self._values.nbytes
        return self._values.copy()

    def set(self, arr):
        self._device.refuse_in_capture("a copy from the host")
        if (arr.shape, arr.dtype) != (self._values.shape, self._values.dtype) or not self._values.flags.c_contiguous:
            raise ValueError("set() needs a contiguous array of the same shape and type")
        self._device.bytes_to_device += arr.nbytes
        self._values[...] = arr

    def copy(self):
        array = self._device.zeros(self._values.shape, self._values.dtype)
        array[:] = self
        return array

    def __getitem__(self, key):
        if not all(isinstance(part, slice) for part in (key if isinstance(key, tuple) else [key])):
            raise TypeError("only slices are emulated")
        return ndarray(self._values[key], self._allocation, self._device)

    def __setitem__(self, key, value):
        if not isinstance(value, ndarray):
            raise ValueError("a host array cannot be assigned to device memory")
        self._device.refuse_in_capture("a copy that is not emulated in graphs")
        self._values[key] = value._values


class Stream:
    def __init__(self, device, null=False, non_blocking=False):
        self._device = device
        self._is_null = null
        self.non_blocking = non_blocking

    def __enter__(self):
        self._before = self._device.stream
        self._device.stream = self

    def __exit__(self, *_):
        self._device.stream = self._before

    def begin_capture(self):
        if self._is_null or self._device.capturing:
            raise CUDARuntimeError("cudaErrorStreamCaptureUnsupported")
        self._device.capturing = self
        self.graph = Graph(self._device)

    def end_capture(self):
        if self._device.capturing is not self:
            raise CUDARuntimeError("cudaErrorIllegalState")
        self._device.capturing = None
        return self.graph


class Graph:
    """As a real one, it has the values and addresses of its launches, and keeps no array alive."""

    def __init__(self, device):
        self._device = device
        self.launches = []

    def launch(self):
        self._device.refuse_in_capture("the launch of a graph")
        self._device.calls += 1
        for launch in self.launches:
            launch()


class StandIn:
    """One emulated device. `bias` is the side to which approximate instructions err; see device.h."""

    __version__ = "stand-in"
    ndarray = ndarray

    def __init__(
        self,
        order="forward",
        threads_per_block=1024,
        memory=2**40,
        edit=lambda source: source,
        processors=4,
        shared_bytes=T4_SHARED_BYTES,
        bias=0,
        pool=None,
    ):
        self.order = order  # in which the threads run
        self.threads_per_block = threads_per_block
        self.memory = memory
        self.shared_bytes = shared_bytes
        self.bias = bias
        self.pool = pool or Pool(memory)
        self.edit = edit  # changes the source before it is compiled
        self.stream = None
        self.capturing = None

        # What has been asked of it.
        self.launches = []
        self.calls = 0
        self.bytes_to_host = 0
        self.bytes_to_device = 0
        self.kernel_seconds = 0.0

        attributes = {
            "MultiProcessorCount": processors,
            "MaxThreadsPerBlock": threads_per_block,
            "MaxSharedMemoryPerBlock": USUAL_SHARED_BYTES,
            "MaxSharedMemoryPerBlockOptin": shared_bytes,
        }
        self.cuda = SimpleNamespace(
            Device=lambda: SimpleNamespace(id=0, attributes=attributes, mem_info=self._mem_info()),
            Stream=lambda null=False, non_blocking=False: Stream(self, null, non_blocking),
            runtime=SimpleNamespace(getDeviceCount=lambda: 1, getDeviceProperties=lambda device: {"name": b"the host"}),
            compiler=SimpleNamespace(CompileException=CompileException),
        )

    def refuse_in_capture(self, what):
        if self.capturing:
            raise KernelFault(f"{what} during a capture")

    def get_default_memory_pool(self):
        return self.pool

    def _mem_info(self):
        return self.memory - self.pool.total_bytes(), self.memory

    def zeros(self, shape, dtype=float):
        self.refuse_in_capture("an allocation")
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        allocation = Allocation(size, self.pool)
        return ndarray(allocation.raw[GUARD:-GUARD].view(dtype).reshape(shape), allocation, self)

    def empty(self, shape, dtype=float):
        array = self.zeros(shape, dtype)
        array._values[...] = np.nan
        return array

    def asarray(self, a):
        array = self.zeros(a.shape, a.dtype)
        array.set(a)
        return array

    def RawModule(self, *, code, options=()):
        exports = "\n".join(f"EXPORT({name})" for name in _kernel_names(code))
        options = (*options, f"-DBIAS={self.bias}")
        library = _library(f'#include "device.h"\n{self.edit(code)}\n{exports}', options)
        bound = min([self.threads_per_block, *map(int, re.findall(r"MOST_THREADS = (\d+)", code))])
        return SimpleNamespace(get_function=lambda name: RawKernel(self, library, name, bound))


class RawKernel:
    def __init__(self, device, library, name, most_threads):
        self._device = device
        self.name = name
        self.max_dynamic_shared_size_bytes = USUAL_SHARED_BYTES
        self._most_threads = most_threads if name in ("advance_block", "advance_strided") else 1024
        self._thread = getattr(library, f"thread_of_{name}")
        parameter = getattr(library, f"parameter_of_{name}")
        parameter.restype = ctypes.c_char_p
        self._parameters = [code.decode() for code in takewhile(bool, map(parameter, count()))]

    def __call__(self, grid, block, args, *, shared_mem=0):
        (blocks,), (threads,) = grid, block
        has_shared_memory = shared_mem <= self.max_dynamic_shared_size_bytes <= self._device.shared_bytes
        if not (0 < blocks < 2**31 and 0 < threads <= self._most_threads and has_shared_memory):
            raise KernelFault(f"{self.name} cannot be launched as {grid}, {block} with {shared_mem} bytes")
        if len(args) != len(self._parameters):
            raise KernelFault(f"{self.name} takes {len(self._parameters)} arguments, not {len(args)}")
        words = b"".join(map(self._word, count(), args, self._parameters))
        arrays = {k: weakref.ref(array._allocation) for k, array in enumerate(args) if isinstance(array, ndarray)}
        launch = partial(self._run, int(blocks), threads, shared_mem, words, arrays)

        device = self._device
        device.calls += 1
        if device.capturing and device.stream is device.capturing:
            device.capturing.graph.launches.append(launch)
        else:
            device.refuse_in_capture("a launch on another stream")
            launch()

    def _run(self, blocks, threads, shared_bytes, words, arrays):
        began = time.thread_time()
        for index, allocation in arrays.items():
            if allocation() is None:
                raise KernelFault(f"{self.name}: argument {index} has been freed")

        values = ctypes.create_string_buffer(words)
        first = ctypes.addressof(values)
        addresses = (ctypes.c_void_p * (len(words) // 8))(*range(first, first + len(words), 8))
        self._device.launches.append((self.name, blocks))
        order = ORDERS.index(self._device.order)
        launch = _scheduler().emulated_launch
        fault = launch(self._thread, addresses, blocks, threads, ctypes.c_long(shared_bytes), order)
        if fault:
            raise KernelFault(f"{self.name}: {fault.decode()}")

        for index, allocation in arrays.items():
            if not allocation().is_intact:
                raise KernelFault(f"{self.name}: overrun of argument {index}")
        self._device.kernel_seconds += time.thread_time() - began

    def _word(self, index, value, wanted):
        """Returns an argument as eight bytes, if it has the type that the kernel declares."""
        if isinstance(value, ndarray):
            if not value._values.flags.c_contiguous:
                raise KernelFault(f"{self.name}: argument {index} has strides, which a kernel ignores")
            given = f"*{value._values.dtype.str[1:]}"
            word = np.uintp(value._values.ctypes.data)
        else:
            given = value.dtype.str[1:] if isinstance(value, np.generic) else type(value).__name__
            word = value
        if given != wanted:
            raise KernelFault(f"{self.name}: argument {index} must be {wanted}, not {given}")
        return word.tobytes().ljust(8, b"\0")


def _kernel_names(code):
    passes = re.search(r"#define FOR_EACH_PASS\(X\)(.*)", code)
    numbered = [f"advance_grid_{number}" for number in re.findall(r"\d+", passes[1] if passes else "")]
    return re.findall(r"__global__ void (?:__launch_bounds__\(\w+\) )?(\w+)\(", code) + numbered


@cache
def _scheduler():
    library = _built((HERE / "scheduler.cpp").read_text(), ("-O2",), ctypes.RTLD_GLOBAL)
    library.emulated_launch.restype = ctypes.c_char_p
    return library


@cache
def _library(source, options):
    _scheduler()
    for_gcc = [option for option in options if option != "--fmad=false"]  # which it spells -ffp-contract=off
    return _built(source, ("-O1", "-march=native", "-ffp-contract=off", *for_gcc), ctypes.RTLD_LOCAL)


def _built(source, options, mode):
    key = hashlib.sha256(f"{source}{options}{(HERE / 'device.h').read_text()}".encode()).hexdigest()[:24]
    path = _cache.folder() / f"host-{key}.so"
    if not path.exists():
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        as_library = ["-shared", "-fPIC", "-fno-semantic-interposition"]
        command = ["g++", *as_library, f"-I{HERE}", *options, "-x", "c++", "-", "-o", draft]
        compiled = subprocess.run(command, input=source, text=True, capture_output=True)
        if compiled.returncode:
            raise KernelFault(compiled.stderr)
        draft.replace(path)
    return ctypes.CDLL(str(path), mode)
