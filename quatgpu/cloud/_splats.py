"""Moving Gaussian splats, and the fields that their variants add."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

import numpy as np

from quatgpu_kernels.ir.graph import FLOAT64

from .._functions.core import multiply, rotate
from .._io.notices import warn
from ._fields import gather, scatter
from ._harmonics import HARMONIC_COUNTS, rotate_harmonics
from ._motion import Motion
from ._stream import Chunk, Stream

# CloudCompare puts "scalar_" before every field that it saves.
_MEMBER = re.compile(r"(?:scalar_)?(.+)_(\d{1,4})", re.IGNORECASE)
_UNDERSTOOD = {"rot", "scale", "f_dc", "f_rest", "f_offset", "motion", "omega"}


def families(names: Iterable[str]) -> dict[str, list[str]]:
    """Numbered fields in their order, by what they have in common: rot for rot_0 to rot_3."""
    members = [member for name in names if (member := _MEMBER.fullmatch(name))]
    found: dict[str, list[str]] = {}
    for member in sorted(members, key=lambda member: int(member[2])):
        found.setdefault(member[1].lower(), []).append(member[0])
    return found


def is_splat(names: Iterable[str]) -> bool:
    found = families(names)
    return len(found.get("rot", ())) == 4 or "f_rest" in found or "f_offset" in found


def checked_harmonics(stream: Stream) -> list[str]:
    """They are stored channel by channel."""
    names = families(stream.names).get("f_rest", [])
    has_gaps = bool(names) and not names[-1].endswith(f"_{len(names) - 1}")
    if len(names) / 3 not in (0, *HARMONIC_COUNTS) or has_gaps:
        raise ValueError(
            f"{stream.name}: its {len(names)} f_rest fields are not spherical harmonics "
            "of degree 1 to 4, and no others are handled"
        )
    return names


def with_moved_splats(stream: Stream, motion: Motion) -> Stream:
    if not is_splat(stream.names):
        return stream
    q, growth = motion.as_rotation_and_scale(stream.name)
    found, harmonics = families(stream.names), checked_harmonics(stream)
    # Spacetime Gaussians are at x + m0 t + m1 t² + m2 t³, and their quaternion is rot + omega t.
    quaternions = [found[key] for key in ("rot", "omega") if len(found.get(key, ())) == 4]
    paths = found["motion"] if len(found.get("motion", ())) in (6, 9, 12) else []
    # Scaffold-GS has all its offsets' x, then y, then z, in units of the first three sizes.
    sizes, offsets = found.get("scale", []), found.get("f_offset", [])
    offsets = offsets if len(offsets) % 3 == 0 and len(sizes) == 6 else []
    # Mip-Splatting's filter is a length. The sizes are logarithms of lengths.
    lengths = [name for name in stream.names if name.lower().endswith("filter_3d")]
    changed = [name for names in (*quaternions, paths, offsets, harmonics) for name in names]
    changed += sizes + lengths if growth != 1 else []
    if packed := [name for name in changed if stream.dtype[name].kind != "f"]:
        raise ValueError(
            f"{stream.name}: quantised splats are not handled ({packed[0]} is no float)"
        )
    left = [
        f"{names[0]} to {names[-1]}"
        for key, names in found.items()
        if len(names) > 2
        and (key not in _UNDERSTOOD or (key not in ("scale", "f_dc") and names[0] not in changed))
        and key not in ("motion",) * (len(names) == 3)  # One vector, which moves as any other.
    ]
    if left and not motion.is_identity:
        warn(
            f"{stream.name}: these fields of its splats are not turned, so a network that reads "
            f"them, or anything else that they hold, keeps the old axes: {', '.join(left)}"
        )

    def change(chunk: Chunk) -> Chunk:
        records, backend, count = chunk.records, motion.backend, len(chunk.records)
        for names in quaternions:
            scatter(records, names, multiply(q, gather(records, names), backend=backend))
        if paths:
            terms = gather(records, paths, FLOAT64).reshape(-1, 3)
            turned = growth * rotate(q, terms, backend=backend)
            scatter(records, paths, turned.reshape(count, len(paths)))
        if offsets:
            stored = gather(records, offsets, FLOAT64).reshape(count, 3, len(offsets) // 3)
            with np.errstate(all="ignore"):
                units = np.exp(gather(records, sizes[:3], FLOAT64))[:, None]
                turned = rotate(q, stored.transpose(0, 2, 1) * units, backend=backend) / units
            scatter(records, offsets, turned.transpose(0, 2, 1).reshape(count, len(offsets)))
        if harmonics:
            colours = gather(records, harmonics).reshape(count, 3, len(harmonics) // 3)
            turned = rotate_harmonics(q, colours, backend=backend)
            scatter(records, harmonics, turned.reshape(count, len(harmonics)))
        for name in sizes if growth != 1 else ():
            records[name] += math.log(growth)
        for name in lengths if growth != 1 else ():
            records[name] *= growth
        return chunk.respelled(changed)

    return stream.mapped(change)
