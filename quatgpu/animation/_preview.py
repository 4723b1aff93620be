"""A picture of a skeleton in motion."""

from __future__ import annotations

from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._functions.angles import from_euler
from .._functions.core import rotate
from .._io.notices import optional_module
from ._rig import Rig

_POSES_IN_A_STRIP, _MOST_GIF_FRAMES = 6, 60


def draw(
    rig: Rig, clip: int | str, times: NDArray[Any], file: BinaryIO, title: str, moving: bool
) -> None:
    """A GIF, or a PNG of a few poses side by side. The view follows the skeleton."""
    new_figure = optional_module("matplotlib.figure", "--preview", "preview").Figure
    count = min(len(times), _MOST_GIF_FRAMES if moving else _POSES_IN_A_STRIP)
    times = times[np.linspace(0, len(times) - 1, count).round().astype(int)]
    world = np.nan_to_num(rig.world_matrices(rig.sample(times, clip=clip))[..., :3, 3])
    if world.size:
        world -= (world.min(1, keepdims=True) + world.max(1, keepdims=True)) / 2
    height, depth = world[..., 1:].max((0, 1), initial=0)
    view: NDArray[Any] = (
        from_euler("yx", [-30, 10], degrees=True)
        if depth < 1.5 * height
        else from_euler("zx", [-30, -80], degrees=True)
    )
    seen, children = rotate(view, world)[..., :2], np.flatnonzero(rig.parents >= 0)
    reach = 1.1 * abs(seen).max(initial=0) or 1

    def show(axes: Any, i: int) -> None:
        axes.clear()
        bones = np.stack(
            [seen[i, children], seen[i, rig.parents[children]], seen[i, children] * np.nan], 1
        )
        axes.plot(*bones.reshape(-1, 2).T, "-", *seen[i].T, ".", markersize=3)
        axes.set(
            xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", title=f"{times[i]:.2f} s"
        )
        axes.set_axis_off()

    figure = new_figure((4, 4.4) if moving else (2 * count, 2.6), dpi=90)
    figure.suptitle(title.encode(errors="replace").decode(), parse_math=False)
    if not moving:
        for i, axes in enumerate(figure.subplots(1, count, squeeze=False)[0]):
            show(axes, i)
        figure.subplots_adjust(0, 0, 1, 0.78, 0)
        return figure.savefig(file, format="png")  # type: ignore[no-any-return]
    agg = optional_module("matplotlib.backends.backend_agg", "--preview", "preview")
    images = optional_module("PIL.Image", "--preview", "preview")
    canvas, axes, frames = agg.FigureCanvasAgg(figure), figure.subplots(), []
    for i in range(count):
        show(axes, i)
        canvas.draw()
        frames.append(images.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    milliseconds = np.clip(1000 * np.ptp(times) / count, 20, 1000)
    frames[0].save(
        file, "GIF", save_all=True, append_images=frames[1:], duration=int(milliseconds), loop=0
    )
    return None
