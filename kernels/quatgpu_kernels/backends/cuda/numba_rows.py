"""The fixed parts of every Numba kernel.

`rows.cuh` is its twin, name for name, and explains the tiles. Kernels take addresses, not Numba
arrays, so they run on any library's memory.
"""

# Numba compiles these functions and infers their types; Python's annotations do not describe them.
# mypy: disable-error-code="untyped-decorator"

from __future__ import annotations

import math
from collections.abc import Callable
from math import copysign, sqrt
from typing import Any

import numpy as np
from llvmlite import ir
from numba import cuda
from numba.cuda import types
from numba.cuda.extending import intrinsic

float32, float64 = types.float32, types.float64
int8, int16, int32, int64 = types.int8, types.int16, types.int32, types.int64
uint8, uint16, uint32, uint64 = types.uint8, types.uint16, types.uint32, types.uint64
UNBOUNDED, NOT_A_NUMBER = math.inf, math.nan

helper = cuda.jit(device=True, forceinline=True)


def _lowered(signature: Any, emit: Callable[..., Any]) -> Any:
    """What an intrinsic returns, given `emit(builder, *arguments)`."""
    return signature, lambda _context, builder, _signature, args: emit(builder, *args)


def _call(builder: Any, name: str, *args: Any) -> Any:
    type = ir.FunctionType(args[0].type, [arg.type for arg in args])
    function = builder.module.globals.get(name) or ir.Function(builder.module, type, name)
    return builder.call(function, args)


@intrinsic
def global_pointer(_typing: Any, address: Any, element: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        type = context.get_value_type(element.instance_type)
        in_global = builder.inttoptr(args[0], type.as_pointer(1))
        return builder.addrspacecast(in_global, type.as_pointer())

    return types.CPointer(element.instance_type)(address, element), emit


@intrinsic
def first_element(_typing: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def advanced(_typing: Any, data: Any, _by: Any) -> Any:
    return _lowered(data(data, int64), lambda builder, pointer, by: builder.gep(pointer, [by]))


def _chunk_length(data: Any) -> int:
    return int(128 // data.dtype.bitwidth)


@intrinsic
def chunk_length(_typing: Any, data: Any) -> Any:
    return _lowered(int64(data), lambda _builder, _: ir.IntType(64)(_chunk_length(data)))


def _chunk_pointer(builder: Any, data: Any, pointer: Any, at: Any) -> Any:
    type = ir.VectorType(pointer.type.pointee, _chunk_length(data))
    return builder.bitcast(builder.gep(pointer, [at]), type.as_pointer())


@intrinsic
def load_chunk_if(_typing: Any, _wanted: Any, data: Any, _at: Any) -> Any:
    def emit(builder: Any, wanted: Any, pointer: Any, at: Any) -> Any:
        chunk, before = _chunk_pointer(builder, data, pointer, at), builder.block
        with builder.if_then(wanted):
            loaded, inside = builder.load(chunk, align=16), builder.block
        vector = builder.phi(loaded.type)
        vector.add_incoming(loaded.type(None), before)
        vector.add_incoming(loaded, inside)
        items = ir.ArrayType(loaded.type.element, loaded.type.count)(None)
        for i in range(loaded.type.count):
            items = builder.insert_value(
                items, builder.extract_element(vector, ir.IntType(32)(i)), i
            )
        return items

    return _lowered(
        types.UniTuple(data.dtype, _chunk_length(data))(types.boolean, data, int64), emit
    )


@intrinsic
def store_chunk(_typing: Any, data: Any, _at: Any, _items: Any) -> Any:
    def emit(builder: Any, pointer: Any, at: Any, items: Any) -> None:
        chunk = _chunk_pointer(builder, data, pointer, at)
        vector = chunk.type.pointee(None)
        for i in range(_chunk_length(data)):
            vector = builder.insert_element(
                vector, builder.extract_value(items, i), ir.IntType(32)(i)
            )
        builder.store(vector, chunk, align=16)

    return _lowered(types.void(data, int64, types.UniTuple(data.dtype, _chunk_length(data))), emit)


@intrinsic
def lead_of(_typing: Any, data: Any) -> Any:
    def emit(builder: Any, pointer: Any) -> Any:
        word = ir.IntType(64)
        in_sector = builder.and_(builder.ptrtoint(pointer, word), word(31))
        return builder.udiv(in_sector, word(data.dtype.bitwidth // 8))

    return _lowered(int64(data), emit)


@helper
def first_row() -> Any:
    return int64(cuda.blockIdx.x) * cuda.blockDim.x


@helper
def this_row() -> Any:
    return first_row() + cuda.threadIdx.x


@helper
def rows_here(rows: int, block: int) -> Any:
    return min(rows - first_row(), block)


@intrinsic
def divided(_typing: Any, _n: Any, _factor: Any, _shift: Any) -> Any:
    def emit(builder: Any, n: Any, factor: Any, shift: Any) -> Any:
        return builder.lshr(_call(builder, "__nv_umul64hi", n, factor), shift)

    return _lowered(int64(int64, int64, int64), emit)


@helper
def load_chunk(data: Any, at: int) -> Any:
    return load_chunk_if(True, data, at)


@helper
def place_in_tile(data: Any, size: int) -> Any:
    return lead_of(data) + cuda.threadIdx.x * size


@helper
def move_run(to: Any, source: Any, lead: int, size: int, rows: int, block: int) -> None:
    length = chunk_length(source)
    end = lead + size * rows_here(rows, block)
    for sweep in range(quotient(size, length) + 1):
        at = (sweep * block + cuda.threadIdx.x) * length
        if lead <= at and at + length <= end:
            store_chunk(to, at, load_chunk(source, at))
        elif at < end:
            for i in range(length):
                if lead <= at + i < end:
                    to[at + i] = source[at + i]


@helper
def fill_tile(tile: Any, data: Any, size: int, rows: int, block: int) -> None:
    lead = lead_of(data)
    move_run(tile, advanced(data, first_row() * size - lead), lead, size, rows, block)


@helper
def drain_tile(tile: Any, data: Any, size: int, rows: int, block: int) -> None:
    lead = lead_of(data)
    move_run(advanced(data, first_row() * size - lead), tile, lead, size, rows, block)


@helper
def place_in_padded(size: int) -> Any:
    return cuda.threadIdx.x * (size | 1)


@intrinsic
def row_of(_typing: Any, _at: Any, _size: Any) -> Any:
    """Within a block, so in 32 bits."""
    return _lowered(uint32(uint32, uint32), lambda builder, at, size: builder.udiv(at, size))


@helper
def fill_padded(tile: Any, data: Any, size: int, stride: int, rows: int, block: int) -> None:
    last, first = size * rows_here(rows, block) - 1, advanced(data, first_row() * stride)
    for sweep in range(size):
        at = sweep * block + cuda.threadIdx.x
        source = min(at, last)
        number = first[source + row_of(source, size) * (stride - size)]
        tile[at + row_of(at, size) * (~size & 1)] = number


@helper
def fill_cyclic(
    tile: Any, data: Any, size: int, period: int, factor: int, shift: int, block: int
) -> None:
    start, end = size * (first_row() - divided(first_row(), factor, shift) * period), size * period
    for sweep in range(size):
        at = sweep * block + cuda.threadIdx.x
        source = start + at
        tile[at + row_of(at, size) * (~size & 1)] = data[where(source < end, source, source - end)]


@helper
def drain_padded(tile: Any, data: Any, size: int, stride: int, rows: int, block: int) -> None:
    last, first = size * rows_here(rows, block) - 1, advanced(data, first_row() * stride)
    for sweep in range(size):
        at = sweep * block + cuda.threadIdx.x
        if at <= last:
            row = row_of(at, size)
            first[at + row * (stride - size)] = tile[at + row * (~size & 1)]


@intrinsic
def quotient(_typing: Any, _a: Any, _b: Any) -> Any:
    """Python's // would pay for negative numbers and for zero."""
    return _lowered(int64(int64, int64), lambda builder, a, b: builder.udiv(a, b))


@intrinsic
def where(typing: Any, _condition: Any, a: Any, b: Any) -> Any:
    type = typing.unify_types(types.unliteral(a), types.unliteral(b))
    return _lowered(type(types.boolean, type, type), lambda builder, *args: builder.select(*args))


def _libdevice(x: Any, single: str, double: str) -> str:
    return f"__nv_{single if x == float32 else double}"


@intrinsic
def rint(_typing: Any, x: Any) -> Any:
    return _lowered(x(x), lambda builder, a: _call(builder, _libdevice(x, "rintf", "rint"), a))


@intrinsic
def product(_typing: Any, x: Any, _y: Any) -> Any:
    name = _libdevice(x, "fmul_rn", "dmul_rn")
    return _lowered(x(x, x), lambda builder, a, b: _call(builder, name, a, b))


@helper
def product_error(a: Any, b: Any) -> Any:
    return cuda.fma(a, b, -product(a, b))


@intrinsic
def bits_of(_typing: Any, _x: Any) -> Any:
    return _lowered(int64(float64), lambda builder, x: builder.bitcast(x, ir.IntType(64)))


@intrinsic
def exponent(_typing: Any, x: Any) -> Any:
    info, word = np.finfo(x.name), ir.IntType(x.bitwidth)

    def emit(builder: Any, number: Any) -> Any:
        shifted = builder.lshr(builder.bitcast(number, word), word(info.nmant))
        field = builder.and_(shifted, word(2 * info.maxexp - 1))
        return builder.sitofp(builder.sub(field, word(info.maxexp - 1)), number.type)

    return _lowered(x(x), emit)


@intrinsic
def power_of_two(_typing: Any, n: Any) -> Any:
    info, word = np.finfo(n.name), ir.IntType(n.bitwidth)

    def emit(builder: Any, number: Any) -> Any:
        field = builder.add(builder.fptosi(number, word), word(info.maxexp - 1))
        return builder.bitcast(builder.shl(field, word(info.nmant)), number.type)

    return _lowered(n(n), emit)


# Generated kernels import all of these.
__all__ = [
    "NOT_A_NUMBER",
    "UNBOUNDED",
    "bits_of",
    "copysign",
    "cuda",
    "divided",
    "drain_padded",
    "drain_tile",
    "exponent",
    "fill_cyclic",
    "fill_padded",
    "fill_tile",
    "first_element",
    "float32",
    "float64",
    "global_pointer",
    "helper",
    "int8",
    "int16",
    "int32",
    "int64",
    "load_chunk",
    "load_chunk_if",
    "place_in_padded",
    "place_in_tile",
    "power_of_two",
    "product",
    "product_error",
    "quotient",
    "rint",
    "sqrt",
    "store_chunk",
    "this_row",
    "uint8",
    "uint16",
    "uint32",
    "uint64",
    "where",
]  # fmt: skip
