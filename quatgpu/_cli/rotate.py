"""Rotate, move, scale and convert point-cloud files, keeping every other field."""

from __future__ import annotations

import argparse
import os
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from . import cloud_options, files, motion_options
from .cluster import run_jobs

if TYPE_CHECKING:
    from ..cloud._motion import Motion

# NumPy has moved so many numbers before LLVM has been loaded.
_WORTH_A_KERNEL = 6_000_000

EXAMPLES = (
    "quatgpu rotate scan.ply -o level.laz --euler ZYX 25 14 -6",
    "quatgpu rotate scan.e57 -o placed.pcd --affine-file icp.txt --fields native",
    "quatgpu rotate marks.txt -o robot.csv --columns id x y z --axes RDF FLU",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="*", metavar="IN", help="PLY, PCD, LAS, LAZ, E57, splats, bin, npy or text"
    )
    files.add_output(
        parser, "a file, whose extension picks the format; for several inputs a folder"
    )
    motion_options.add_motion(parser)
    cloud_options.add_formats(parser)
    parser.add_argument("--dtype", choices=("float32", "float64"), help="store positions as this")
    parser.add_argument("--preview", metavar="PNG", help="draw the cloud before and after")
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="spread the files over a Dask cluster"
    )


def rotate_file(
    source: str,
    target: Path,
    motion: Motion,
    matrix: list[float] | None,
    about_centroid: bool,
    columns: list[str] | None,
    dtype: Any,
    writing: dict[str, Any],
    preview: str | None,
) -> None:
    """`matrix` is the one that the motion is the nearest rotation to."""
    from .._io.atomic import replacing
    from ..cloud import _files, _formats, _moving, _preview
    from ..cloud._motion import Similarity

    before = _files.open_for(source, target, columns, carry=writing["fields"] == "keep")
    is_small = before.count * len(_moving.moving_fields(before.dtype)) < _WORTH_A_KERNEL
    if is_small and not (motion.backend or os.environ.get("QUATGPU_BACKEND")):
        motion = replace(motion, backend="numpy")
    if about_centroid and isinstance(motion, Similarity):
        motion = replace(motion, center=_moving.centroid(before))
    if matrix and isinstance(motion, Similarity):
        before = _moving.warn_if_unlike(before, np.reshape(matrix, (3, 3)), motion)
    after = _files.moved_for(before, target, motion, dtype)
    with ExitStack() as stack:
        if preview:
            _preview.draw(before, after, stack.enter_context(replacing(preview)), Path(source).name)
        _formats.write(after, target, **writing)


def run(args: argparse.Namespace) -> None:
    from ..cloud._formats import is_cloud_name

    columns, motion = cloud_options.columns(args), motion_options.motion(args)
    cloud_options.require_inputs(args)
    if args.preview and (len(args.inputs) > 1 or args.scheduler):
        args.parser.error("--preview takes one input, and no --scheduler")
    if (
        len(args.inputs) > 1
        and not files.names_a_folder(args.output)
        and is_cloud_name(args.output)
    ):
        args.parser.error(
            f"with several inputs OUT is a folder, but {args.output} is a file's name. To join "
            f"sweeps, use quatgpu merge. For a folder of that name, write {args.output}/"
        )
    targets, folder = files.targets(args)
    files.check_suffix("--preview", args.preview, ".png")
    files.check_outputs(args, *targets, args.preview)
    cloud_options.check_files(args.inputs, *targets)
    if folder:
        folder.mkdir(parents=True, exist_ok=True)

    job = partial(
        rotate_file,
        motion=motion,
        matrix=args.matrix,
        about_centroid=args.about_centroid,
        columns=columns,
        dtype=args.dtype,
        writing=cloud_options.writing(args),
        preview=args.preview,
    )
    run_jobs(job, args.inputs, targets, args.scheduler)
