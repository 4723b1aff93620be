"""A small writer of LLVM IR text."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from ...ir.graph import DType


class Register(NamedTuple):
    """A typed name or literal. It prints as an instruction's operand."""

    type: str
    name: str

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    @property
    def lanes(self) -> int:
        return int(self.type[1:].split()[0])

    @property
    def element(self) -> str:
        return self.type[:-1].split()[-1] if self.type[0] == "<" else self.type

    def holding(self, element: str) -> str:
        """The type of this shape with another element."""
        return vector(self.lanes, element) if self.type[0] == "<" else element


def vector(lanes: int, element: str) -> str:
    return f"<{lanes} x {element}>"


def element_type(dtype: DType) -> str:
    if dtype.kind == "f":
        return "float" if dtype.itemsize == 4 else "double"
    return "i1" if dtype.kind == "b" else f"i{8 * dtype.itemsize}"


def literal(element: str, number: float) -> Register:
    if element in ("float", "double"):
        return Register(element, "0x" + struct.pack(">d", number).hex())
    return Register(element, str(int(number)))


def literals(element: str, numbers: Sequence[float]) -> Register:
    items = ", ".join(str(literal(element, number)) for number in numbers)
    return Register(vector(len(numbers), element), f"<{items}>")


def _like(model: Register, operand: Register | float) -> Register:
    if isinstance(operand, Register):
        return operand
    scalar = literal(model.element, operand)
    return Register(model.type, f"splat ({scalar})") if model.type[0] == "<" else scalar


def suffix(register: Register) -> str:
    """How an intrinsic's name spells this type."""
    element = {"float": "f32", "double": "f64", "ptr": "p0"}.get(register.element, register.element)
    return f"v{register.lanes}{element}" if register.type[0] == "<" else element


class Function:
    """The body of one function. A second operand may be a Python number."""

    def __init__(self) -> None:
        self._allocations: list[str] = []
        self._lines: list[str] = []
        self._declarations: dict[str, str] = {}
        self._names = 0
        self.block = "entry"

    def text(self, name: str, parameters: Sequence[Register]) -> str:
        head = f"define void @{name}({', '.join(map(str, parameters))}) nounwind {{"
        body = ["entry:", *self._allocations, *self._lines, "  ret void", "}"]
        return "\n".join([*self._declarations.values(), "", head, *body, "", "!0 = !{i32 1}", ""])

    def _fresh(self, prefix: str) -> str:
        self._names += 1
        return f"{prefix}{self._names}"

    def do(self, instruction: str) -> None:
        self._lines.append(f"  {instruction}")

    def let(self, type: str, instruction: str) -> Register:
        result = Register(type, self._fresh("%t"))
        self.do(f"{result.name} = {instruction}")
        return result

    def op(self, opcode: str, a: Register, b: Register | float) -> Register:
        type = a.holding("i1") if "cmp" in opcode else a.type
        return self.let(type, f"{opcode} {a}, {_like(a, b).name}")

    def convert(self, opcode: str, a: Register, element: str) -> Register:
        return self.let(a.holding(element), f"{opcode} {a} to {a.holding(element)}")

    def select(self, condition: Register, a: Register, b: Register | float) -> Register:
        return self.let(a.type, f"select {condition}, {a}, {_like(a, b)}")

    def call(self, type: str, name: str, *args: Register) -> Register:
        self._declarations[name] = f"declare {type} @{name}({', '.join(a.type for a in args)})"
        instruction = f"call {type} @{name}({', '.join(map(str, args))})"
        if type != "void":
            return self.let(type, instruction)
        self.do(instruction)
        return Register(type, "")

    def intrinsic(self, name: str, a: Register, *rest: Register | float) -> Register:
        return self.call(a.type, f"llvm.{name}.{suffix(a)}", a, *(_like(a, x) for x in rest))

    def any(self, flags: Register) -> Register:
        return self.call("i1", f"llvm.vector.reduce.or.{suffix(flags)}", flags)

    def shuffle(self, a: Register, b: Register, picks: Sequence[int | None]) -> Register:
        mask = ", ".join(f"i32 {'poison' if pick is None else pick}" for pick in picks)
        instruction = f"shufflevector {a}, {b}, {vector(len(picks), 'i32')} <{mask}>"
        return self.let(vector(len(picks), a.element), instruction)

    def splat(self, scalar: Register, lanes: int) -> Register:
        type = vector(1, scalar.type)
        single = self.let(type, f"insertelement {type} poison, {scalar}, i32 0")
        return self.shuffle(single, single, [0] * lanes)

    def allocate(self, size: int) -> Register:
        """Stack space, aligned for any vector."""
        pointer = Register("ptr", self._fresh("%stack"))
        self._allocations.append(f"  {pointer.name} = alloca [{size} x i8], align 64")
        return pointer

    def offset(self, pointer: Register, size: Register | int) -> Register:
        """Advance a pointer, or a vector of them, by a number of bytes."""
        step = size if isinstance(size, Register) else literal("i64", size)
        type = step.holding("ptr") if step.type[0] == "<" else pointer.type
        return self.let(type, f"getelementptr i8, {pointer}, {step}")

    def load(self, type: str, pointer: Register) -> Register:
        return self.let(type, f"load {type}, {pointer}, align 1")

    def store(self, value: Register, pointer: Register) -> None:
        self.do(f"store {value}, {pointer}, align 1")

    def _start(self, label: str) -> None:
        self._lines.append(f"{label}:")
        self.block = label

    @contextmanager
    def when(
        self, condition: Register, usual: Sequence[Register] = (), seldom: bool = True
    ) -> Iterator[list[Register]]:
        """An `if`. Change the list inside; afterwards it holds whichever applied."""
        before, then, done = self.block, self._fresh("then"), self._fresh("done")
        unlikely = ', !prof !{!"branch_weights", i32 1, i32 200}'
        self.do(f"br {condition}, label %{then}, label %{done}{unlikely * seldom}")
        self._start(then)
        values = list(usual)
        yield values
        last = self.block
        self.do(f"br label %{done}")
        self._start(done)
        values[:] = [
            self.let(old.type, f"phi {old.type} [{old.name}, %{before}], [{new.name}, %{last}]")
            for old, new in zip(usual, values, strict=True)
        ]

    @contextmanager
    def repeat(self, first: Sequence[Register]) -> Iterator[list[Register]]:
        """A do-while loop. The list holds its variables: set their next values, and append the
        condition for going round again. Afterwards it holds their last values."""
        before, top, done = self.block, self._fresh("loop"), self._fresh("done")
        self.do(f"br label %{top}")
        self._start(top)
        position = len(self._lines)
        variables = [Register(value.type, self._fresh("%t")) for value in first]
        values = list(variables)
        yield values
        self.do(f"br {values.pop()}, label %{top}, label %{done}")
        self._lines[position:position] = [
            f"  {v.name} = phi {v.type} [{old.name}, %{before}], [{new.name}, %{self.block}]"
            for v, old, new in zip(variables, first, values, strict=True)
        ]
        self._start(done)
