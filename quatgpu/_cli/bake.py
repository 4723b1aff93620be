"""Sample BVH or glTF clips, and write their poses and vertices to .npz files."""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import quatgpu as qg

from .._io.progress import with_progress
from . import files

if TYPE_CHECKING:
    from ..animation import Rig

EXAMPLES = (
    "quatgpu bake fox.glb -o run.npz --clip Run --fps 60 --preview run.gif",
    "quatgpu bake walk.bvh -o keys.npz --times 0 0.5 1",
    "quatgpu bake takes/*.bvh -o baked/ --fps 30",
)
FORMATS = ".bvh, .gltf, .glb, .vrm or .vrma"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="*", metavar="IN", help=f"{FORMATS} files")
    files.add_output(parser, "an .npz file; for several inputs a folder")
    when = parser.add_mutually_exclusive_group(required=True)
    when.add_argument(
        "--fps", type=files.positive_number, metavar="N", help="the whole clip at this rate"
    )
    when.add_argument("--times", nargs="+", metavar="T", help="at these seconds")
    add_clip(parser)
    parser.add_argument(
        "--preview", metavar="PNG_OR_GIF", help="also draw the skeleton (extra: preview)"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="spread the files over a Dask cluster"
    )


def add_clip(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--clip", metavar="NAME_OR_INDEX", help="which clip; by default the first")


def clip_key(source: str, rig: Rig, word: str | None) -> int | str:
    """What --clip stands for. A name comes before an index."""
    key: int | str = word or 0
    if word and word.isdecimal() and all(clip.name != word for clip in rig.clips):
        key = int(word)
    try:
        rig._clip(key)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    return key


def bake_file(
    source: str,
    target: Path,
    *,
    when: float | Sequence[float],
    clip: str | None,
    preview: str | None,
    backend: str | None,
) -> None:
    """`when` is a rate, or the times themselves."""
    from .._io.atomic import replacing
    from ..animation import _baking, _preview, load

    with qg.use_backend(backend), ExitStack() as stack:
        rig, name = load(source), Path(source).name
        key = clip_key(source, rig, clip)
        if isinstance(when, Sequence):
            times = own_times = np.array(when)
        else:
            times, own_times = _baking.clip_times(source, rig._clip(key), when)
        if preview:
            picture = stack.enter_context(replacing(preview))
            _preview.draw(rig, key, own_times, picture, name, preview.lower().endswith(".gif"))
        file = stack.enter_context(replacing(target))
        total, steps = _baking.bake(rig, key, times, own_times, file)
        for _ in with_progress(stack.enter_context(closing(steps)), int, total, name):
            pass


def run(args: argparse.Namespace) -> None:
    from ..animation._loading import suffix_of
    from .cluster import run_jobs

    if args.times:
        count = len(list(takewhile(files.is_number, args.times)))
        args.times = list(map(float, files.take_back_inputs(args.times, count, args.inputs)))
    if not args.inputs or args.times == []:
        args.parser.error(
            f"expected IN, and numbers after --times; got {' '.join(args.inputs) or 'no IN'}"
        )
    if args.preview and (len(args.inputs) > 1 or args.scheduler):
        args.parser.error("--preview takes one input, and no --scheduler")
    targets, folder = files.targets(args, ".npz")
    if folder and not files.names_a_folder(args.output) and folder.suffix.lower() == ".npz":
        raise ValueError(f"{folder}: with several inputs, OUT must be a folder")
    files.check_suffix("OUT", str(targets[0]), ".npz")
    files.check_suffix("--preview", args.preview, ".png", ".gif")
    files.check_outputs(args, *targets, args.preview)
    for source in args.inputs:
        suffix_of(source), os.stat(source)
    if folder:
        folder.mkdir(parents=True, exist_ok=True)

    when = args.fps or args.times
    job = partial(bake_file, when=when, clip=args.clip, preview=args.preview, backend=args.backend)
    run_jobs(job, args.inputs, targets, args.scheduler)
