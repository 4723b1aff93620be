"""The options that the commands on clouds share."""

from __future__ import annotations

import argparse
import os
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from . import files

if TYPE_CHECKING:
    from ..cloud._sweep import Timing

_UNITS = ("s", "ms", "us", "ns")


def decimals(text: str) -> int:
    if not 0 <= (count := int(text)) <= 17:
        raise argparse.ArgumentTypeError(f"must be from 0 to 17, got {text}")
    return count


def add_formats(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading and writing")
    group.add_argument(
        "--columns",
        nargs="+",
        metavar="NAME",
        help="name the columns of text, .npy or .bin in order; nx ny nz are normals",
    )
    group.add_argument(
        "--fields",
        choices=("keep", "native"),
        default="keep",
        help="keep each field's name and values (default), or write what OUT's own tools expect",
    )
    group.add_argument(
        "--decimals",
        type=decimals,
        metavar="N",
        help="the decimals of numbers that are written as new text (default: all that are needed)",
    )
    group.add_argument(
        "--step",
        type=files.positive_number,
        metavar="S",
        help="the step of the coordinates in LAS and LAZ (default: the resolution of IN)",
    )


def columns(args: argparse.Namespace) -> list[str] | None:
    """The option swallows the inputs that follow it, and they are given back."""
    from ..cloud._formats import is_cloud_name

    if args.columns is None:
        return None
    count = next(
        (i for i, word in enumerate(args.columns) if is_cloud_name(word)), len(args.columns)
    )
    words = files.take_back_inputs(args.columns, count, args.inputs)
    return [name for word in words for name in word.split(",") if name]


def writing(args: argparse.Namespace) -> dict[str, Any]:
    return {"fields": args.fields, "decimals": args.decimals, "step": args.step}


def require_inputs(args: argparse.Namespace) -> None:
    if not args.inputs:
        args.parser.error("the following arguments are required: IN")


def check_files(sources: list[str], *targets: str | os.PathLike[str]) -> None:
    """Before any work."""
    from ..cloud import _formats

    for source in sources:
        _formats.format_of(source), os.stat(source)
    for target in targets:
        _formats.target_format(target)


def time_unit(text: str) -> str:
    if text not in _UNITS and not (files.is_number(text) and 1e-9 <= float(text) <= 3600):
        raise argparse.ArgumentTypeError(f"must be {', '.join(_UNITS)} or some seconds, got {text}")
    return text


def add_sweeps(parser: argparse.ArgumentParser, starts: str) -> None:
    group = parser.add_argument_group("poses and times")
    group.add_argument(
        "--trajectory",
        required=True,
        metavar="FILE",
        help="poses in the world: TUM, EuRoC, KITTI, Argoverse, rostopic, or with a header",
    )
    group.add_argument(
        "--pose-times", metavar="FILE", help="one time to a line, for a trajectory that has none"
    )
    group.add_argument(
        "--time-field",
        metavar="NAME",
        help="the field with each point's time (default: timestamp, time, t or the like)",
    )
    group.add_argument(
        "--time-unit",
        type=time_unit,
        metavar="UNIT",
        help="s, ms, us, ns, or a sweep's seconds for times from 0 to 1 (default: what fits)",
    )
    group.add_argument("--sweep-start", nargs="+", default=[], metavar="T", help=starts)
    group.add_argument(
        "--extrinsic",
        nargs=7,
        type=files.number,
        metavar=("X", "Y", "Z", "QX", "QY", "QZ", "QW"),
        help="the sensor's pose in the frame that the trajectory describes",
    )
    group.add_argument(
        "--max-gap",
        type=files.positive_number,
        metavar="S",
        help="the most seconds between two poses (default: 0.25, or 5 usual intervals if longer)",
    )


def sweep_starts(args: argparse.Namespace) -> list[Decimal]:
    words = args.sweep_start
    count = next((i for i, word in enumerate(words) if not files.is_number(word)), len(words))
    if words and not count:
        args.parser.error(f"argument --sweep-start: invalid time value: {words[0]!r}")
    return list(map(Decimal, files.take_back_inputs(words, count, args.inputs)))


def timing(args: argparse.Namespace) -> Timing:
    from ..cloud._sweep import Timing
    from ..cloud._trajectory import NANOSECONDS

    x, y, z, *vector, w = args.extrinsic or [0, 0, 0, 0, 0, 0, 1]
    if not any([*vector, w]):
        raise ValueError("--extrinsic: the quaternion is zero")
    unit = args.time_unit and (
        NANOSECONDS.get(args.time_unit) or round(float(args.time_unit) * 1e9)
    )
    return Timing(args.time_field, unit, args.max_gap, np.array([x, y, z, w, *vector], float))
