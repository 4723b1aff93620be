"""Any rig and pose, as the hierarchy and the channels that BVH readers expect."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._io.notices import warn
from ..._io.region import TextStyle, quoted
from .._model import Model
from .._pose import Pose
from .euler import angles_of, continuous
from .reader import END_SITE, MOST_JOINTS, Bvh, Joint, are_shifts

_SEQ = "ZXY"
#: A change smaller than this, relatively, is float32's rounding.
_NOISE = 1e-6
_DEEPEST_INDENT = 40
#: Frame Time is written with twelve decimals.
_MOST_FPS = 1e6
#: Stands for the joint that is put above several roots.
_NEW_ROOT = -1
# Some readers take a line with one of these anywhere in it for the start of a section.
_SECTIONS = re.compile("HIERARCHY|MOTION")


def _is_still(values: NDArray[Any], at: NDArray[Any] | float) -> bool:
    return bool(abs(values - at).max(initial=0) <= _NOISE * np.abs(at).max(initial=0))


class _Names:
    """Each is one word, and no two are the same, as other readers need."""

    def __init__(self, given: list[str]) -> None:
        self._given, self._used = set(given), set[str]()
        self._copies: dict[str, int] = {}
        self.changed: list[tuple[str, str]] = []

    def claim(self, name: str, fallback: str) -> str:
        word = "".join(c if c.isprintable() and c not in " {}" else "_" for c in name)
        word = stem = _SECTIONS.sub(lambda found: found[0].title(), word) or fallback
        while word in self._used or (word != name and word in self._given):
            self._copies[stem] = self._copies.get(stem, 1) + 1
            word = f"{stem}_{self._copies[stem]}"
        self._used.add(word)
        if name and word != name:
            self.changed.append((name, word))
        return word


def _depth_first(model: Model) -> Iterator[tuple[int, int, bool]]:
    """Each node, its parent's place in this order, and whether it is a leaf. BVH has one root."""
    children = model.children()
    stack, place = [(_NEW_ROOT if len(children[-1]) > 1 else children[-1][0], -1)], 0
    while stack:
        node, parent = stack.pop()
        yield node, parent, not children[node]
        stack += [(child, place) for child in reversed(children[node])]
        place += 1


def _offset(
    places: NDArray[Any], at_rest: NDArray[Any], is_root: bool
) -> tuple[NDArray[Any], bool]:
    """A joint's OFFSET, and whether it needs position channels."""
    if not is_root and _is_still(places, places[0]):
        return places[0], False
    # Some readers add a root's OFFSET to its channels and some do not. With zero they agree.
    return np.zeros(3) if is_root or are_shifts(at_rest, places) else at_rest, True


def _hierarchy(joints: list[Joint]) -> str:
    lines, inside = ["HIERARCHY"], [-1]

    def add(*new: str) -> None:
        lines.extend("\t" * min(len(inside) - 1, _DEEPEST_INDENT) + line for line in new)

    def close_up_to(parent: int) -> None:
        while inside[-1] != parent:
            inside.pop()
            add("}")

    for i, joint in enumerate(joints):
        close_up_to(joint.parent)
        add(f"{'JOINT' if i else 'ROOT'} {joint.name}" if joint.rotations else "End Site", "{")
        inside.append(i)
        add("OFFSET {:.8f} {:.8f} {:.8f}".format(*joint.offset))
        channels = [f"{axis.upper()}position" for axis in joint.positions]
        channels += [f"{axis}rotation" for axis in joint.seq]
        if channels:
            add(f"CHANNELS {len(channels)} {' '.join(channels)}")
        if joint.rotations and (i + 1 == len(joints) or joints[i + 1].parent != i):
            add("End Site", "{", "\tOFFSET 0 0 0", "}")
    close_up_to(-1)
    return "\n".join(lines) + "\n"


def _warn_of_losses(name: str, model: Model, pose: Pose, names: _Names) -> None:
    if (scaled := (abs(pose.scales - 1) > 10 * _NOISE).any(axis=(0, 2))).any():
        node = int(scaled.argmax())
        warn(
            f"{name}: BVH has no scale, so that of node {node} ({quoted(model.names[node])}) "
            f"is dropped, of {scaled.sum():,} in all. A .glb keeps it"
        )
    if (abs(pose.morph_weights - model.rest.morph_weights) > _NOISE).any():
        warn(f"{name}: BVH has no morph weights, so they are dropped. A .glb keeps them")
    if names.changed:
        old, new = map(quoted, names.changed[0])
        warn(
            f"{name}: a BVH name must be one word and unique, so {old} is written as {new}, "
            f"of {len(names.changed):,} in all. A .glb keeps them"
        )


def as_bvh(name: str, model: Model, pose: Pose, fps: float) -> Bvh:
    """`pose` is on the host, (T, N, ...), with unit rotations."""
    if not 1 / _MOST_FPS <= fps <= _MOST_FPS:
        raise ValueError(
            f"{name}: fps must be from {1 / _MOST_FPS:g} to {_MOST_FPS:g}, got {fps:g}"
        )
    count, names = len(pose.rotations), _Names(model.names)
    joints: list[Joint] = []
    columns: list[NDArray[Any]] = []
    end_sites_added = 0

    def channels(axes: str, values: NDArray[Any]) -> dict[str, int]:
        columns.append(values)
        return {axis: 3 * (len(columns) - 1) + i for i, axis in enumerate(axes.lower())}

    for node, parent, is_leaf in _depth_first(model):
        if node == _NEW_ROOT:
            still = np.zeros((count, 3))
            root = names.claim("", "root"), parent, [0.0] * 3
            joints.append(Joint(*root, channels("xyz", still), channels(_SEQ, still)))
            continue
        q, places = pose.rotations[:, node], pose.translations[:, node]
        offset, moves = _offset(places, model.rest.translations[node], model.parents[node] < 0)
        joints.append(joint := Joint(model.names[node], parent, offset.tolist()))
        if joint.name == END_SITE and is_leaf and not moves and abs(q[:, 1:]).max() <= _NOISE:
            continue
        joint.name = names.claim(joint.name, f"node_{node}")
        joint.positions = channels("xyz", places) if moves else {}
        joint.rotations = channels(_SEQ, continuous(angles_of(_SEQ, q, np.zeros(count))))
        end_sites_added += is_leaf
    if (total := len(joints) + end_sites_added) > MOST_JOINTS:
        raise ValueError(
            f"{name}: it would have {total:,} joints, and the limit is {MOST_JOINTS:,}"
        )
    _warn_of_losses(name, model, pose, names)
    return Bvh(_hierarchy(joints), TextStyle(), joints, 1 / fps, np.hstack(columns))
