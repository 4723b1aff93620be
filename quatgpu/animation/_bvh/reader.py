"""Reading BVH."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._functions.angles import from_euler
from ..._io.cells import Dialect, read_rows
from ..._io.notices import warn
from ..._io.region import Region, TextStyle, quoted
from .._clip import Channel, Clip
from .._model import Model
from .._pose import at_offsets

END_SITE = "ENDSITE"
MOST_JOINTS, _MOST_HEADER_BYTES = 10_000, 16 << 20
_WORD = re.compile(r"[{}:]|[^\s{}:]+")
_NAME = re.compile(r"[^\n{]*")
_CHANNEL = re.compile(r"([xyz])(position|rotation)")


@dataclass
class Joint:
    name: str
    parent: int
    offset: list[float] = field(default_factory=list)
    #: The column of each channel, by its axis. Rotations are in the order in which they apply.
    positions: dict[str, int] = field(default_factory=dict)
    rotations: dict[str, int] = field(default_factory=dict)

    @property
    def seq(self) -> str:
        return "".join(self.rotations).upper()


class Bvh(NamedTuple):
    #: All the text before MOTION.
    hierarchy: str
    style: TextStyle
    joints: list[Joint]
    frame_time: float
    #: A row of channels for each frame. Position channels give places, whatever the file had.
    frames: NDArray[Any]

    @property
    def duration(self) -> float:
        return max(len(self.frames) - 1, 0) * self.frame_time


class _Words:
    def __init__(self, file: Region) -> None:
        self.file, self.raw = file, file.head(_MOST_HEADER_BYTES)
        self.text, self.start, self.end = self.raw.decode("utf-8", "surrogateescape"), 0, 0

    def error(self, wanted: str) -> ValueError:
        found = self.text[self.start : self.end]
        cause = (
            f"expected {wanted}, found {quoted(found)}"
            if found
            else f"truncated: expected {wanted}"
        )
        return self.file.error(cause, self.text.count("\n", 0, self.start) + 1)

    def next(self) -> str:
        match = _WORD.search(self.text, self.end)
        self.start, self.end = match.span() if match else (len(self.text),) * 2
        return self.text[self.start : self.end].lower()

    def expect(self, *words: str) -> None:
        for word in words:
            if self.next() != word.lower():
                raise self.error(word)

    def number(self, wanted: str) -> float:
        word = self.next()
        word = self.next() if word == ":" else word
        try:  # Python would read 1_000.
            value = float(word.replace(",", ".").replace("_", "?").replace("−", "-"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(wanted)
        return value

    def count(self, wanted: str, most: float) -> int:
        value = self.number(wanted)
        if not (value.is_integer() and 0 <= value <= most):
            raise self.error(wanted)
        return int(value)

    def name(self) -> str:
        """The rest of the line, which may have spaces in it."""
        match = _NAME.match(self.text, self.end)
        self.end = match.end() if match else self.end
        return match[0].strip() if match else ""


def _read_channels(words: _Words, joint: Joint, first: int) -> int:
    count = words.count("a number of channels, from 0 to 6 (scale channels are not handled)", 6)
    for column in range(first, first + count):
        match = _CHANNEL.fullmatch(words.next())
        channels = joint.positions if match and match[2] == "position" else joint.rotations
        if not match or match[1] in channels:
            raise words.error("a channel such as Xposition or Zrotation, each only once")
        channels[match[1]] = column
    return count


def _read_hierarchy(words: _Words) -> tuple[list[Joint], int]:
    """Up to MOTION: the joints, and the number of channels."""
    joints: list[Joint] = []
    current, width = -1, 0
    words.expect("HIERARCHY")
    while (word := words.next()) != "motion" or current >= 0 or not joints:
        if word in (("joint", "end", "endsite") if current >= 0 else ("root",)):
            if len(joints) == MOST_JOINTS:
                raise words.error(f"at most {MOST_JOINTS:,} joints")
            name = words.name()
            joints.append(Joint(name if word in ("joint", "root") else END_SITE, current))
            current = len(joints) - 1
            words.expect("{")
        elif current < 0:
            raise words.error("ROOT or MOTION" if joints else "ROOT")
        elif word == "offset" and not joints[current].offset:
            joints[current].offset = [words.number("three numbers after OFFSET") for _ in range(3)]
        elif word == "channels" and not (joints[current].positions or joints[current].rotations):
            width += _read_channels(words, joints[current], width)
        elif word == "}" and joints[current].offset:
            current = joints[current].parent
        else:
            raise words.error(
                "CHANNELS, JOINT, End Site or }" if joints[current].offset else "OFFSET"
            )
    return joints, width


def _read_frames(body: Region, count: int, width: int) -> NDArray[Any]:
    if not width:
        return np.empty((min(count, 1), 0))
    head = body.head(1 << 16)
    dialect = Dialect(decimal="," if b"," in head and b"." not in head else ".")
    blocks = [np.empty((0, width))]
    for rows in read_rows(body, dialect, width):
        blocks.append(rows.numbers(slice(None), float, "a channel"))
        if not (finite := np.isfinite(blocks[-1]).all(axis=1)).all():
            raise rows.error(finite.argmin(), "a channel is not finite")
    frames = np.concatenate(blocks)
    if len(frames) not in (count, count + 1):  # Rokoko gives the number of the last frame.
        cause = (
            f"{'truncated: ' * (len(frames) < count)}Frames is {count:,}, "
            f"but there are {len(frames):,}"
        )
        raise body.error(cause, body.line_number(max(len(body) - 1, 0)))
    return frames


def are_shifts(offsets: NDArray[Any], channels: NDArray[Any]) -> bool:
    """Whether these position channels lie nearer to zero than to their OFFSETs.

    Plain distances give each joint a say of at most its own length, however far it travels.
    """
    with np.errstate(over="ignore"):
        from_zero, from_offsets = (
            np.linalg.norm(x, axis=-1) for x in (channels, channels - offsets)
        )
        return bool(from_zero.sum() < from_offsets.sum())


def _turn_shifts_into_places(joints: list[Joint], frames: NDArray[Any]) -> None:
    """Below the root most files give a joint's place, but MakeHuman gives how far it has moved."""
    moving = [joint for joint in joints if joint.parent >= 0 and joint.positions]
    offsets, channels = np.zeros((len(moving), 3)), np.zeros((len(frames), len(moving), 3))
    for i, joint in enumerate(moving):
        for k, (axis, column) in enumerate(joint.positions.items()):
            offsets[i, k], channels[:, i, k] = joint.offset["xyz".index(axis)], frames[:, column]
    if are_shifts(offsets, channels):
        for joint, offset in zip(moving, offsets):
            frames[:, list(joint.positions.values())] += offset[: len(joint.positions)]


def read(file: Region) -> Bvh:
    file, style = file.as_text()
    words = _Words(file)
    joints, width = _read_hierarchy(words)
    hierarchy = words.text[: words.start].replace("\r\n", "\n")
    words.expect("Frames")
    count = words.count("a whole number of frames", math.inf)
    words.expect("Frame", "Time")
    frame_time = words.number("the seconds between frames")
    body = file.take(len(TextStyle().encode(words.text[: words.end])), "the header")[1]
    frames = _read_frames(body, count, width)
    if max(count, len(frames)) > 1 and not 0 < frame_time < 1e9:
        raise words.error("a Frame Time above zero")
    _turn_shifts_into_places(joints, frames)
    return Bvh(hierarchy, style, joints, frame_time, frames)


def _names(bvh: Bvh) -> list[str]:
    raw = [TextStyle().encode(joint.name) for joint in bvh.joints]
    try:
        return [name.decode() for name in raw]
    except UnicodeDecodeError:
        warn("the joints' names are not UTF-8, and are read as Windows-1252")
        return [name.decode("cp1252", "replace") for name in raw]


def as_model(bvh: Bvh) -> Model:
    rest, frames = at_offsets(np.array([joint.offset for joint in bvh.joints])), bvh.frames
    times, channels = np.arange(len(frames)) * bvh.frame_time, {}
    for i, joint in enumerate(bvh.joints if len(frames) else ()):
        if joint.rotations:
            angles = frames[:, list(joint.rotations.values())]
            channels["rotation", i] = Channel(times, from_euler(joint.seq, angles, degrees=True))
        if joint.positions:
            places = np.tile(joint.offset, (len(frames), 1))
            for axis, column in joint.positions.items():
                places[:, "xyz".index(axis)] = frames[:, column]
            channels["translation", i] = Channel(times, places)
    parents = np.array([joint.parent for joint in bvh.joints])
    clip = Clip("animation", bvh.duration, channels, rest, bvh.frame_time)
    return Model(_names(bvh), parents, rest, [clip], [])
