"""One row for each operation and option. A new operation joins every test by adding its row."""

from __future__ import annotations

import quatgpu as qg
from quatgpu import animation, cloud

from .case import Case
from .samples import (
    clock,
    directions,
    fractions,
    joint_matrices,
    joints,
    matrices,
    motions,
    near_one,
    normal,
    parents,
    partners,
    points,
    quaternions,
    rivals,
    rotations,
    track,
    uniform,
    vectors,
    wide,
)

CORE = [
    Case(qg.multiply, {"p": quaternions, "q": quaternions}, limit=4),
    Case(qg.rotate, {"q": rotations, "v": points}, limit=4),
    Case(qg.to_matrix, {"q": rotations}, limit=4),
    Case(qg.from_matrix, {"m": matrices(1e-3)}, limit=4, either_sign=True),
    Case(qg.slerp, {"q0": rotations, "q1": partners, "t": fractions}, limit=4),
]

# Limits above 4 are that times the largest condition number among the samples.
_CORE_OPTIONS = [
    Case(qg.rotate, {"q": rotations, "v": points}, {"inverse": True}, limit=4),
    Case(qg.to_matrix, {"q": rotations}, {"passive": True}, limit=4),
    Case(qg.from_matrix, {"m": matrices(0.25)}, {"passive": True}, either_sign=True),
    Case(qg.slerp, {"q0": rotations, "q1": partners, "t": uniform(-2, 3)}, limit=20, note="beyond"),
    Case(qg.slerp, {"q0": rotations, "q1": normal(4), "t": fractions}, {"shortest": False}),
]

_TWO = {"p": quaternions, "q": quaternions}
_ALGEBRA = [
    *(Case(f, {"q": rotations}) for f in (qg.conjugate, qg.norm, qg.normalize, qg.inverse)),
    Case(qg.dot, {"p": uniform(0, 1, 4), "q": uniform(0, 1, 4)}),
    Case(qg.divide, {"p": partners, "q": rotations}),
    Case(qg.divide, _TWO, {"side": "left"}),
    Case(qg.sandwich, _TWO),
    *(Case(f, {"q": rotations}) for f in (qg.left_matrix, qg.right_matrix, qg.to_polar, qg.sqrt)),
    Case(qg.from_polar, {"norm": wide, "axis": directions, "angle": normal(size=100)}),
    Case(qg.exp, {"q": lambda rng, count: uniform(-1, 1, 4)(rng, count) * [70, 2, 2, 2]}),
    Case(qg.log, {"q": rotations}),
    Case(qg.log, {"q": near_one}, note="near 1"),
    Case(qg.power, {"q": quaternions, "t": uniform(-2.5, 2.5)}),
    Case(qg.quaternion_power, {"q": normal(4), "p": uniform(-0.7, 0.7, 4)}),
    *(Case(f, {"q": vectors(4, 1.5)}) for f in (qg.sin, qg.sinh)),
    *(Case(f, {"q": vectors(4, 1.5)}, floor=1) for f in (qg.cos, qg.cosh)),  # Zeros lie in reach.
    *(Case(f, {"q": vectors(4, 0.7)}) for f in (qg.tan, qg.tanh, qg.coth)),
    Case(qg.generalized.multiply, {"p": normal(4), "q": normal(4)}, {"algebra": "split"}, floor=1),
    Case(qg.generalized.modulus_squared, {"q": quaternions}, {"algebra": "split"}),
    Case(qg.generalized.inverse, {"q": normal(4, size=1e25)}, {"algebra": "degenerate-split"}),
]

_DEGREES = {"degrees": True}
_MOVED = {"q": rotations, "points": normal(3), "translation": normal(3)}
_SCALED = _MOVED | {"center": normal(3), "scale": uniform(0.5, 2)}
_CONVERSIONS = [
    Case(qg.from_axis_angle, {"axis": directions, "angle": wide}),
    Case(qg.from_axis_angle, {"axis": directions, "angle": wide}, _DEGREES),
    *(Case(f, {"q": rotations}) for f in (qg.to_axis_angle, qg.to_rotvec, qg.to_mrp, qg.canonical)),
    Case(qg.from_rotvec, {"v": vectors(3, 4)}),
    Case(qg.from_euler, {"angles": vectors(3, 20)}, {"seq": "ZYX"}),
    Case(qg.from_euler, {"angles": vectors(2, 900)}, {"seq": "xz"} | _DEGREES),
    # Away from gimbal lock, where single angles are well conditioned.
    Case(qg.to_euler, {"q": near_one}, {"seq": "ZYX"}),
    Case(qg.to_euler, {"q": normal(4)}, {"seq": "yzy"} | _DEGREES),
    Case(qg.to_homogeneous, {"q": rotations, "translation": normal(3)}),
    Case(qg.from_homogeneous, {"m": motions}, either_sign=True),
    Case(qg.to_6d, {"q": rotations}, {"layout": "columns"}),
    Case(qg.from_6d, {"x": normal(6, size=1e-20)}, {"layout": "rows"}),
    Case(qg.from_mrp, {"p": points}),
    Case(qg.from_two_vectors, {"a": directions, "b": rivals}),
    Case(qg.angle_between, {"p": rotations, "q": partners}),
    Case(qg.transform, _MOVED, floor=1),
    Case(qg.transform, _SCALED, {"inverse": True}, floor=2),
]

_RATE = {"omega": normal(3), "dt": uniform(-1, 1)}
_KEYS = {"keys": track(7, 3, 4), "times": clock(7), "at": clock(20, -1.0, 5.0)}
_MOTION = [
    Case(qg.derivative, {"q": quaternions, "omega": normal(3)}),
    Case(qg.rate_matrix, {"omega": points}, {"frame": "world"}),
    Case(qg.transition_matrix, _RATE),
    Case(qg.step, {"q": rotations} | _RATE, {"frame": "world"}),
    Case(qg.nlerp, {"q0": rotations, "q1": partners, "t": fractions}),
    Case(qg.cumulative_product, {"q": track(3, 13, 4)}, {"axis": 1}, whole=True),
    Case(qg.make_continuous, {"q": track(13, 3, 4)}, limit=0, whole=True),
    Case(qg.integrate, {"q0": track(3, 4), "omega": track(9, 3, 3), "times": clock(9)}, whole=True),
    Case(qg.angular_velocity, {"q": track(9, 3, 4), "times": clock(9)}, whole=True),
    *(Case(qg.resample, _KEYS, {"method": m}, whole=True) for m in ("slerp", "step", "squad")),
    Case(qg.mean, {"q": track(40, 5, 4, middle=2), "weights": track(40, middle=5)}, whole=True),
    Case(qg.align, {"source": track(5, 3, 3), "target": track(5, 3, 3)}, limit=24, whole=True),
]

_SWEEP = {"points": track(30, 3), "point_times": clock(30, 1.5, 2.5), "times": clock(12, -1, 6)}
_POSES = {"rotations": track(12, 4), "translations": track(12, 3)}
_CLOUDS = [
    Case(cloud.rotate_harmonics, {"q": rotations, "coefficients": normal(3, 15)}, limit=12),
    Case(cloud.deskew, _SWEEP | _POSES, floor=4, whole=True),
]

# Limits above 8 are for seven joints in a row, each of which rounds.
_JOINTS = {"parents": parents, "rotations": track(3, 10, 4)}
_BONES = _JOINTS | {"translations": track(10, 3)}
_MESH = {
    "matrices": joint_matrices,
    "vertices": track(9, 3),
    "joints": joints,
    "weights": track(9, 5, middle=4),
}
_ANIMATION = [
    Case(animation.forward_kinematics, _BONES, limit=12, floor=2, whole=True),
    Case(animation.to_local, _JOINTS | {"positions": track(3, 10, 3)}, whole=True),
    Case(
        animation.world_matrices,
        _BONES | {"scales": track(10, 3, middle=4)},
        limit=16,
        floor=2,
        whole=True,
    ),
    *(
        Case(animation.skin, _MESH | {"normals": track(9, 3)}, {"method": m}, floor=2, whole=True)
        for m in ("linear", "dual-quaternion")
    ),
]

CASES = CORE + _CORE_OPTIONS + _ALGEBRA + _CONVERSIONS + _MOTION + _CLOUDS + _ANIMATION
