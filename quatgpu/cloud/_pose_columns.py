"""Which column of a trajectory is which, going by its header or by a comment."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from ._fields import plain

_MESSAGE = r"(?:field)?(?:transforms0)?(?:pose|transform)*"
# A message's stamp is when the pose held, and rostopic's %time only when the message arrived.
_TIMES = (
    r"(?:field)?(?:transforms0)?headerstamp(?:secs?)?",
    r"t|sec(?:ond)?s?|(?:time|stamp|timestamp)(?:s|[mun]s|secs?|seconds)?",
)
_NANOSECONDS = r"(?:field)?(?:headerstamp)?(?:nanosecs?|nsecs?)"
_POSE = [
    *(rf"{_MESSAGE}(?:t|p|pos|position|trans|translation|prsr)?{axis}m?" for axis in "xyz"),
    *(
        rf"{_MESSAGE}(?:q|qrs|quat|quaternion|rot|rotation|ori|orientation){axis}"
        for axis in "wxyz"
    ),
]
_BY_LETTERS = {"xyzwxyz": [0, 1, 2, 3, 4, 5, 6], "xyzxyzw": [0, 1, 2, 6, 3, 4, 5]}


class PoseColumns(NamedTuple):
    time: int | None
    #: Where x, y, z, qw, qx, qy and qz are.
    pose: list[int]
    #: ROS 2 splits a time into seconds and these.
    nanoseconds: int | None = None


def _first(names: Sequence[str], pattern: str) -> int | None:
    return next((i for i, name in enumerate(names) if re.fullmatch(pattern, plain(name))), None)


def named_columns(names: Sequence[str]) -> PoseColumns | None:
    pose = [i for pattern in _POSE if (i := _first(names, pattern)) is not None]
    if len(pose) < len(_POSE):
        return None
    time = next((i for pattern in _TIMES if (i := _first(names, pattern)) is not None), None)
    return PoseColumns(time, pose, _first(names, _NANOSECONDS))


def commented_columns(comments: str) -> PoseColumns | None:
    """The order of a time and a pose, where prose gives it. Raises ValueError if only partly."""
    for line in reversed(comments.split("\n")):
        words = re.findall(r"[^\W_][\w.]*", line)
        roles = [word for word in words if _first([word], "|".join(_POSE)) is not None]
        if len(roles) == 7 and (named := named_columns(roles)):
            times = [i for i, word in enumerate(words) if _first([word], _TIMES[1]) is not None]
            is_last = bool(times) and times[0] == words.index(roles[-1]) + 1
            return PoseColumns(7 * is_last, [i + (not is_last) for i in named.pose])
        found = (re.fullmatch(r"(?:[qtp]|pos|quat)?([wxyz]+)", plain(word)) for word in words)
        letters = "".join(match[1] for match in found if match)
        if re.search(r"(?i)\b(w|scalar|real)[ _-](part )?first", line):
            letters = "wxyz"
        starts_with_turn = bool(re.search(r"(?i)(quat|\bq_?[wxyz]).*(pos|trans|\b[tp]_?x)", line))
        # After a time, the words are a list of the columns, and not just a remark on two of them.
        if starts_with_turn and len(letters) == 4 and _first(words[:1], _TIMES[1]) == 0:
            raise ValueError(line)
        if len(letters) == 4 and (order := _BY_LETTERS.get(f"xyz{letters}")):
            return PoseColumns(0, [i + 1 for i in order])
        if (order := _BY_LETTERS.get(letters)) and not starts_with_turn:
            return PoseColumns(0, [i + 1 for i in order])
        if ("w" in letters and len(letters) > 3) or re.search(r"(?i)\bq_?[01]\b.*\bq_?3\b", line):
            raise ValueError(line)
    return None
