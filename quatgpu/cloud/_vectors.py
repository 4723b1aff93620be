"""Which fields are vectors in space, and how each kind follows a motion."""

from __future__ import annotations

import re
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from quatgpu_kernels.ir.graph import DType

from ._fields import bare, normal_names, positions_of

WAVEFORM = ("x_t", "y_t", "z_t")


class Role(Enum):
    POSITION = auto()
    #: Turned and scaled, but not shifted.
    DISPLACEMENT = auto()
    #: As a displacement, but it keeps its length.
    DIRECTION = auto()
    #: It stays at right angles to its surface, and keeps its length.
    NORMAL = auto()


class Vector(NamedTuple):
    #: Three fields, or one of three numbers.
    names: tuple[str, ...]
    #: None if the names do not say.
    role: Role | None


_STEMS = {
    Role.NORMAL: r"n|nor|norm|(nor|surface|vertex|point)?normals?(vector)?",
    Role.POSITION: r"(vp|viewpoint|origin|sensor|scanner|camera|cam|beamorigin|rayorigin)"
    r"(pos|position|origin)?|pos|position|point|cent(er|re|roid)",
    Role.DISPLACEMENT: r"vel|velocity|(scene)?flow|disp|displacement|motion",
    Role.DIRECTION: r"(view|ray|beam)?dir(ection)?|ray|(bi)?tangent|principalcurvature",
}
_NOT_IN_SPACE = re.compile(r"colou?r|rgb|hsv|lab")


def _role(stem: str) -> Role | None:
    return next((role for role, stems in _STEMS.items() if re.fullmatch(stems, bare(stem))), None)


def _candidates(dtype: DType) -> Iterator[Vector]:
    numeric = [name for name in dtype.names or () if dtype[name].base.kind in "fiu"]
    scalars = {name for name in numeric if not dtype[name].shape}
    if scalars >= set(WAVEFORM):
        yield Vector(WAVEFORM, Role.DISPLACEMENT)
    for name in numeric:
        if dtype[name].shape == (3,) and not _NOT_IN_SPACE.search(bare(name)):
            if _role(name) or dtype[name].base.kind == "f":
                yield Vector((name,), _role(name))
            continue
        for axis in re.finditer(r"[xX]|0(?=\]?$)", name):
            before, after = name[: axis.start()], name[axis.end() :]
            letters = {"x": "xyzw", "X": "XYZW", "0": "0123"}[axis[0]]
            *three, fourth = (before + letter + after for letter in letters)
            role = None if fourth in scalars else _role(before + after)
            if scalars >= set(three) and (role or axis[0] != "0"):
                yield Vector((*three, *[fourth] * (fourth in scalars)), role)


def find_vectors(dtype: DType) -> list[Vector]:
    """The position first. No field is in two of them."""
    names = dtype.names or ()
    found = [Vector(positions_of(names), Role.POSITION)]
    if normals := normal_names(names):
        found.append(Vector(normals, Role.NORMAL))
    taken = {name for vector in found for name in vector.names}
    for vector in _candidates(dtype):
        if taken.isdisjoint(vector.names):
            found.append(vector)
            taken.update(vector.names)
    return found
