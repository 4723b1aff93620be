"""Take the sensor's own motion out of a lidar sweep."""

from __future__ import annotations

import argparse

from . import cloud_options, files

EXAMPLES = (
    "quatgpu deskew sweep.pcd -o still.pcd --trajectory poses.txt",
    "quatgpu deskew sweep.pcd -o map.laz --trajectory poses.txt --frame world",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="*", metavar="IN", help="a cloud with a time for each point"
    )
    files.add_output(parser, "its extension picks the format")
    parser.add_argument(
        "--frame",
        choices=("sensor", "world"),
        default="sensor",
        help="the result's frame: the sensor's at the sweep's end (default), or the trajectory's",
    )
    cloud_options.add_sweeps(
        parser, type=cloud_options.time, help="seconds that the point times are relative to"
    )
    cloud_options.add_formats(parser)


def run(args: argparse.Namespace) -> None:
    from quatgpu_kernels.ir.graph import FLOAT64

    from ..cloud import _files, _formats, _sweep, _trajectory

    columns = cloud_options.columns(args)
    cloud_options.require_inputs(args)
    if len(args.inputs) > 1:
        args.parser.error("it takes one sweep. For several, use quatgpu merge")
    files.check_outputs(args, args.output)
    cloud_options.check_files(args.inputs, args.output)
    timing = cloud_options.timing(args)
    sweep = _files.open_for(args.inputs[0], args.output, columns, carry=False)
    path = _trajectory.read_trajectory(args.trajectory, args.pose_times)
    if clock := _sweep.clock_of(sweep, path, timing, args.sweep_start):
        in_world = args.frame == "world"
        is_wide = _formats.position_type(args.output, None) or _sweep.outruns_float32(path)
        dtype = FLOAT64 if in_world and is_wide else None
        sweep = _sweep.deskewed(sweep, path, clock, timing.extrinsic, in_world, dtype)
    _formats.write(sweep, args.output, **cloud_options.writing(args))
