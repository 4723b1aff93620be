"""Which fields are vectors in space, and how each kind follows a motion."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from enum import Enum, auto
from itertools import takewhile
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
    #: Three fields, or one of three numbers. With no role, any number of fields.
    names: tuple[str, ...]
    #: None if it cannot be moved, and so is named in a warning.
    role: Role | None


_STEMS = {
    Role.NORMAL: r"n|nor|norm|(nor|surface|vertex|point)?normals?(vector)?",
    Role.POSITION: r"(vp|viewpoint|origin|sensor|scanner|camera|cam|beamorigin|rayorigin)"
    r"(pos|position|origin)?|pos|position|point|cent(er|re|roid)",
    Role.DISPLACEMENT: r"vel|velocity|(scene)?flow|disp|displacement|motion",
    Role.DIRECTION: r"(view|ray|beam)?dir(ection)?|ray|(bi)?tangent|principalcurvature",
}
_NOT_IN_SPACE = re.compile(r"colou?r|rgb|hsv|lab")
# sensor_0 to sensor_2 may well be the readings of three.
_DEVICES = ("sensor", "scanner", "camera", "cam")
# A radar's vx and vy, and those that are compensated for its own motion.
_PLANE_VELOCITIES = ("v", "vcomp")
_BEARINGS = re.compile(r".*(easting|northing)|dip(dir(ection)?)?")
_COUNTING = {"x": "xyzw", "X": "XYZW", "0": "0123", "1": "1234"}


def role_of(stem: str) -> Role | None:
    return next((role for role, stems in _STEMS.items() if re.fullmatch(stems, bare(stem))), None)


def _starting_at(name: str, scalars: Mapping[str, str]) -> Iterator[Vector]:
    """The vectors whose first field this is. `scalars` also has each name in lower case."""
    for axis in re.finditer(r"[xX]|(?<!\d)[01](?=\]?$)", name):
        before, after = name[: axis.start()], name[axis.end() :]
        spelled = (before + letter + after for letter in _COUNTING[axis[0]])
        found = (scalars.get(each) or scalars.get(each.lower(), "") for each in spelled)
        names, stem = tuple(takewhile(bool, found)), bare(before + after)
        role = role_of(stem)
        if axis[0].isdigit():
            is_first = axis[0] == "0" or f"{before}0{after}" not in scalars
            if role and len(names) == 3 and is_first:
                yield Vector(names, role if axis[0] == "0" and stem not in _DEVICES else None)
        elif len(names) > 2 or (len(names) == 2 and (role or stem in _PLANE_VELOCITIES)):
            yield Vector(names, role if len(names) == 3 else None)


def _candidates(dtype: DType) -> Iterator[Vector]:
    names = dtype.names or ()
    scalars = {name.lower(): name for name in names if not dtype[name].shape}
    scalars |= {name: name for name in names if not dtype[name].shape}
    if set(names) >= set(WAVEFORM) and all(dtype[name].kind in "fiu" for name in WAVEFORM):
        yield Vector(WAVEFORM, Role.DISPLACEMENT)
    for name in names:
        if not dtype[name].shape:
            for vector in _starting_at(name, scalars):
                are_numbers = all(dtype[each].kind in "fiu" for each in vector.names)
                yield vector if are_numbers else vector._replace(role=None)
        elif dtype[name].shape == (3,) and not _NOT_IN_SPACE.search(bare(name)):
            role = role_of(name)
            if dtype[name].base.kind in ("fiu" if role else "f"):
                yield Vector((name,), role)
    yield from (Vector((name,), None) for name in names if _BEARINGS.fullmatch(bare(name)))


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
