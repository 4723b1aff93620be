"""Move each point of a lidar sweep into the sensor's frame at the sweep's end."""

from __future__ import annotations

import argparse
from decimal import Decimal

import numpy as np

from . import files
from .rotate import shown


def time(text: str) -> Decimal:
    files.number(text)
    return Decimal(text)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN", help="a cloud with a time for each point")
    files.add_output(parser, "its extension picks the format")
    parser.add_argument("--trajectory", required=True, metavar="FILE", help="TUM or EuRoC poses")
    parser.add_argument(
        "--time-field", metavar="NAME", help="default: timestamp, time, t and the like"
    )
    parser.add_argument(
        "--time-unit", choices=("s", "ms", "us", "ns"), help="default: the one that fits"
    )
    parser.add_argument(
        "--sweep-start", type=time, metavar="T", help="seconds that the point times are relative to"
    )
    parser.add_argument(
        "--extrinsic",
        nargs=7,
        type=files.number,
        metavar=("X", "Y", "Z", "QX", "QY", "QZ", "QW"),
        help="the sensor's pose in the frame that the trajectory describes",
    )
    parser.add_argument(
        "--max-gap",
        type=files.positive_number,
        metavar="S",
        help="the most seconds between two poses (default: 0.25, or 5 usual intervals if longer)",
    )


def run(args: argparse.Namespace) -> None:
    from ..cloud import _formats, _sweep, _trajectory

    files.check_outputs(args, args.output)
    _formats.format_of(args.output)
    extrinsic = args.extrinsic and (np.roll(args.extrinsic[3:], 1), np.array(args.extrinsic[:3]))
    if extrinsic and not extrinsic[0].any():
        raise ValueError("--extrinsic: the quaternion is zero")
    sweep = shown(_formats.open_stream(args.input))
    path = _trajectory.read_trajectory(args.trajectory)
    timing = args.time_field, args.time_unit, args.sweep_start
    _formats.write(_sweep.deskewed(sweep, path, *timing, extrinsic, args.max_gap), args.output)
