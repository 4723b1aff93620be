"""Rotate, move and scale point-cloud files, keeping every other field."""

from __future__ import annotations

import argparse
import os
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import quatgpu as qg

from . import files
from .files import number

if TYPE_CHECKING:
    from ..cloud._motion import Motion
    from ..cloud._stream import Stream

# How far from a rotation a matrix may be: as far as one typed with two decimals.
_MATRIX_TOLERANCE = 0.03


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="*", metavar="IN", help="PLY, PCD, LAS, LAZ, bin, npy or text"
    )
    files.add_output(
        parser, "a file, whose extension picks the format; for several inputs a folder"
    )
    turn = partial(parser.add_mutually_exclusive_group().add_argument, type=number)
    turn("--quat-wxyz", nargs=4, metavar=tuple("WXYZ"))
    turn("--quat-xyzw", nargs=4, metavar=tuple("XYZW"))
    turn("--axis-angle", nargs=4, metavar=tuple("XYZA"), help="an axis, and degrees")
    turn(
        "--euler",
        nargs="+",
        type=str,
        metavar=("SEQ", "A"),
        help="as ZYX 90 0 5; lower case is extrinsic",
    )
    turn("--matrix", nargs=9, metavar="M", help="row by row")
    parser.add_argument("--translate", nargs=3, type=number, metavar=tuple("XYZ"))
    center = parser.add_mutually_exclusive_group()
    center.add_argument(
        "--center", nargs=3, type=number, metavar=tuple("XYZ"), help="turn about this"
    )
    center.add_argument("--about-centroid", action="store_true", help="turn about each file's mean")
    parser.add_argument("--scale", type=number, metavar="S")
    parser.add_argument("--inverse", action="store_true", help="undo all of it instead")
    parser.add_argument("--dtype", choices=("float32", "float64"), help="store positions as this")
    parser.add_argument("--preview", metavar="PNG", help="draw the cloud before and after")
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="spread the files over a Dask cluster"
    )


def _from_matrix(entries: list[float]) -> Any:
    matrix = np.reshape(entries, (3, 3))
    q = qg.from_matrix(matrix)
    if not abs(qg.to_matrix(q) - matrix).max() <= _MATRIX_TOLERANCE:
        cause = "a mirror or singular" if np.isnan(q).any() else "scaled or skewed"
        raise ValueError(f"--matrix is not a rotation: it is {cause}")
    return q


def _rotation(args: argparse.Namespace) -> Any:
    if args.euler:
        seq, *words = args.euler
        try:
            angles = list(map(number, files.take_back_inputs(words, len(seq), args.inputs)))
        except ValueError:
            angles = []
        if len(angles) != len(seq) or any(map(files.is_number, words[len(seq) :])):
            args.parser.error(f"--euler {seq} takes one angle for each letter")
        return qg.from_euler(seq, angles, degrees=True)
    if args.axis_angle:
        if not any(args.axis_angle[:3]):
            raise ValueError("--axis-angle: the axis is zero")
        return qg.from_axis_angle(args.axis_angle[:3], args.axis_angle[3], degrees=True)
    if args.quat_xyzw:
        return np.roll(args.quat_xyzw, 1)
    return _from_matrix(args.matrix) if args.matrix else args.quat_wxyz or [1, 0, 0, 0]


def _targets(args: argparse.Namespace) -> tuple[list[Path], Path | None]:
    """The output for each input, and the folder that they go to, if they do."""
    out = Path(args.output)
    if len(args.inputs) == 1 and not out.is_dir() and not args.output.endswith(("/", os.sep)):
        return [out], None
    if out.exists() and not out.is_dir():
        raise ValueError(f"{out}: with several inputs, OUT must be a folder")
    return [out / Path(name).name for name in args.inputs], out


def shown(stream: Stream) -> Stream:
    """With a progress bar for each pass."""
    label = os.path.basename(stream.name)
    return replace(
        stream,
        chunks=lambda: files.with_progress(
            stream.chunks(), lambda c: len(c.records), stream.count, label
        ),
    )


def rotate_file(
    source: str,
    target: Path,
    motion: Motion,
    about_centroid: bool,
    dtype: Any,
    preview: str | None = None,
) -> None:
    from .._io.atomic import replacing
    from ..cloud import _formats, _motion, _preview

    before = shown(_formats.open_stream(source))
    if about_centroid:
        motion = replace(motion, center=_motion.centroid(before))
    after = _motion.moved(before, motion, _formats.position_type(target, dtype))
    with ExitStack() as stack:
        if preview:
            _preview.draw(before, after, stack.enter_context(replacing(preview)), Path(source).name)
        _formats.write(after, target)


def run(args: argparse.Namespace) -> None:
    from ..cloud import _formats, _motion

    with qg.use_backend("numpy"):  # One row is not worth a compilation.
        q = _rotation(args)
    if not args.inputs:
        args.parser.error("the following arguments are required: IN")
    if args.preview and (len(args.inputs) > 1 or args.scheduler):
        args.parser.error("--preview takes one input, and no --scheduler")
    motion = _motion.Motion.of(
        q, args.translate, args.center, args.scale, args.inverse, True, args.backend
    )
    targets, folder = _targets(args)
    files.check_suffix("--preview", args.preview, ".png")
    files.check_outputs(args, *targets, args.preview)
    for source, target in zip(args.inputs, targets):
        _formats.format_of(source), _formats.format_of(target), os.stat(source)
    if folder:
        folder.mkdir(parents=True, exist_ok=True)

    job = partial(rotate_file, motion=motion, about_centroid=args.about_centroid, dtype=args.dtype)
    if args.scheduler:
        from .cluster import spread

        return spread(job, args.inputs, targets, args.scheduler)
    for done, (source, target) in enumerate(zip(args.inputs, targets)):
        try:
            job(source, target, preview=args.preview)
        except (ValueError, OSError) as error:
            if done:
                raise ValueError(
                    f"{error} (the {done} files before this one were written)"
                ) from error
            raise
    return None
