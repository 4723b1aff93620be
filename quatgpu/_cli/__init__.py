"""The command line.

Each command is a module with `configure(parser)`, `run(args)` and `EXAMPLES`, a line for each. Its
docstring is its description, and the first paragraph of that is its summary.
"""

from __future__ import annotations

import argparse
import os
import re
import sys
import warnings
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

from quatgpu_kernels.backends.registry import NAMES, BackendUnavailableError

from .. import __version__
from .._functions.settings import use_backend
from .._io.progress import progress_shown

_COMMANDS = ("rotate", "deskew", "merge", "bake", "resample", "info", "demo", "selftest", "kernel")


class _Formatter(argparse.HelpFormatter):
    """Wraps paragraphs, but not the examples, which must stay whole to be copied."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        fill = super()._fill_text
        paragraphs = text.strip("\n").split("\n\n")
        return "\n\n".join(p if "  quatgpu " in p else fill(p, width, indent) for p in paragraphs)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=_Formatter, **options)
        # Before Python 3.14, argparse takes -4.69e-02 for an option.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)


def _parsers(names: Sequence[str]) -> tuple[_Parser, Mapping[str, _Parser]]:
    parser = _Parser(
        prog="quatgpu",
        description="Rotate millions of things at once.",
        epilog="'quatgpu COMMAND --help' gives a command's flags and examples.",
    )
    parser.add_argument("--version", action="version", version=f"quatgpu {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in names:
        module = import_module(f".{name}", __name__)
        description = module.__doc__ or ""
        examples = "\n  ".join(["examples:", *module.EXAMPLES])
        command = commands.add_parser(
            name, help=description.partition("\n\n")[0], description=description, epilog=examples
        )
        module.configure(command)
        command.set_defaults(
            run=module.run, computes=name not in ("info", "kernel"), parser=command
        )
        if command.get_default("computes"):
            command.add_argument("--backend", choices=NAMES, help="run on this back end")
    return parser, commands.choices


def help_texts() -> dict[str, str]:
    """Each command's ``--help``, for the site."""
    return {name: parser.format_help() for name, parser in _parsers(_COMMANDS)[1].items()}


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    """Inputs may stand anywhere among the options, which argparse allows only within a command."""
    if argv and argv[0] in _COMMANDS:
        return _parsers(argv[:1])[1][argv[0]].parse_intermixed_args(argv[1:])
    return _parsers(_COMMANDS)[0].parse_args(argv)


def _say(kind: str, message: object) -> None:
    line = "".join(c if c.isprintable() else " " for c in str(message))
    start = "\r\033[K" if sys.stderr.isatty() else ""  # Over any progress bar.
    print(f"{start}quatgpu: {kind}: {line}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 on success and 1 on bad input. Bad usage exits with 2."""
    args = _parse(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings(), use_backend(args.backend if args.computes else None):
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            with progress_shown():
                status = int(args.run(args) or 0)
        sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 1
    except (ValueError, TypeError, ImportError, MemoryError, BackendUnavailableError) as error:
        _say("error", str(error) or type(error).__name__)
        return 1
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    return status
