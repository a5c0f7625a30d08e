"""CuPy's own memory pool without a driver, over addresses that stand for nothing.

The pool asks the driver only how many devices there are, and which is in use. Those calls are replaced, which has to
happen before CuPy is imported, and so needs a process of its own.
"""

import ctypes
from itertools import count

_SPACING = 2**40  # between the made-up addresses, so that no two blocks touch


_QUESTION = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_int)
_ANSWERS = {"getDevice": _QUESTION(lambda skip_dispatch: 0), "getDeviceCount": _QUESTION(lambda skip_dispatch: 1)}


def real_pool():
    """Returns the pool, and a list that gets its size whenever it has grown."""
    from cupy_backends.cuda.api import runtime

    set_pointer = ctypes.pythonapi.PyCapsule_SetPointer
    set_pointer.argtypes = [ctypes.py_object, ctypes.c_void_p]
    for name, answer in _ANSWERS.items():
        set_pointer(runtime.__pyx_capi__[name], ctypes.cast(answer, ctypes.c_void_p))
    from cupy.cuda import memory

    addresses = count(_SPACING, _SPACING)
    sizes = []

    def allocate(size):
        sizes.append(pool.total_bytes())
        return memory.MemoryPointer(memory.UnownedMemory(next(addresses), size, None, device_id=0), 0)

    pool = memory.SingleDeviceMemoryPool(allocate)
    return pool, sizes
