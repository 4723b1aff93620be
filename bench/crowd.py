"""A crowd beside NumPy and SciPy, morph targets beside a copy, and how baking scales."""

import os
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

import quatgpu as qg
from quatgpu._cli import main
from tests.animation.gltf_builder import Gltf

from .figures import Figure, cell, duration, ratio, share
from .timing import DTYPES, check, contest, copier, race

_CLIPS = "Survey", "Walk"


def _scipy_sampler(rig, name):
    """A clip whose keys are evenly spaced, as a function of an array of times."""
    (clip,) = (clip for clip in rig.clips if clip.name == name)
    at = np.linspace(0, clip.duration, clip.frames)
    q, places, _ = rig.sample(at, clip=name, scalar_first=False)
    turning, moving = (np.flatnonzero(np.ptp(keys, axis=0).any(axis=1)) for keys in (q, places))
    curves = {node: Slerp(at, Rotation.from_quat(q[:, node])) for node in turning}

    def sample(times):
        times = times % clip.duration
        rotations, translations = (np.tile(keys[0], (len(times), 1, 1)) for keys in (q, places))
        for node, curve in curves.items():
            rotations[:, node] = curve(times).as_quat()
        for node in moving:
            translations[:, node].T[:] = [np.interp(times, at, x) for x in places[:, node].T]
        return rotations, translations

    return sample


def _scipy_crowd(rig):
    samplers = [_scipy_sampler(rig, name) for name in _CLIPS]

    def frame(times, weights):
        q, places = map(np.array, zip(*(sample(times) for sample in samplers)))
        world = np.tile(np.eye(4), (*q.shape[1:3], 1, 1))
        world[..., :3, :3] = Rotation.from_quat(q).mean(weights.T[..., None], axis=0).as_matrix()
        world[..., :3, 3] = np.einsum("cp,pcnk->cnk", weights, places)
        for node, parent in enumerate(rig.parents):  # In this file, parents come first.
            if parent >= 0:
                world[:, node] = world[:, parent] @ world[:, node]
        return world

    return frame


def _frame(rig, dtype, times, weights):
    poses = [rig.sample(times, clip=name, loop=True, dtype=dtype) for name in _CLIPS]
    return rig.world_matrices(qg.animation.blend(poses, weights, out=poses[0]))


def _frame_in_place(rig, poses, world, times, weights):
    for name, pose in zip(_CLIPS, poses):
        rig.sample(times, clip=name, loop=True, out=pose)
    return rig.world_matrices(qg.animation.blend(poses, weights, out=poses[0]), out=world)


def crowd(rows):
    """A crowd of Foxes.

    Each of Khronos's sample Foxes, with 26 nodes, is at its own time in two looping clips, and
    blends them by its own weights. A run goes from the times to new world matrices, and blends
    into the first pose. With `out=` it writes into the last frame's arrays. The script beside it
    has SciPy's `Slerp` for each joint that turns, one `Rotation.mean` and a matrix product for each
    joint, all over the whole crowd at once, in float64.
    """
    path = Path(os.environ.get("QUATGPU_TEST_DATA", ""), "data", "animation", "Fox.glb")
    if not path.exists():
        return
    rig, rng, count = qg.animation.load(path), np.random.default_rng(0), max(rows // 400, 2)
    members = rng.uniform(0, 100, count), rng.dirichlet([1, 1], count)
    peers = {"NumPy and SciPy": (partial(_scipy_crowd(rig), *members), np.asarray)}
    for dtype in DTYPES:
        ours = partial(_frame, rig, dtype, *members)
        yield contest(f"{count:,} Foxes, {dtype}", ours, peers, tolerance=1e-3)
    poses = [rig.sample(np.zeros(count)) for _ in _CLIPS]
    ours = partial(_frame_in_place, rig, poses, rig.world_matrices(poses[0]), *members)
    yield contest(f"{count:,} Foxes, float64, with `out=`", ours, peers, tolerance=1e-3)


def _morphing(folder, frames, count, targets):
    rng, model = np.random.default_rng(0), Gltf({})
    points, *shifts = rng.standard_normal((1 + targets, count, 3), "float32")
    primitive = model.mesh(0, POSITION=model.accessor(points))
    primitive["targets"] = [{"POSITION": model.accessor(own)} for own in shifts]
    rig = qg.animation.load(model.save(folder / "face.glb"))
    weights = rng.random((frames, targets), "float32")
    pose = rig.sample(np.zeros(frames), dtype="float32")._replace(morph_weights=weights)
    ours = partial(rig.vertices, pose, out=np.empty((frames, count, 3), "float32"))
    check("morphing", ours()[-1], points + np.tensordot(weights[-1], shifts, 1), 1e-4)
    moved = {"traffic": frames + 1 + targets, "result": 2 * frames}
    times = race({"ours": ours} | {key: copier(n * points.nbytes) for key, n in moved.items()})
    return {
        "frames": f"{frames:,}",
        "vertices": f"{count:,}",
        "targets": str(targets),
        "time": duration(times["ours"]),
        "of a copy's speed": share(times["traffic"] / times["ours"]),
        "of copying the result": share(times["result"] / times["ours"]),
    }


def morphing(rows):
    """Morph targets.

    `Rig.vertices` with `out=`, in float32, for a mesh with no skin and dense targets. The copy
    moves as many bytes as the mesh, its targets and the result hold together, half of them as
    reads. With many frames nearly all are writes, and each frame reads the targets from the cache.
    """
    with tempfile.TemporaryDirectory() as folder:
        yield _morphing(Path(folder), 1, rows // 4, 8)
        for targets in (2, 8):
            yield _morphing(Path(folder), max(rows // 4000, 2), min(rows, 10_000), targets)


def _peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _bake(source, target):
    assert main(["bake", str(source), "--fps", "60", "-o", str(target), "--overwrite"]) == 0


def baking(rows):
    """Baking.

    `quatgpu bake` at 60 frames a second, within this process, of a mesh of 2,000 vertices on a node
    that moves. Memory is the most that Python and NumPy hold at once.
    """
    with tempfile.TemporaryDirectory() as folder:
        calls, target = {}, Path(folder, "baked.npz")
        for frames in (max(rows // 8000, 2), 10 * max(rows // 8000, 2)):
            model, times = Gltf({}), np.arange(frames) / 60
            model.mesh(0, POSITION=model.accessor(np.ones((2000, 3))))
            model.animate(0, "rotation", times, qg.random(frames, rng=0))
            source = model.save(Path(folder, f"{frames}.glb"))
            calls[frames] = partial(_bake, source, target)
        sizes = {}
        for frames, call in calls.items():
            call()
            sizes[frames] = target.stat().st_size
        times = race(calls, prepare=partial(target.unlink, missing_ok=True))
        for frames, call in calls.items():
            yield {
                "frames": f"{frames:,}",
                "time": duration(times[frames]),
                "over the shorter clip's": ratio(times[frames] / times[min(calls)]),
                "file": cell(Figure(sizes[frames] / 1e6), "MB"),
                "memory": cell(Figure(_peak_bytes(call) / 1e6), "MB"),
            }


TABLES = [crowd, morphing, baking]
