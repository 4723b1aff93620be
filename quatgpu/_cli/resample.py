"""Write a clip again at another frame rate, as BVH or GLB."""

from __future__ import annotations

import argparse

from . import files
from .bake import FORMATS, add_clip, clip_key

EXAMPLES = (
    "quatgpu resample walk.bvh -o walk_120.bvh --fps 120",
    "quatgpu resample fox.gltf -o run.glb --fps 30 --clip Run",
)
_MOST_NUMBERS = 250_000_000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN", help=f"a {FORMATS} file")
    files.add_output(parser, "a .bvh or .glb file")
    parser.add_argument(
        "--fps", type=files.positive_number, required=True, metavar="N", help="the new rate"
    )
    add_clip(parser)


def _check_size(frames: int, numbers_each: int) -> None:
    if frames * numbers_each > _MOST_NUMBERS:
        raise ValueError(f"{frames:,} frames would be over the limit of {_MOST_NUMBERS:,} numbers")


def _keeping_the_hierarchy(args: argparse.Namespace) -> None:
    """From BVH to BVH the hierarchy's text stays, and with it every joint's channels."""
    from .._io.atomic import replacing
    from .._io.region import Region
    from ..animation import Rig, _baking
    from ..animation._bvh import reader, resampling, writer

    bvh = reader.read(Region.of(args.input))
    if args.clip:
        clip_key(args.input, Rig(*reader.as_model(bvh)), args.clip)
    _, times = _baking.frame_times(args.input, 0, bvh.duration, args.fps, bvh.frame_time)
    _check_size(len(times), bvh.frames.shape[1])
    if len(bvh.frames) > 1:
        bvh = resampling.resampled(bvh, (times / bvh.frame_time).round(9))
    with replacing(args.output) as file:
        writer.write(bvh._replace(frame_time=1 / args.fps), file)


def _through_a_pose(args: argparse.Namespace) -> None:
    from .._io.notices import warn
    from ..animation import _baking, _saving, load

    rig = load(args.input)
    clip = rig._clip(key := clip_key(args.input, rig, args.clip))
    times, own_times = _baking.clip_times(args.input, clip, args.fps)
    _check_size(len(times), 10 * len(rig.names) + len(rig._rest.morph_weights))
    if times[0] < 0:
        warn(f"{args.input}: the clip starts {-times[0]:g} s before zero, and is moved to zero")
    if len(rig.clips) > 1 and not args.clip:
        warn(f"{args.input}: only the first of {len(rig.clips)} clips is written. See --clip")
    pose, name = rig.sample(own_times, clip=key), clip.name or "animation"
    _saving.save(args.output, rig._model, rig._document, pose, args.fps, clip_name=name)


def run(args: argparse.Namespace) -> None:
    from ..animation._loading import suffix_of
    from ..animation._saving import SUFFIXES

    files.check_suffix("OUT", args.output, *SUFFIXES)
    files.check_outputs(args, args.output)
    stays_bvh = suffix_of(args.input) == suffix_of(args.output) == ".bvh"
    (_keeping_the_hierarchy if stays_bvh else _through_a_pose)(args)
