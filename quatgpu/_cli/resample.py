"""Write a BVH clip again at another frame rate."""

from __future__ import annotations

import argparse

from . import files

_MOST_NUMBERS = 250_000_000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN", help="a .bvh file")
    files.add_output(parser, "a .bvh file")
    parser.add_argument("--fps", type=files.positive_number, required=True, metavar="N")


def run(args: argparse.Namespace) -> None:
    from .._io.atomic import replacing
    from .._io.region import Region
    from ..animation import _baking, _bvh, _bvh_writer

    files.check_suffix("IN", args.input, ".bvh")
    files.check_suffix("OUT", args.output, ".bvh")
    files.check_outputs(args, args.output)
    bvh = _bvh.read(Region.of(args.input))
    _, times = _baking.frame_times(bvh.duration, args.fps, bvh.frame_time)
    if len(times) * bvh.frames.shape[1] > _MOST_NUMBERS:
        raise ValueError(
            f"{len(times):,} frames would be over the limit of {_MOST_NUMBERS:,} numbers"
        )
    if len(bvh.frames) > 1:
        bvh = _bvh_writer.resampled(bvh, (times / bvh.frame_time).round(9))
    with replacing(args.output) as file:
        _bvh_writer.write(bvh._replace(frame_time=1 / args.fps), file)
