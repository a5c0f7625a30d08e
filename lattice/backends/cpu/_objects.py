"""From LLVM's text to machine code for this processor, by way of the cache."""

from collections.abc import Callable
from functools import cache

import llvmlite.binding as llvm

from lattice import _cache

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()

_engines: list[llvm.ExecutionEngine] = []  # they own the code


@cache
def processor() -> tuple[str, str]:
    """Name and features of this CPU."""
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def has_avx512() -> bool:
    return "+avx512dq" in processor()[1]


def loaded(key: str, source: Callable[[], str]) -> Callable[[str], int]:
    """Gives the address of each function in `source()`, which is called only if the cache has nothing for `key`."""
    code = _cache.cached(f"{key} {llvm.get_process_triple()} {processor()}", lambda: _object_code(source()))
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return engine.get_function_address


def _object_code(source: str) -> bytes:
    return _machine().emit_object(llvm.parse_assembly(source))


def _machine() -> llvm.TargetMachine:
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(*processor(), opt=3, reloc=relocation, jit=True)
