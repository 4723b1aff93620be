"""Sample a BVH or glTF clip, and write its poses and vertices to an .npz."""

from __future__ import annotations

import argparse
from contextlib import ExitStack, closing
from itertools import takewhile
from pathlib import Path

import numpy as np

from . import files


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="*", metavar="IN", help="one .bvh, .gltf or .glb file")
    files.add_output(parser, "an .npz file")
    when = parser.add_mutually_exclusive_group(required=True)
    when.add_argument(
        "--fps", type=files.positive_number, metavar="N", help="the whole clip at this rate"
    )
    when.add_argument("--times", nargs="+", metavar="T", help="at these seconds")
    parser.add_argument("--clip", metavar="NAME_OR_INDEX", help="default: the first")
    parser.add_argument("--preview", metavar="PNG_OR_GIF", help="draw the skeleton")


def run(args: argparse.Namespace) -> None:
    from .._io.atomic import replacing
    from ..animation import _baking, _preview, load

    if args.times:
        count = len(list(takewhile(files.is_number, args.times)))
        args.times = list(map(float, files.take_back_inputs(args.times, count, args.inputs)))
    if len(args.inputs) != 1 or args.times == []:
        args.parser.error(
            f"expected one IN, and numbers after --times; got {' '.join(args.inputs) or 'no IN'}"
        )
    files.check_suffix("OUT", args.output, ".npz")
    files.check_suffix("--preview", args.preview, ".png", ".gif")
    files.check_outputs(args, args.output, args.preview)

    rig, key = load(args.inputs[0]), args.clip or 0
    if args.clip and args.clip.isdecimal() and all(clip.name != args.clip for clip in rig.clips):
        key = int(args.clip)
    clip = rig._clip(key)
    times = own_times = np.array(args.times)
    if args.fps:
        times, own_times = _baking.frame_times(clip.duration, args.fps, clip._frame_time)

    with ExitStack() as stack:
        name = Path(args.inputs[0]).name
        if args.preview:
            picture = stack.enter_context(replacing(args.preview))
            _preview.draw(rig, key, own_times, picture, name, args.preview.lower().endswith(".gif"))
        total, steps = _baking.bake(
            rig, key, times, own_times, stack.enter_context(replacing(args.output))
        )
        for _ in files.with_progress(stack.enter_context(closing(steps)), int, total, name):
            pass
