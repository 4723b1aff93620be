"""A formula as readable statements, in either dialect."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

from ...ir.graph import DType, Value, branch_parts, loop_parts
from ...ir.passes import Step, schedule, walk
from .dialects import Dialect

# How tightly an expression binds. Anything LOOSE is bracketed inside any other operator.
_LOOSE, _SUM, _PRODUCT, _ATOM = range(4)
_OPERATORS = {
    "add": ("{} + {}", _SUM),
    "sub": ("{} - {}", _SUM),
    "mul": ("{} * {}", _PRODUCT),
    "div": ("{} / {}", _PRODUCT),
    "neg": ("-{}", _PRODUCT),
    "lt": ("{} < {}", _LOOSE),
    "le": ("{} <= {}", _LOOSE),
    "eq": ("{} == {}", _LOOSE),
    "halve": ("{} >> 1", _LOOSE),
}
_LONGEST_INLINE = 36


class _Expression(NamedTuple):
    text: str
    binding: int

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


class Printer:
    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect
        self.lines: list[str] = []
        self._depth = 0
        self._names = (f"x{i}" for i in count())
        self._expressions: dict[Value, _Expression] = {}
        self._named: dict[str, str] = {}
        self._results: dict[Value, list[str]] = {}
        self._uses: Counter[Value] = Counter()

    def form(self, form: str, dtype: DType | None = None, **fields: object) -> str:
        type = "auto" if dtype is None else self.dialect.types[dtype.name]
        return self.dialect.forms[form].format(type=type, **fields)

    def line(self, form: str, dtype: DType | None = None, **fields: object) -> None:
        if text := self.form(form, dtype, **fields):
            self.lines.append("    " * self._depth + text)

    @contextmanager
    def block(self, form: str, **fields: object) -> Iterator[None]:
        self.line(form, None, **fields)
        self._depth += 1
        outside, self._named = self._named, dict(self._named)
        yield
        self._depth -= 1
        self._named = outside
        self.line("end")

    def named(self, text: str) -> str:
        """A name for this expression, which is computed only where it is first asked for."""
        if text not in self._named:
            self._named[text] = next(self._names)
            self.line("let", name=self._named[text], value=text)
        return self._named[text]

    def formula(
        self,
        results: Sequence[Value],
        read: Callable[..., str],
        known: Callable[[int, str], None] = lambda _index, _name: None,
    ) -> list[str]:
        """Print the statements, and return a name for each result.

        `read(value, *arguments)` spells the nodes that come from memory. `known(index, name)` is
        called right after the statement that gives that result.
        """
        self._read = read
        self._uses.update(arg for value in walk(results) for arg in value.args)
        self._uses.update([*results, *results])
        indices = defaultdict(list)
        for index, result in enumerate(results):
            indices[result].append(index)
        for step in schedule(results):
            self._steps([step])
            for index in indices.get(step.value, ()):
                known(index, self._expressions[step.value].text)
        return [self._expressions[result].text for result in results]

    def _steps(self, steps: Sequence[Step]) -> None:
        for value, body in steps:
            if value.op == "branch":
                condition, slow, usual = branch_parts(value)
                self._results[value] = self._variables(usual)
                with self.block("if", value=self._expressions[condition].text):
                    self._update(self._results[value], body, slow)
            elif value.op == "loop":
                carried, first, following = loop_parts(value)
                names = self._results[value] = self._variables(first)
                with self.block("while", value=names[0]):
                    for variable, name in zip(carried, names):
                        self._bind(variable, name)
                    self._update(names, body, following)
            elif value.op == "result":
                name = self._results[value.args[0]][value.data]
                self._expressions[value] = _Expression(name, _ATOM)
            else:
                expression = self._expressions[value] = self._expression(value)
                shared = self._uses[value] > 1 and value.op != "constant"
                # Reading every input before any store is what makes `out` safe as an input.
                if shared or value.op == "input" or len(expression.text) > _LONGEST_INLINE:
                    self._bind(value, expression.text)

    def _bind(self, value: Value, text: str) -> None:
        name = f"{value.data[0]}_{value.data[1]}" if value.op == "input" else next(self._names)
        self.line("let", value.dtype, name=name, value=text)
        self._expressions[value] = _Expression(name, _ATOM)

    def _variables(self, values: Sequence[Value]) -> list[str]:
        names = [next(self._names) for _ in values]
        for name, value in zip(names, values):
            self.line("variable", value.dtype, name=name, value=self._expressions[value].text)
        return names

    def _update(self, names: Sequence[str], body: Sequence[Step], values: Sequence[Value]) -> None:
        self._steps(body)
        for name, value in zip(names, values):
            self.line("assign", name=name, value=self._expressions[value].text)

    def _expression(self, value: Value) -> _Expression:
        op, args = value.op, [self._expressions[arg] for arg in value.args]
        if op == "constant":
            text = self._literal(value)
            return _Expression(text, _PRODUCT if text[0] == "-" else _ATOM)
        if op in ("input", "gather", "length"):
            return _Expression(self._read(value, *(arg.within(_ATOM) for arg in args)), _ATOM)
        if op == "cast":
            return _Expression(self.form("cast", value.dtype, value=args[0].text), _ATOM)
        default = (f"{op}({', '.join(['{}'] * len(args))})", _LOOSE)
        template, binding = _OPERATORS.get(op, default)
        template = self.dialect.forms.get(op, template)
        if template.endswith(")"):
            return _Expression(template.format(*(arg.text for arg in args)), _ATOM)
        # Floating-point sums and products do not regroup, so the right side keeps its brackets.
        right = _ATOM if len(args) == 1 else binding + 1
        texts = [arg.within(max(binding, _SUM)) for arg in args[:-1]] + [args[-1].within(right)]
        return _Expression(template.format(*texts), binding)

    def _literal(self, value: Value) -> str:
        number, form = value.data, f"literal_{value.dtype.name}"
        if not math.isfinite(number):
            special = "NOT_A_NUMBER" if math.isnan(number) else "-" * (number < 0) + "UNBOUNDED"
            return self.form("cast", value.dtype, value=special)
        form = form if form in self.dialect.forms else "cast"
        return self.form(form, value.dtype, value=str(value.dtype.type(number)))
