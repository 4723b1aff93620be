"""The public interface as lines of text: `python -m tests.released.record > interface.txt`.

Run it at each release. A line that has been released must hold in every later version.
"""

import argparse
import contextlib
import importlib
import inspect
import io
import pkgutil
import re
from unittest import mock

import quatgpu
from quatgpu._cli import main


def _parameters(name, function):
    yield name
    with contextlib.suppress(ValueError):  # A class that is written in C has no signature.
        parameters = [
            p for p in inspect.signature(function).parameters.values() if p.name != "self"
        ]
        for place, p in enumerate(parameters):
            if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
                way = {p.KEYWORD_ONLY: "keyword", p.POSITIONAL_ONLY: f"only {place}"}.get(
                    p.kind, place
                )
                default = " is required" if p.default is p.empty else f" = {p.default!r}"
                yield f"{name}: {p.name} ({way}){default}"


def _members(name, cls):
    for key in dir(cls):
        owner = next((base for base in cls.__mro__ if key in vars(base)), object)
        is_own = owner.__module__.startswith("quatgpu")
        member = getattr(cls, key, None)
        if (
            is_own
            and inspect.isroutine(member)
            and callable(member)
            and not re.match(r"_[^_]|__(new|\w+state|reduce)__", key)
        ):
            yield from _parameters(f"{name}.{key}", member)
        elif is_own and not key.startswith("_"):
            yield f"{name}.{key}"


def _python():
    found = [m.name for m in pkgutil.iter_modules(quatgpu.__path__) if not m.name.startswith("_")]
    for module in [quatgpu, *(importlib.import_module(f"quatgpu.{name}") for name in found)]:
        for key in module.__all__:
            name, item = f"{module.__name__}.{key}", getattr(module, key)
            if inspect.isclass(item):
                yield name
                yield from _members(name, item)
            else:
                yield from _parameters(name, item) if callable(item) else [name]


def _commands():
    made, new = [], argparse.ArgumentParser.__init__

    def noting(parser, **options):
        made.append(parser)
        new(parser, **options)

    with (
        mock.patch.object(argparse.ArgumentParser, "__init__", noting),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.suppress(SystemExit),
    ):
        main(["--help"])
    for parser in made:
        yield parser.prog
        for action in parser._actions:
            for flag in action.option_strings:
                yield f"{parser.prog} {flag}: values {action.nargs}"
                yield from (f"{parser.prog} {flag} {choice}" for choice in action.choices or ())
            if action.required and action.option_strings:
                yield f"{parser.prog}: {action.option_strings[-1]} is required"


def interface():
    return list(dict.fromkeys([*_python(), *_commands()]))


if __name__ == "__main__":
    print("\n".join(interface()))
