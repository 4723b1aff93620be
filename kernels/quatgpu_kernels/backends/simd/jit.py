"""LLVM IR to machine code, through llvmlite."""

from __future__ import annotations

import ctypes
import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

from .variant import Target

Kernel = Callable[[bytes, bytes, int, int], None]
_SIGNATURE = ctypes.CFUNCTYPE(
    None, ctypes.c_char_p, ctypes.c_char_p, ctypes.c_int64, ctypes.c_int64
)

# A child forked in the middle of a compilation would inherit LLVM's locks, held for ever.
_compiling = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling._at_fork_reinit,  # type: ignore[attr-defined]
    )


@cache
def _llvm() -> Any:
    with _compiling:
        import llvmlite.binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
    return llvm


@cache
def host_target() -> Target:
    llvm = _llvm()
    with _compiling:
        features, triple = llvm.get_host_cpu_features(), llvm.get_process_triple()
        cpu = llvm.get_host_cpu_name()
    vector_bytes = 64 if features.get("avx512f") else 32 if features.get("avx") else 16
    has_fma = features.get("fma", triple.startswith(("aarch64", "arm64")))
    return Target(triple, cpu, features.flatten(), vector_bytes, has_fma)


def _parse(source: str, target: Target) -> tuple[Any, Any]:
    llvm = _llvm()
    machine = llvm.Target.from_triple(target.triple).create_target_machine(
        cpu=target.cpu, features=target.features, opt=2, jit=True
    )
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = target.triple, str(machine.target_data)
    module.verify()
    return module, machine


def compile_kernel(source: str, target: Target) -> Kernel:
    """A function that runs the kernel without the GIL."""
    with _compiling:
        engine = _llvm().create_mcjit_compiler(*_parse(source, target))
        engine.finalize_object()
        kernel = _SIGNATURE(engine.get_function_address("kernel"))
    kernel.engine = engine  # type: ignore[attr-defined]  # It owns the machine code.
    return kernel


def assembly(source: str, target: Target) -> str:
    """The kernel as assembly, for any processor that LLVM knows."""
    with _compiling:
        _llvm().initialize_all_targets()
        _llvm().initialize_all_asmprinters()
        module, machine = _parse(source, target)
        return str(machine.emit_assembly(module))
