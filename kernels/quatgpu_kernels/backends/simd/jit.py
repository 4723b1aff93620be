"""LLVM IR to machine code, through llvmlite and the kernel cache."""

from __future__ import annotations

import ctypes
import mmap
import os
import threading
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .. import cache as kernel_cache
from ..protocol import CompileError
from .entry import DATA_OFFSET
from .variant import Target

#: It takes the address of the arrays' pointers, the geometry, and the first and the last row.
Kernel = Callable[[int, bytes, int, int], None]
#: Where a tuple keeps the pointers to its items.
ITEMS_OFFSET = tuple.__basicsize__

_SIGNATURE = ctypes.CFUNCTYPE(
    None, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_int64, ctypes.c_int64
)
# LLVM aborts the process when it runs out of memory, so this much must be free before it starts.
_ROOM_TO_COMPILE, _ROOM_TO_LOAD = 96 << 20, 8 << 20

Result = TypeVar("Result")

# A child forked in the middle of a compilation would inherit LLVM's locks, held for ever.
_compiling = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling._at_fork_reinit,  # type: ignore[attr-defined]
    )


def _undisturbed(work: Callable[[], Result]) -> Result:
    """Run LLVM where no signal handler does, so that its failures are told from a caller's timeout.

    In the main thread, a handler's exception could also be lost in one of llvmlite's finalizers.
    """
    results: list[Result] = []
    errors: list[Exception] = []

    def attempt() -> None:
        try:
            with _compiling:
                results.append(work())
        except Exception as error:  # A broken installation can raise anything.
            errors.append(error)

    thread = threading.Thread(target=attempt, name="quatgpu compiler")
    try:
        thread.start()
    except RuntimeError:  # No thread can start, as while the interpreter exits.
        attempt()
    else:
        thread.join()
    if results:
        return results[0]
    if isinstance(errors[0], MemoryError):
        raise errors[0]
    raise CompileError(f"{type(errors[0]).__name__}: {errors[0]}") from errors[0]


def _require_room(size: int) -> None:
    try:
        mmap.mmap(-1, size, access=mmap.ACCESS_COPY).close()
    except OSError:
        raise MemoryError(
            f"a new kernel needs {size >> 20} MB of free memory for a moment"
        ) from None


@cache
def _llvm() -> Any:
    _require_room(_ROOM_TO_COMPILE)
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


def _find_host() -> Target:
    probe = (np.empty(1),)
    array = ctypes.c_void_p.from_address(id(probe) + ITEMS_OFFSET).value
    if array != id(probe[0]) or (
        ctypes.c_void_p.from_address(array + DATA_OFFSET).value != probe[0].ctypes.data
    ):
        raise RuntimeError("this Python or NumPy lays its objects out in an unknown way")
    llvm = _llvm()
    features, triple = llvm.get_host_cpu_features(), llvm.get_process_triple()
    vector_bytes = 64 if features.get("avx512f") else 32 if features.get("avx") else 16
    has_fma = features.get("fma", triple.startswith(("aarch64", "arm64")))
    return Target(triple, llvm.get_host_cpu_name(), features.flatten(), vector_bytes, has_fma)


@cache
def host_target() -> Target:
    return _undisturbed(_find_host)


def _new_machine(target: Target) -> Any:
    family = _llvm().Target.from_triple(target.triple)
    return family.create_target_machine(cpu=target.cpu, features=target.features, opt=2, jit=True)


_machine = cache(_new_machine)


def _parse(source: str, target: Target, context: Any) -> Any:
    """A context keeps every constant that it has seen, so each kernel has its own."""
    module = _llvm().parse_assembly(source, context)
    module.triple, module.data_layout = target.triple, str(_machine(target).target_data)
    module.verify()
    return module


class Compiler(NamedTuple):
    target: Target

    def identity(self) -> str:
        return f"LLVM {_llvm().llvm_version_info} {self.target}"

    def compile(self, source: str, name: str) -> bytes:
        _require_room(_ROOM_TO_COMPILE)
        with _llvm().create_context() as context, _parse(source, self.target, context) as module:
            return bytes(_machine(self.target).emit_object(module))

    def load(self, image: bytes, name: str) -> Kernel:
        """A function that runs without the GIL."""
        _require_room(_ROOM_TO_LOAD)
        llvm = _llvm()
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _new_machine(self.target))
        engine.add_object_file(llvm.ObjectFileRef.from_data(image))
        engine.finalize_object()
        function = _SIGNATURE(engine.get_function_address(name))
        # The engine owns the machine code, and reads the image when it frees that.
        function.owners = engine, image  # type: ignore[attr-defined]
        return function


def kernel(key: Hashable, source: Callable[[], str]) -> Kernel:
    """The function named "kernel" in this source, for this processor."""
    compiler = Compiler(host_target())
    found: Kernel | None = kernel_cache.loaded.get((compiler, key))  # type: ignore[assignment]
    return found or _undisturbed(
        lambda: kernel_cache.kernel(compiler, (compiler, key), source, "kernel")
    )


def assembly(source: str, target: Target) -> str:
    """The kernel as assembly, for any processor that LLVM knows."""
    with _compiling:
        _llvm().initialize_all_targets()
        _llvm().initialize_all_asmprinters()
        with _llvm().create_context() as context, _parse(source, target, context) as module:
            return str(_machine(target).emit_assembly(module))
