"""Generated kernels as text, with no GPU and no data."""

from __future__ import annotations

import importlib
import inspect
import pkgutil
from collections.abc import Hashable
from functools import cache

from .. import formulas
from ..formulas import clips
from ..ir.graph import FLOAT64, INDEX, DType
from ..tracing.operation import AnyOperation, Kind, Operand, Operation, Program, trace
from .cuda import dialects, fold_source, fold_tiles, source, variant
from .layout import Shape, packed_strides, place
from .simd import fold_kernel, fold_launch, jit, kernel
from .simd.variant import Target, choose_variant
from .sweeps import Sweeps
from .views import Layout

_ROWS, _ENTRIES = 1 << 20, 16


@cache
def operations() -> dict[str, AnyOperation]:
    names = [module.name for module in pkgutil.iter_modules(formulas.__path__)]
    modules = [importlib.import_module(f"{formulas.__name__}.{name}") for name in names]
    found = [item for module in modules for item in vars(module).values()]
    return {item.name: item for item in found if isinstance(item, Operation)}


def _stored_as(kind: Kind, dtype: DType) -> DType:
    return {"keeps": FLOAT64, "counts": INDEX}.get(kind.precision, dtype)


def _options(op: AnyOperation, dtype: DType) -> tuple[Hashable, ...]:
    linear = frozenset({clips.LINEAR})
    usual: dict[str, Hashable] = {"axis": -1, "frame": "body", "dtype": dtype}
    usual["modes"] = (linear,) * 3 if op is clips.sample_nodes else linear
    parameters = list(inspect.signature(op.formula).parameters.values())[len(op.kinds) :]
    # The other options that have no default are flags.
    return tuple(usual.get(p.name, False) for p in parameters if p.default is p.empty)


def kernel_source(name: str, backend: str, dtype: DType, target: Target | None = None) -> str:
    """The kernel for an operation with its usual options, on packed and aligned arrays."""
    if name not in operations():
        raise ValueError(
            f"no kernel is named {name!r}; there are {', '.join(sorted(operations()))}"
        )
    if backend == "numpy":
        raise ValueError("the numpy back end generates no kernels; it interprets the formulas")
    op = operations()[name]
    stored = tuple(_stored_as(kind, dtype) for kind in op.kinds.values())
    program = trace(op, stored, dtype, _options(op, dtype))
    generate = _fold_source if program.fold else _map_source
    if backend == "simd":
        return generate(program, target or jit.host_target())
    return generate(program, dialects.NUMBA if backend == "numba-cuda" else dialects.CPP)


def _packed(operand: Operand, batch: Shape) -> Layout:
    shape = (*batch, *[_ENTRIES] * operand.table, *operand.shape)
    return Layout(0, shape, packed_strides(shape, operand.dtype.itemsize), operand.dtype, None, 0)


def _map_source(program: Program, language: Target | dialects.Dialect) -> str:
    layouts = [_packed(operand, (_ROWS,)) for operand in program.operands]
    sizes, placements = place((_ROWS,), program.operands, [(x.shape, x.strides) for x in layouts])
    if isinstance(language, Target):
        swapped, lanes = [False] * len(layouts), language.lanes(program)
        accesses = choose_variant(program, sizes, placements, swapped, lanes)
        return kernel.generate(program, accesses, language)
    modes = variant.choose_variant(program, sizes, placements, [0] * len(layouts))
    return source.generate(program, modes, language)


def _fold_source(program: Program, language: Target | dialects.Dialect) -> str:
    """For many short tracks, which take only one kernel."""
    batch = (_ROWS, _ENTRIES)
    layouts = [_packed(operand, batch) for operand in program.inputs]
    layouts += [_packed(operand, program.result_batch(batch)) for operand in program.outputs]
    (sweep,) = Sweeps(program, batch, layouts, lambda whole, _level: whole.length).in_order
    if isinstance(language, Target):
        accesses = fold_launch.choose_variant(sweep, [False] * len(layouts), runs=1)
        return fold_kernel.generate(program, accesses, language)
    modes = fold_tiles.choose_variant(sweep, ())
    geometry = fold_tiles.geometry(sweep, modes, fold_tiles.choose_tile(sweep, modes))
    return fold_source.generate(program, modes, geometry, language)
