"""PTX's register instructions, on NumPy arrays with one element for each thread."""

import operator
from functools import cache

import numpy as np

_KNOWN_MODIFIERS = {"rn", "rni", "rzi", "ftz", "lo", "hi", "wide", "to", "global"}
_SIMPLE = {
    "mov": lambda a: a,
    "cvta": lambda a: a,
    "add": operator.add,
    "sub": operator.sub,
    "neg": operator.neg,
    "abs": np.abs,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": operator.invert,
    "min": np.fmin,
    "max": np.fmax,
    "sqrt": np.sqrt,
    "rcp": np.reciprocal,
    "rem": np.fmod,
    "copysign": lambda sign, size: np.copysign(size, sign),
    "div": lambda a, b: a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b,
    "fma": lambda a, b, c: _fused_multiply_add()(a, b, c),
}
_ORDERED = {
    "eq": operator.eq,
    "ne": lambda a, b: (a < b) | (a > b),
    "lt": operator.lt,
    "le": operator.le,
    "gt": operator.gt,
    "ge": operator.ge,
    "num": lambda a, b: (a == a) & (b == b),
}
_OPPOSITES = {
    "neu": "eq",
    "equ": "ne",
    "geu": "lt",
    "gtu": "le",
    "leu": "gt",
    "ltu": "ge",
    "nan": "num",
}
_UNSIGNED = {"lo": "lt", "ls": "le", "hi": "gt", "hs": "ge"}


@cache
def dtype_of(name):
    if name == "pred":
        return np.dtype(bool)
    return np.dtype({"b": "u", "s": "i"}.get(name[0], name[0]) + str(int(name[1:]) // 8))


@cache
def _fused_multiply_add():
    import numba
    from numba.extending import intrinsic

    @intrinsic
    def fma(_typing, a, b, c):
        return a(a, b, c), lambda _context, builder, _signature, args: builder.fma(*args)

    return numba.vectorize(["f4(f4, f4, f4)", "f8(f8, f8, f8)"])(lambda a, b, c: fma(a, b, c))


def _flushed(x):
    return (
        np.where(np.abs(x) < 2.0**-126, np.copysign(x.dtype.type(0), x), x)
        if x.dtype == "f4"
        else x
    )


def execute(instruction, get, put):
    """`get(operand, type)` reads and `put(operand, array)` writes. What is unknown raises."""
    opcode, modifiers, (target, *sources) = (
        instruction.opcode,
        instruction.modifiers,
        instruction.operands,
    )
    type = instruction.types[-1]
    if set(modifiers[opcode == "setp" :]) - _KNOWN_MODIFIERS - set(instruction.types):
        raise NotImplementedError(f"PTX {instruction}")
    flush = _flushed if "ftz" in modifiers else lambda x: x

    def read(i, as_type=type):
        return flush(get(sources[i], as_type))

    if opcode == "mov" and isinstance(target, list):
        half = int(type[1:]) // len(target)
        for i, part in enumerate(target):
            put(part, (read(0) >> half * i).astype(f"u{half // 8}"))
        return
    if opcode == "mov" and isinstance(sources[0], list):
        half = int(type[1:]) // len(sources[0])
        parts = [get(part, f"b{half}").astype(dtype_of(type)) for part in sources[0]]
        result = sum(part << half * i for i, part in enumerate(parts))
    elif opcode in _SIMPLE:
        result = _SIMPLE[opcode](*map(read, range(len(sources))))
    elif opcode in ("mul", "mad"):
        result = _multiply(read(0), read(1), modifiers)
        if opcode == "mad":
            result = result + read(2, f"{type[0]}{8 * result.itemsize}")
    elif opcode == "setp" and len(sources) == 2:
        test = _UNSIGNED.get(modifiers[0], modifiers[0])
        result = _ORDERED[_OPPOSITES.get(test, test)](read(0), read(1)) ^ (test in _OPPOSITES)
    elif opcode == "selp":
        result = np.where(read(2, "pred"), read(0), read(1))
    elif opcode in ("shl", "shr"):
        by = np.minimum(read(1, "u32"), 64).astype(dtype_of(type))
        result = read(0) << by if opcode == "shl" else read(0) >> by
    elif opcode == "bfe" and type[0] == "u":
        start, length = (read(i, "u32").astype(dtype_of(type)) for i in (1, 2))
        result = read(0) >> start & (1 << length) - 1
    elif opcode == "bfi":
        start, length = (read(i, "u32").astype(dtype_of(type)) for i in (2, 3))
        field = (1 << length) - 1 << start
        result = read(1) & ~field | read(0) << start & field
    elif opcode == "popc":
        result = np.bitwise_count(read(0)).astype("u4")
    elif opcode == "cvt":
        result = _convert(read(0), dtype_of(instruction.types[0]), modifiers)
    else:
        raise NotImplementedError(f"PTX {instruction}")
    put(target, flush(result))


def _multiply(a, b, modifiers):
    if "wide" not in modifiers and "hi" not in modifiers:
        return a * b
    wide = f"{a.dtype.kind}{2 * a.itemsize}" if a.itemsize < 8 else object
    full = a.astype(wide) * b.astype(wide)
    return full if "wide" in modifiers else (full >> 8 * a.itemsize).astype(a.dtype)


def _convert(x, dtype, modifiers):
    x = np.rint(x) if "rni" in modifiers else np.trunc(x) if "rzi" in modifiers else x
    if x.dtype.kind == "f" and dtype.kind != "f":  # It saturates, and NaN gives 0.
        info = np.iinfo(dtype)
        return np.where(x >= info.max, info.max, np.fmax(np.nan_to_num(x), info.min).astype(dtype))
    return x.astype(dtype)
