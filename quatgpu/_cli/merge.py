"""Put many lidar sweeps into the world's frame, in one file."""

from __future__ import annotations

import argparse
import os
from decimal import Decimal
from functools import partial

from . import cloud_options, files

EXAMPLES = (
    "quatgpu merge sweeps/*.pcd -o map.laz --trajectory poses.txt --fields native",
    "quatgpu merge velodyne/*.bin -o map.ply --trajectory poses.txt  # a pose each",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="*",
        metavar="IN",
        help="sweeps: deskewed if they have point times, and otherwise given one pose each in turn",
    )
    files.add_output(parser, "its extension picks the format")
    cloud_options.add_sweeps(
        parser,
        nargs="+",
        default=[],
        help="seconds that the point times are relative to: one for all sweeps, or one for each",
    )
    cloud_options.add_formats(parser)


def _sweep_starts(args: argparse.Namespace) -> list[Decimal]:
    words = args.sweep_start
    count = next((i for i, word in enumerate(words) if not files.is_number(word)), len(words))
    if words and not count:
        args.parser.error(f"argument --sweep-start: invalid time value: {words[0]!r}")
    return list(map(Decimal, files.take_back_inputs(words, count, args.inputs)))


def run(args: argparse.Namespace) -> None:
    from ..cloud import _files, _formats, _merge, _trajectory

    columns, starts = cloud_options.columns(args), _sweep_starts(args)
    cloud_options.require_inputs(args)
    files.check_outputs(args, args.output)
    cloud_options.check_files(args.inputs, args.output)
    if os.path.realpath(args.output) in map(os.path.realpath, args.inputs):
        raise ValueError(f"{args.output}: OUT is among the sweeps, as a pattern may have put it")
    timing = cloud_options.timing(args)
    path = _trajectory.read_trajectory(args.trajectory, args.pose_times)
    open_sweep = partial(_files.open_for, target=args.output, columns=columns, carry=False)
    is_wide = _formats.position_type(args.output, None) is not None
    whole = _merge.merged(args.inputs, open_sweep, path, timing, starts, is_wide)
    _formats.write(whole, args.output, **cloud_options.writing(args))
