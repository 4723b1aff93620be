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


def duration(text: str) -> float:
    if not 1e-6 <= (seconds := float(text)) <= 3600:
        raise argparse.ArgumentTypeError(f"must be from a microsecond to an hour, got {text}")
    return seconds


def time(text: str) -> Decimal:
    """With every digit, which a float would not keep of nanoseconds since 1970."""
    files.number(text)
    return Decimal(text)


def add_sweeps(parser: argparse.ArgumentParser, **sweep_start: Any) -> None:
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
    unit = group.add_mutually_exclusive_group()
    unit.add_argument(
        "--time-unit", choices=_UNITS, help="of the point times (default: the one that fits)"
    )
    unit.add_argument(
        "--sweep-duration",
        type=duration,
        metavar="S",
        help="the seconds of one sweep, for point times that run from 0 to 1",
    )
    group.add_argument("--sweep-start", metavar="T", **sweep_start)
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


def timing(args: argparse.Namespace) -> Timing:
    from ..cloud._sweep import Timing
    from ..cloud._trajectory import NANOSECONDS

    x, y, z, *vector, w = args.extrinsic or [0, 0, 0, 0, 0, 0, 1]
    if not any([*vector, w]):
        raise ValueError("--extrinsic: the quaternion is zero")
    unit = NANOSECONDS.get(args.time_unit) or round(1e9 * (args.sweep_duration or 0)) or None
    return Timing(args.time_field, unit, args.max_gap, np.array([x, y, z, w, *vector], float))
