"""The conformance table as functions of their float arrays, and the points that trip formulas."""

import numpy as np

import quatgpu as qg
from tests.functions.test_fuse import blend_and_turn

ONE, ZERO, HALF_TURN, Q = [1.0, 0, 0, 0], [0.0, 0, 0], [0, 0.6, 0, 0.8], [0.3, -1.2, 0.5, 0.9]
V, TIMES = [0.4, -1.0, 2.0], ("times", "at", "point_times")


def of_its_floats(case, inputs):
    """A function of the inputs that can vary, and those inputs. Times and indices stay NumPy's."""
    varies = [x.dtype.kind == "f" and name not in TIMES for name, x in zip(case.samplers, inputs)]

    def function(*arrays):
        rest = iter(arrays)
        return case(*[next(rest) if free else rows for free, rows in zip(varies, inputs)])

    return function, [rows for free, rows in zip(varies, inputs) if free]


def ordinary_inputs(case):
    """Three rows, of sizes that suit finite differences."""
    inputs = case.inputs(60, "float64")
    if case.whole:
        return inputs
    rng, chosen = np.random.default_rng(0), []
    for rows in (rows[-3:] for rows in inputs):
        if rows.shape[1:] == (4, 4):  # The last row has to stay 0 0 0 1.
            rows = rows[:, :3]
        sizes = abs(rows).reshape(3, -1).max(1)
        is_matrix = rows.ndim == 3 and rows.shape[1] == 3 and rows.shape[2] < 5
        fresh = rng.uniform(0.2, 1, rows.shape) + (2 * np.eye(*rows.shape[1:]) if is_matrix else 0)
        chosen.append(rows if ((sizes > 0.01) & (sizes < 20)).all() else fresh)
    return chosen


def as_tuple(results):
    return results if type(results) is tuple else (results,)


def loss(results):
    """A number in which every component of every result counts, to second order too."""
    return sum((x * x * 0.25 + x).sum() for x in as_tuple(results))


def assert_close(got, want, tolerance=1e-9):
    """Relative to the largest number in each array. NaN is never right."""
    for a, b in zip(as_tuple(got), as_tuple(want), strict=True):
        a, b = (np.asarray(x.detach() if hasattr(x, "detach") else x, float) for x in (a, b))
        assert a.shape == b.shape
        allowed = tolerance * (1 + abs(b).max(initial=0))
        np.testing.assert_allclose(a, b, rtol=0, atol=allowed, equal_nan=False)


SMOOTH_POINTS = [
    *((f, ONE) for f in (qg.to_rotvec, qg.to_mrp, qg.to_matrix, qg.log, qg.sqrt, qg.coth)),
    *(
        (f, q)
        for f in (qg.exp, qg.sin, qg.cos, qg.tan, qg.sinh, qg.cosh, qg.tanh)
        for q in (ONE, [0] * 4)
    ),
    *((f, ZERO) for f in (qg.from_rotvec, qg.from_mrp)),
    (qg.to_rotvec, [-1, 0, 0, 0]),
    (qg.power, ONE, 0.7),
    (qg.power, Q, 0.0),
    (qg.power, [0, 1, 2, 3], 1.5),
    (lambda q: qg.power(q, 2), [-2, 0, 0, 0]),
    (qg.quaternion_power, ONE, Q),
    (qg.from_matrix, np.eye(3)),
    (qg.from_matrix, qg.to_matrix(Q)),
    (qg.from_matrix, qg.to_matrix(Q) * 1e4 + 10),
    (qg.from_axis_angle, V, 0.0),
    (lambda v: qg.from_rotvec(v, degrees=True), ZERO),
    (lambda a: qg.from_euler("ZYX", a), ZERO),
    (lambda q: qg.to_euler("ZYX", q), ONE),
    (lambda x: qg.from_6d(x, "rows"), [1, 0, 0, 0, 1, 0]),
    (qg.from_two_vectors, V, V),
    (qg.from_two_vectors, [1, 0, 0], [0, 1, 0]),
    (qg.rotate, np.multiply(Q, 1e5), ZERO),
    *((f, q, q, t) for f in (qg.slerp, qg.nlerp) for q in (ONE, Q) for t in (0.0, 0.3, 1.0, 2.5)),
    (qg.slerp, Q, np.negative(Q), 0.3),
    (qg.slerp, ONE, Q, 1.0),
    (lambda a, b: qg.slerp(a, b, 0.3, shortest=False), Q, Q),
    (qg.mean, [Q, Q, Q]),
    (qg.align, np.eye(3), np.eye(3)),
    (lambda m: qg.from_matrix(m, project=True), np.diag([3, 2, -1])),
    *((f, ZERO) for f in (qg.left_jacobian, qg.right_jacobian)),
    (qg.rigid.exp, ZERO + V),
    (qg.rigid.log, V + ONE),
    (lambda a, b: qg.rigid.interpolate(a, b, 0.3, method="screw"), V + Q, ZERO + Q),
    (lambda q: qg.resample(q, [0.0, 1, 2], [0.25, 1.5], method="squad"), [Q, Q, Q]),
    (lambda q: qg.angular_velocity(q, [0.0, 1]), [Q, Q]),
    (lambda omega: qg.integrate(Q, omega, [0.0, 1, 2]), [ZERO] * 3),
    (qg.step, ONE, ZERO, 0.5),
    (qg.step, Q, V, 0.0),
    (qg.transition_matrix, ZERO, 0.5),
    (blend_and_turn, Q, Q, 0.5, V),
    (blend_and_turn, [[ONE], [Q]], [Q, ONE, Q], 0.25, V),
    (lambda q, t: qg.animation.forward_kinematics([-1, 0, 1, 2, 3, 4], q, t), [ONE] * 6, [V] * 6),
]
