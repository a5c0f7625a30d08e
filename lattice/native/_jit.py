"""Has Numba translate a Python loop into LLVM's text, behind the signature that `_signature` describes."""

from collections.abc import Callable, Sequence
from functools import reduce
from types import FunctionType
from typing import Any, TypeAlias
from unittest import mock

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.types import Array, Type, UniTuple
from numba.core.typing import Signature
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from lattice.native import _primitives, _rounding_mode
from lattice.native._signature import FREE, SLOT, WORD_BYTES, Kind

_Untyped: TypeAlias = Any  # what Numba builds at run time, which a type checker cannot follow
_Intrinsic: TypeAlias = tuple[Signature, Callable[..., ir.Value]]  # its types, and what writes its instructions
_Values: TypeAlias = Sequence[ir.Value]

_WORD = ir.IntType(8 * WORD_BYTES)
_intrinsic: _Untyped = intrinsic  # the first parameter of such a function is no argument

# Without reference counts and wrappers the code needs nothing of Numba or Python when it runs.
_OPTIONS: dict[str, _Untyped] = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def source(loop: Callable[..., None], kinds: tuple[Kind, ...]) -> str:
    """Returns a module in which the function `entry` unpacks its arguments and runs `loop`."""
    free_count = loop.__code__.co_argcount - len(kinds)
    types = (*[numba.int64] * free_count, *map(_numba_type, kinds))
    # The loops cannot run as Python, and cannot raise, whatever the user has set for Numba's other uses.
    with mock.patch.multiple(numba.config, DISABLE_JIT=0, BOUNDSCHECK=None):
        jitted = _jitted(loop)
        jitted.compile(types)

    entry = _entry_module(jitted.overloads[types], types, free_count)
    whole = llvm.parse_assembly(jitted.inspect_llvm(types))
    entry.triple = whole.triple
    entry.data_layout = whole.data_layout
    whole.link_in(llvm.parse_assembly(str(entry)))
    return str(whole)


def _numba_type(kind: Kind) -> Type:
    if kind is None:
        return numba.int64
    dtype, axes = kind
    return Array(numba.from_dtype(dtype), axes, "C")


def _jitted(function: Callable[..., object]) -> _Untyped:
    """Returns `function` under Numba, with the functions that it calls by name."""
    called = {}
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, FunctionType):
            called[name] = _INTRINSICS.get(value) or _jitted(value)
    copy = FunctionType(function.__code__, function.__globals__ | called)
    return numba.njit(copy, forceinline=True, **_OPTIONS)


def _entry_module(compiled: _Untyped, types: tuple[Type, ...], free_count: int) -> ir.Module:
    """Writes the function `entry`, which calls the compiled loop."""
    context = compiled.target_context
    module = ir.Module()
    entry = ir.Function(module, ir.FunctionType(ir.VoidType(), [_WORD.as_pointer(), *[_WORD] * FREE]), "entry")
    builder = ir.IRBuilder(entry.append_basic_block())

    def word(slot: int, place: int) -> ir.Value:
        return builder.load(builder.gep(entry.args[0], [_WORD(SLOT * slot + place)]))

    arguments = list(entry.args[1 : 1 + free_count])
    for slot, kind in enumerate(types[free_count:]):
        if isinstance(kind, Array):
            address = word(slot, 0)
            shape = [word(slot, 1 + axis) for axis in range(kind.ndim)]
            arguments.append(_array(context, builder, kind, address, shape))
        else:
            arguments.append(word(slot, 0))

    callee = context.declare_function(module, compiled.fndesc)
    context.call_conv.call_function(builder, callee, numba.none, types, arguments)
    builder.ret_void()
    return module


def _array(context: BaseContext, builder: ir.IRBuilder, kind: _Untyped, address: ir.Value, shape: _Values) -> ir.Value:
    """Writes Numba's description of a contiguous array."""
    array = context.make_array(kind)(context, builder)
    item_bytes = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides = [reduce(builder.mul, shape[axis + 1 :], item_bytes) for axis in range(len(shape))]
    populate_array(array, builder.inttoptr(address, array.data.type), shape, strides, item_bytes, None)
    return array._getvalue()


# The instructions of `_primitives`.


def _counter_address(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values) -> ir.Value:
    counters, index = values[:2]
    array = context.make_array(signature.args[0])(context, builder, counters)
    return builder.gep(array.data, [index])


@_intrinsic
def _call(_: object, address: Type, arguments: UniTuple) -> _Intrinsic:
    def write(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values) -> ir.Value:
        function_type = ir.FunctionType(ir.VoidType(), [_WORD] * len(arguments))
        integers = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        builder.call(builder.inttoptr(values[0], function_type.as_pointer()), integers)
        return context.get_dummy_value()

    return numba.none(numba.int64, arguments), write


@_intrinsic
def _atomic_read(_: object, counters: Type, index: Type) -> _Intrinsic:
    def write(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values) -> ir.Value:
        return builder.load_atomic(_counter_address(context, builder, signature, values), "acquire", WORD_BYTES)

    return numba.int64(counters, numba.int64), write


@_intrinsic
def _increment_if(_: object, counters: Type, index: Type, expected: Type) -> _Intrinsic:
    def write(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values) -> ir.Value:
        counter = _counter_address(context, builder, signature, values)
        old = values[2]
        value_and_success = builder.cmpxchg(counter, old, builder.add(old, _WORD(1)), "seq_cst")
        return builder.extract_value(value_and_success, 1)

    return numba.boolean(counters, numba.int64, numba.int64), write


@_intrinsic
def _flush_subnormals(_: object) -> _Intrinsic:
    def write(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values) -> ir.Value:
        return _rounding_mode.flush_subnormals(builder)

    return numba.int64(), write


@_intrinsic
def _restore_subnormals(_: object, setting: Type) -> _Intrinsic:
    def write(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values) -> ir.Value:
        _rounding_mode.write_mode(builder, values[0])
        return context.get_dummy_value()

    return numba.none(numba.int64), write


_INTRINSICS: dict[object, _Untyped] = {
    _primitives.call: _call,
    _primitives.atomic_read: _atomic_read,
    _primitives.increment_if: _increment_if,
    _primitives.flush_subnormals: _flush_subnormals,
    _primitives.restore_subnormals: _restore_subnormals,
}
