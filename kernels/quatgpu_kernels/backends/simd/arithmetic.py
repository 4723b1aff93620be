"""The graph's ops as vector instructions, one row to a lane."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...ir.graph import Value, branch_parts, loop_parts
from ...ir.passes import Step
from .ir import Function, Register, element_type, literal, vector
from .memory import Array
from .merge import merged

# The instruction for floats, and for integers or truth values.
_BINARY = {
    "add": ("fadd", "add"),
    "sub": ("fsub", "sub"),
    "mul": ("fmul", "mul"),
    "product": ("fmul", "mul"),
    "div": ("fdiv", "sdiv"),
    "lt": ("fcmp olt", "icmp slt"),
    "le": ("fcmp ole", "icmp sle"),
    "eq": ("fcmp oeq", "icmp eq"),
    "and": ("and", "and"),
    "or": ("or", "or"),
}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "rint": "rint", "copysign": "copysign"}


class Arithmetic:
    """Emits steps. `read` supplies the nodes that come from memory."""

    def __init__(
        self, f: Function, lanes: int, read: Callable[[Value, list[Register]], Register]
    ) -> None:
        self.f, self.lanes, self.read = f, lanes, read
        self.registers: dict[Value, Register] = {}
        #: The kernel's operands by name, if a formula may read tables.
        self.tables: Mapping[str, Array] = {}
        self._results: dict[Value, list[Register]] = {}

    def emit(self, steps: Sequence[Step]) -> None:
        for value, body in steps:
            if value.op == "branch":
                self._results[value] = self._branch(value, body)
            elif value.op == "loop":
                self._results[value] = merged(self, value, body) or self.loop(value, body)
            elif value.op == "result":
                self.registers[value] = self._results[value.args[0]][value.data]
            else:
                self.registers[value] = self._compute(value, self.get(value.args))

    def get(self, values: Sequence[Value]) -> list[Register]:
        return [self.registers[value] for value in values]

    def _branch(self, value: Value, body: Sequence[Step]) -> list[Register]:
        condition, slow, usual = branch_parts(value)
        rows = self.registers[condition]
        with self.f.when(self.f.any(rows), self.get(usual)) as chosen:
            self.emit(body)
            chosen[:] = [self.f.select(rows, a, b) for a, b in zip(self.get(slow), chosen)]
        return chosen

    def loop(self, value: Value, body: Sequence[Step]) -> list[Register]:
        carried, first, following = loop_parts(value)
        with self.f.repeat(self.get(first)) as state:
            self.registers.update(zip(carried, state))
            self.emit(body)
            # A finished row keeps its state while its neighbours go on.
            state[:] = [self.f.select(state[0], a, b) for a, b in zip(self.get(following), state)]
            state.append(self.f.any(state[0]))
        return state

    def _compute(self, value: Value, args: list[Register]) -> Register:
        f, op, element = self.f, value.op, element_type(value.dtype)
        is_float = bool(args) and value.args[0].dtype.kind == "f"
        if op in ("add", "sub") and is_float and any(arg.op == "mul" for arg in value.args):
            return self._fused(value)
        if op in _BINARY:
            return f.op(_BINARY[op][not is_float], *args)
        if op in _INTRINSICS:
            return f.intrinsic(_INTRINSICS[op], *args)
        match op:
            case "constant":
                return Register(
                    vector(self.lanes, element), f"splat ({literal(element, value.data)})"
                )
            case "neg":
                return self._negated(args[0]) if is_float else f.op("mul", args[0], -1)
            case "not":
                return f.op("xor", args[0], 1)
            case "halve":
                return f.op("ashr", args[0], 1)
            case "where":
                return f.select(*args)
            case "cast":
                return self._cast(value, args[0])
            case "product_error":
                return f.intrinsic("fma", *args, self._negated(f.op("fmul", *args)))
            case "exponent" | "power_of_two":
                return self._exponent_field(value, args[0])
        return self.read(value, args)

    def _negated(self, x: Register) -> Register:
        return self.f.let(x.type, f"fneg {x}")

    def _fused(self, value: Value) -> Register:
        """Fusing here, not in LLVM, makes every variant of a kernel round alike."""
        left, right = value.args
        a, b, c = self.get((*left.args, right) if left.op == "mul" else (*right.args, left))
        if value.op == "sub":
            a, c = (a, self._negated(c)) if left.op == "mul" else (self._negated(a), c)
        return self.f.intrinsic("fmuladd", a, b, c)

    def _cast(self, value: Value, x: Register) -> Register:
        source, target = value.args[0].dtype, value.dtype
        element = element_type(target)
        if source.kind == "f" and target.kind == "f":
            opcode = "fpext" if target.itemsize > source.itemsize else "fptrunc"
        elif source.kind == "f":
            whole = self.f.convert("fptosi", x, element)
            return self.f.let(whole.type, f"freeze {whole}")
        elif target.kind == "f":
            opcode = "sitofp" if source.kind == "i" else "uitofp"
        elif source.itemsize == target.itemsize:
            return x
        else:
            opcode = "sext" if source.kind == "i" else "zext"
        return self.f.convert(opcode, x, element)

    def _exponent_field(self, value: Value, x: Register) -> Register:
        # Beside 2^nmant a whole number sits in a float's lowest bits, so no conversion is needed.
        f, info = self.f, np.finfo(value.dtype)
        integer, biased = f"i{info.bits}", 2.0**info.nmant + info.maxexp - 1
        if value.op == "power_of_two":
            bits = f.op("shl", f.convert("bitcast", f.op("fadd", x, biased), integer), info.nmant)
            return f.convert("bitcast", bits, x.element)
        field = f.op("lshr", f.convert("bitcast", f.intrinsic("fabs", x), integer), info.nmant)
        bits = f.op("or", field, (info.nmant + info.maxexp - 1) << info.nmant)
        return f.op("fsub", f.convert("bitcast", bits, x.element), biased)
