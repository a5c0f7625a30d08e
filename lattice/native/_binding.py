"""Calls into machine code. Numba makes it from Python loops, but is not even imported once the cache has it."""

import ctypes
from array import array
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from lattice.native import _objects
from lattice.native._signature import FREE, SLOT, Kind

Argument = np.ndarray | int

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * (1 + FREE))
_function_at = cache(_SIGNATURE)
_ZEROS = (0,) * max(FREE, SLOT)  # for the words that an argument or a call leaves unused


class Bound(NamedTuple):
    """A native function with its last arguments given. Other threads run while it does."""

    address: int
    words: array  # the arguments as the function reads them
    arguments: tuple[Argument, ...]  # must live as long as their addresses are in use

    @property
    def addresses(self) -> tuple[int, int]:
        """Of the function and of its arguments, which is all that native code needs to call it."""
        return self.address, self.words.buffer_info()[0]

    def with_arguments(self, *arguments: Argument) -> "Bound":
        """Returns the same call with further arguments."""
        words: list[int] = []
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                assert argument.flags.c_contiguous
                words += (address_of(argument), *argument.shape, *_ZEROS[1 + argument.ndim : SLOT])
            else:
                words += (argument, *_ZEROS[1:SLOT])
        return Bound(self.address, self.words + array("q", words), self.arguments + arguments)

    def run(self, *free: int) -> None:
        _function_at(self.address)(self.words.buffer_info()[0], *free, *_ZEROS[len(free) : FREE])


def address_of(values: np.ndarray) -> int:
    """Of a contiguous array. NumPy's own way takes three times as long, which counts in a short run."""
    if values.size and values.flags.writeable:
        return ctypes.addressof(ctypes.c_char.from_buffer(values.data))
    return values.ctypes.data


def bound_at(address: int, *arguments: Argument) -> Bound:
    """Binds the native function at `address`."""
    return Bound(address, array("q"), ()).with_arguments(*arguments)


def bound(loop: Callable[..., None], *arguments: Argument) -> Bound:
    """Binds `loop` in machine code. It may not allocate or raise; the parameters before `arguments` stay free."""
    kinds = [(arg.dtype, arg.ndim) if isinstance(arg, np.ndarray) else None for arg in arguments]
    return bound_at(_address(loop, tuple(kinds)), *arguments)


@cache
def _address(loop: Callable[..., None], kinds: tuple[Kind, ...]) -> int:
    def source() -> str:
        from lattice.native import _jit

        return _jit.source(loop, kinds)

    return _objects.loaded(f"loop {loop.__qualname__} {kinds}", source)("entry")
