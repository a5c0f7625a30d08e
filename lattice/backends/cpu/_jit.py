"""Numba's settings for this package, and the two things that Python cannot say."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic

from lattice import _cache

_intrinsic: Any = intrinsic  # whose first parameter is no argument, which a type checker cannot know


def jit(function: Callable[..., Any]) -> Any:
    """Compile without reference counts, whose atomic updates would make threads wait for each other."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # there is no folder that Numba may write to
        return numba.njit(function, **options)


@_intrinsic
def call_address(_: Any, address: Any, arguments: Any) -> Any:
    """Call the native function at `address` with a tuple of integers and addresses. It returns a float."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        integers = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in integers])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), integers)

    return numba.float64(address, arguments), generate


@_intrinsic
def take_ticket(_: Any, counter: Any) -> Any:
    """Add one to counter[0], and return what it was. No two threads get the same number."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        place = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", place, ir.IntType(64)(1), "monotonic")

    return numba.int64(counter), generate


class _Announcer(event.Listener):
    def on_start(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"].py_func.__module__.startswith("lattice."):
            _cache.announce_compiling()

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
