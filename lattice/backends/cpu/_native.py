"""Calls into machine code. Numba makes it from Python loops, but is not even imported once the cache has it.

All native functions have one signature: the address of some bound arguments, and `FREE` integers. So one can call
another that it knows only by its address.
"""

import copy
import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from lattice.backends.cpu import _objects

FREE = 6
SLOT = 6  # words for a bound argument: an integer, or an array's address and shape

Argument = np.ndarray | int
Kind = tuple[np.dtype, int] | None  # an array's type and dimensions, or None for an integer

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * (1 + FREE))


class Bound:
    """A native function with its last arguments given. Other threads run while it does."""

    def __init__(self, address: int, *arguments: Argument) -> None:
        self._arguments = arguments  # must live as long as their addresses are in use
        self._words = (ctypes.c_int64 * (SLOT * len(arguments)))()
        for first, argument in zip(range(0, len(self._words), SLOT), arguments, strict=True):
            if isinstance(argument, np.ndarray):
                assert argument.flags.c_contiguous
                self._words[first : first + 1 + argument.ndim] = argument.ctypes.data, *argument.shape
            else:
                self._words[first] = argument
        self.addresses = address, ctypes.addressof(self._words)

    def at(self, address: int) -> "Bound":
        """Another function with the same arguments."""
        other = copy.copy(self)
        other.addresses = address, self.addresses[1]
        return other

    def __call__(self, *free: int) -> None:
        _SIGNATURE(self.addresses[0])(self.addresses[1], *free, *[0] * (FREE - len(free)))


def bound(loop: Callable[..., None], *arguments: Argument) -> Bound:
    """`loop` in machine code. It may not allocate or raise; the parameters before `arguments` stay free."""
    kinds = tuple((one.dtype, one.ndim) if isinstance(one, np.ndarray) else None for one in arguments)
    return Bound(_address(loop, kinds), *arguments)


@cache
def _address(loop: Callable[..., None], kinds: tuple[Kind, ...]) -> int:
    def source() -> str:
        from lattice.backends.cpu import _jit

        return _jit.source(loop, kinds)

    return _objects.loaded(f"loop {loop.__qualname__} {kinds}", source)("entry")
