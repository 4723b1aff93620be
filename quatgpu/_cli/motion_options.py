"""The ways to give `rotate` its motion."""

from __future__ import annotations

import argparse
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

import quatgpu as qg

from . import files
from .files import number

if TYPE_CHECKING:
    from ..cloud._motion import Affine, Motion

# How far from a rotation a matrix may be: as far as one typed with two decimals.
_MATRIX_TOLERANCE = 0.03
_NOT_WITH_AFFINE = ("translate", "center", "about_centroid", "scale")


def add_motion(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the motion")
    one = group.add_mutually_exclusive_group().add_argument
    numbers = partial(one, type=number)
    numbers("--quat-wxyz", nargs=4, metavar=tuple("WXYZ"), help="a quaternion, w first")
    numbers("--quat-xyzw", nargs=4, metavar=tuple("XYZW"), help="a quaternion, w last")
    numbers("--axis-angle", nargs=4, metavar=tuple("XYZA"), help="an axis, and degrees")
    one(
        "--euler",
        nargs="+",
        metavar=("SEQ", "A"),
        help="axes and degrees, as ZYX 90 0 5; lower case is extrinsic",
    )
    one(
        "--axes",
        nargs=2,
        metavar=("SOURCE", "TARGET"),
        help="where x, y and z point before and after: RDF FLU takes a camera's to a robot's",
    )
    numbers("--matrix", nargs=9, metavar="M", help="row by row; the nearest rotation is used")
    one("--affine", nargs="+", metavar="M", help="12 or 16 numbers, row by row, applied as given")
    one("--affine-file", metavar="FILE", help="the same, from a text file or .npy")
    shift: dict[str, Any] = {"nargs": 3, "type": number, "metavar": tuple("XYZ")}
    group.add_argument("--translate", help="then add this", **shift)
    center = group.add_mutually_exclusive_group()
    center.add_argument("--center", help="turn about this", **shift)
    center.add_argument("--about-centroid", action="store_true", help="turn about each file's mean")
    group.add_argument("--scale", type=number, metavar="S", help="one factor for all three axes")
    group.add_argument("--inverse", action="store_true", help="undo all of it instead")


def _from_matrix(args: argparse.Namespace) -> Any:
    if any(map(files.is_number, args.inputs)):
        args.parser.error("--matrix takes 9 numbers. For 12 or 16, use --affine")
    matrix = np.reshape(args.matrix, (3, 3))
    q = qg.from_matrix(matrix)
    if not abs(qg.to_matrix(q) - matrix).max() <= _MATRIX_TOLERANCE:
        cause = "a mirror or singular" if np.isnan(q).any() else "scaled or skewed"
        raise ValueError(f"--matrix is not a rotation: it is {cause}. --affine applies any matrix")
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
    if args.axes:
        return qg.from_axes(*args.axes)
    if args.quat_xyzw:
        return np.roll(args.quat_xyzw, 1)
    return _from_matrix(args) if args.matrix else args.quat_wxyz or [1, 0, 0, 0]


def _affine(args: argparse.Namespace) -> Affine:
    from ..cloud._matrix_file import read_matrix
    from ..cloud._motion import Affine

    for name in _NOT_WITH_AFFINE:
        if getattr(args, name) is not None and getattr(args, name) is not False:
            args.parser.error(
                f"an affine matrix is the whole motion: --{name.replace('_', '-')} cannot join it"
            )
    if args.affine:
        words = [part for word in args.affine for part in _numbers_in(word) or [word]]
        count = next((i for i, word in enumerate(words) if not files.is_number(word)), len(words))
        if count not in (12, 16):
            args.parser.error(f"--affine takes 12 or 16 finite numbers, got {count}")
        entries = list(map(float, files.take_back_inputs(words, count, args.inputs)))
        motion = Affine.of(np.reshape(entries, (-1, 4)), args.backend)
    else:
        motion = Affine.of(read_matrix(args.affine_file), args.backend)
    return motion.inverted() if args.inverse else motion


def _numbers_in(word: str) -> list[str]:
    """PDAL's users quote the whole matrix."""
    return word.split() if all(map(files.is_number, word.split())) else []


def motion(args: argparse.Namespace) -> Motion:
    from ..cloud._motion import Similarity

    if args.affine or args.affine_file is not None:
        return _affine(args)
    with qg.use_backend("numpy"):  # One row is not worth a compilation.
        q = _rotation(args)
    return Similarity.of(
        q, args.translate, args.center, args.scale, args.inverse, True, args.backend
    )
