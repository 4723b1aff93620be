"""Generated kernels as text, with no GPU and no data."""

from __future__ import annotations

import importlib
import pkgutil
from functools import cache

from .. import formulas
from ..ir.graph import FLOAT64, INDEX, DType
from ..tracing.operation import AnyOperation, Kind, Operation, trace
from .cuda import dialects, source, variant
from .layout import packed_strides, place
from .simd import jit, kernel
from .simd.variant import Target, choose_variant

_ROWS, _ENTRIES = 1 << 20, 16


@cache
def operations() -> dict[str, AnyOperation]:
    names = [module.name for module in pkgutil.iter_modules(formulas.__path__)]
    modules = [importlib.import_module(f"{formulas.__name__}.{name}") for name in names]
    found = [item for module in modules for item in vars(module).values()]
    return {item.name: item for item in found if isinstance(item, Operation)}


def _stored_as(kind: Kind, dtype: DType) -> DType:
    return {"keeps": FLOAT64, "counts": INDEX}.get(kind.precision, dtype)


def kernel_source(name: str, backend: str, dtype: DType, target: Target | None = None) -> str:
    """The kernel for an operation with its default options, on packed and aligned arrays."""
    if name not in operations():
        raise ValueError(
            f"no kernel is named {name!r}; there are {', '.join(sorted(operations()))}"
        )
    if backend == "numpy":
        raise ValueError("the numpy back end generates no kernels; it interprets the formulas")
    op = operations()[name]
    program = trace(op, tuple(_stored_as(kind, dtype) for kind in op.kinds.values()), dtype)

    layouts = []
    for operand in program.operands:
        shape = (_ROWS, *[_ENTRIES] * operand.table, *operand.shape)
        layouts.append((shape, packed_strides(shape, operand.dtype.itemsize)))
    sizes, placements = place((_ROWS,), program.operands, layouts)
    if backend == "simd":
        target = target or jit.host_target()
        accesses = choose_variant(
            program, sizes, placements, [False] * len(layouts), target.lanes(program)
        )
        return kernel.generate(program, accesses, target)
    modes = variant.choose_variant(program, sizes, placements, [0] * len(layouts))
    return source.generate(
        program, modes, dialects.NUMBA if backend == "numba-cuda" else dialects.CPP
    )
