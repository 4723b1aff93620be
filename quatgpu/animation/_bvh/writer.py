"""Writing BVH."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

from .reader import Bvh

_ROWS_AT_A_TIME = 1000


def write(bvh: Bvh, file: BinaryIO) -> None:
    style, frame_time = bvh.style.portable(), np.format_float_positional(bvh.frame_time, 12)
    file.write(
        style.encode(
            f"{bvh.hierarchy}MOTION\nFrames: {len(bvh.frames)}\nFrame Time: {frame_time}\n"
        )
    )
    line = " ".join(["%.8f"] * bvh.frames.shape[1]) + "\n"
    for start in range(0, len(bvh.frames), _ROWS_AT_A_TIME):
        rows = bvh.frames[start : start + _ROWS_AT_A_TIME]
        file.write(style.encode(line * len(rows) % tuple(rows.ravel().tolist())))
