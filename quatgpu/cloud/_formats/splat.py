"""The .splat of web viewers: 32 bytes for each Gaussian, and no header."""

from __future__ import annotations

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ..._io.region import Region
from .._stream import Chunk, Stream
from . import gaussians, records
from .options import Reading, Writing

ORIGIN = None
_RECORD = np.dtype([("mean", "<f4", 3), ("size", "<f4", 3), ("rgba", "u1", 4), ("quat", "u1", 4)])
_HARMONIC_0 = 0.5 / np.pi**0.5


def read(file: Region, _: Reading) -> Stream:
    count, left = divmod(len(file), _RECORD.itemsize)
    if left:
        raise file.error(
            f"truncated, or of another format: {left} bytes are left after {count:,} splats of 32"
        )
    dtype, stored_chunks = gaussians.splat_type(0), records.binary_chunks(file, _RECORD)

    def chunks() -> Iterator[Chunk]:
        start = 0
        for stored in (chunk.records for chunk in stored_chunks()):
            is_blank = np.count_nonzero(stored["quat"], axis=1) == 0
            if (bad := (stored["size"] < 0).any(axis=1) | is_blank).any():
                cause = "is all zeros" if is_blank[bad.argmax()] else "has a size below zero"
                raise file.error(
                    f"damaged, or of another format: splat {start + bad.argmax() + 1:,} {cause}"
                )
            start += len(stored)
            opacity = (stored["rgba"][:, 3] / 255).clip(1e-6, 1 - 1e-6)
            with np.errstate(invalid="ignore"):
                sizes = np.log(np.maximum(stored["size"], np.finfo(np.float32).tiny))
            splats = gaussians.Gaussians(
                stored["mean"],
                sizes,
                stored["quat"] / 128 - 1,
                np.log(opacity / (1 - opacity)),
                (stored["rgba"][:, :3] / 255 - 0.5) / _HARMONIC_0,
                np.empty((len(stored), 0, 3)),
            )
            yield gaussians.as_chunk(splats, dtype)

    return Stream(file.name, dtype, count, chunks)


def write(stream: Stream, file: BinaryIO, _: Writing) -> None:
    for splats in gaussians.to_pack(stream, 0, ".splat")[1]:
        stored = np.empty(len(splats.means), _RECORD)
        quats = splats.quats.astype(np.float64)
        stored["mean"], stored["size"] = splats.means, np.exp(splats.scales.clip(max=80))
        rgba = np.c_[0.5 + _HARMONIC_0 * splats.sh0, 1 / (1 + np.exp(-splats.opacities))]
        stored["rgba"] = np.rint(255 * rgba.clip(0, 1))
        quats /= np.linalg.norm(quats, axis=1, keepdims=True)
        stored["quat"] = np.rint(128 * quats + 128).clip(0, 255)
        file.write(stored.tobytes())
