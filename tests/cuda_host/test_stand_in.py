"""The stand-in is as strict as a GPU, and has the signatures of CuPy."""

import importlib.util
import inspect
import re
from functools import reduce

import numpy as np
import pytest

from tests.conftest import require
from tests.cuda_host import stand_in
from tests.cuda_host.stand_in import KernelFault


def test_the_stand_in_refuses_what_a_capture_would(emulate):
    cupy = emulate()
    kernel = cupy.RawModule(code='extern "C" __global__ void add(float* a) { *a += 1; }').get_function("add")
    array, stream = cupy.zeros((1,), np.float32), cupy.cuda.Stream(non_blocking=True)
    with pytest.raises(RuntimeError, match="Unsupported"):
        cupy.cuda.Stream(null=True).begin_capture()
    stream.begin_capture()
    for refused in (array.get, array.copy, lambda: array.set(np.ones(1, "f")), lambda: kernel((1,), (1,), (array,))):
        with pytest.raises(KernelFault, match="during a capture"):
            refused()
    with stream:
        kernel((1,), (1,), (array,))
    graph = stream.end_capture()
    assert array.get() == 0
    graph.launch()
    assert array.get() == 1
    array = refused = None
    with pytest.raises(KernelFault, match="freed"):
        graph.launch()


def test_the_stand_in_refuses_wrong_launches(emulate):
    cupy = emulate()
    kernel = cupy.RawModule(code='extern "C" __global__ void put(float* a, int k) { a[k] = 1; }').get_function("put")
    array = cupy.zeros((4, 4), np.float32)
    kernel((1,), (1,), (array, np.int32(15)))
    assert array.get()[3, 3] == 1
    wrong = {
        "takes 2 arguments": (array,),
        "must be i4, not int": (array, 1),
        r"must be \*f4, not \*f8": (cupy.zeros((4,), float), np.int32(1)),
        "not ndarray": (np.zeros(4, np.float32), np.int32(1)),
        "strides": (array[:, :2], np.int32(1)),
        "overrun of argument 0": (array, np.int32(16)),
    }
    for complaint, arguments in wrong.items():
        with pytest.raises(KernelFault, match=complaint):
            kernel((1,), (1,), arguments)


def test_the_stand_in_has_the_signatures_of_cupy():
    require(importlib.util.find_spec("cupy"), "CuPy is not installed; `make test` installs it")
    import cupy

    def names(function):
        try:
            return list(inspect.signature(function).parameters)
        except ValueError:  # Cython writes the signature into the docstring
            return re.findall(r"(\w+)(?:=[^,]*)?[,)]", function.__doc__.split("\n")[0])

    ours = stand_in.StandIn()
    for name in ("zeros", "empty", "asarray"):
        assert names(getattr(ours, name)) == names(getattr(cupy, name))[: len(names(getattr(ours, name)))]
    assert names(ours.cuda.Stream) == names(cupy.cuda.Stream)[:2]
    assert names(stand_in.ndarray.set) == names(cupy.ndarray.set)[:2]
    assert set(names(ours.RawModule)) <= set(names(cupy.RawModule))
    assert "(self, grid, block, args, *, shared_mem=0)" in cupy.RawKernel.__call__.__doc__.replace("\\", "")
    assert names(stand_in.RawKernel.__call__) == ["self", "grid", "block", "args", "shared_mem"]
    used = """ndarray.get ndarray.set ndarray.copy ndarray.size ndarray.__setitem__ RawModule.get_function
        RawKernel.max_dynamic_shared_size_bytes cuda.Stream.begin_capture cuda.Stream.end_capture cuda.Stream.__enter__
        cuda.Graph.launch
        cuda.Device.id cuda.Device.attributes cuda.Device.mem_info cuda.runtime.getDeviceCount
        cuda.runtime.getDeviceProperties cuda.compiler.CompileException cuda.MemoryPool.free_bytes
        cuda.MemoryPool.free_all_blocks cuda.MemoryPool.get_limit cuda.MemoryPool.used_bytes
        get_default_memory_pool"""
    for path in used.split():
        reduce(getattr, path.split("."), cupy)
    for attribute in ours.cuda.Device().attributes:
        assert hasattr(cupy.cuda.runtime, f"cudaDevAttr{attribute}")
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert issubclass(cupy.cuda.runtime.CUDARuntimeError, RuntimeError)
