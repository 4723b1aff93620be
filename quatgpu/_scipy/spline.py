"""SciPy's `RotationSpline`."""

from __future__ import annotations

import numpy as np

import quatgpu as qg
from quatgpu_kernels.formulas import splines

from .._dispatch import Call
from .._io.notices import warn
from .._typing import AnyArray, Floats
from .rotation import Rotation
from .slerp import checked_keys, sample_times
from .tridiagonal import solve

# A last round that still moves a rate by this share of the largest is worth a warning.
_UNSETTLED = 0.01


class RotationSpline:
    """Interpolate key rotations, with continuous angular velocity and acceleration.

    Call it with times to get a `Rotation`, or with an `order` of 1 or 2 the angular velocity or
    acceleration in the body's frame.

    Examples
    --------
    >>> from quatgpu.scipy import Rotation, RotationSpline
    >>> keys = Rotation.from_euler("z", [[0], [10], [40]], degrees=True)
    >>> np.degrees(RotationSpline([0, 1, 2], keys)([0, 1, 2], 1)[:, 2]).round(9)
    array([10., 20., 30.])
    """

    MAX_ITER = 10
    TOL = 1e-9

    def __init__(self, times: AnyArray, rotations: Rotation) -> None:
        self.times, keys = checked_keys(times, rotations)
        if any(getattr(x, "requires_grad", False) for x in (self.times, keys)):
            raise TypeError(
                "a RotationSpline is fitted on the host, so no gradient reaches its keys or their "
                "times. Detach them, or use quatgpu.resample with method='squad'"
            )
        self.rotations = Rotation._of(keys)
        clock, quats = checked_keys(qg.to_host(self.times), Rotation._of(qg.to_host(keys)))
        beats = np.arange(len(clock), dtype=float)
        turns = qg.angular_velocity(quats, beats, dtype=np.float64, scalar_first=False)
        self._cubics = self._fit(turns, np.diff(clock)[:, None])

    def _fit(self, turns: Floats, spans: Floats) -> Floats:
        """Each segment's cubic. At the two ends the rate is the segment's mean rate."""
        mean_rates = turns / spans
        rates = np.vstack([mean_rates[:1], mean_rates])
        to_rate, from_rate = qg.right_jacobian(turns), qg.right_jacobian(turns, inverse=True)

        def final_slopes() -> Floats:
            slopes: Floats = np.einsum("nij,nj->ni", from_rate, rates[1:])
            return slopes

        # At each inner key the accelerations from both sides are equal. That is linear in the
        # rates but for the coasting term, which is taken from the round before.
        before, after = 2 * to_rate[:-1] / spans[:-1, None], 2 * from_rate[1:] / spans[1:, None]
        own = 4 * (1 / spans[:-1] + 1 / spans[1:])[:, None] * np.eye(3)
        known = 6 * (mean_rates[:-1] / spans[:-1] + mean_rates[1:] / spans[1:])
        known[:1] -= before[:1] @ rates[0]
        known[-1:] -= after[-1:] @ rates[-1]
        for _ in range(self.MAX_ITER):
            coasting = Call[Floats]().run(splines.coasting_acceleration, turns, final_slopes())
            inner = solve(before, own, after, known - coasting[:-1])
            change, rates[1:-1] = abs(inner - rates[1:-1]), inner
            if (change < self.TOL * (1 + abs(inner))).all():
                break
        else:
            if np.isfinite(turns).all() and not change.max() < _UNSETTLED * abs(rates).max():
                warn(
                    "the spline's rates did not settle, so it may swing wildly between keys. "
                    "Add keys where large turns are unevenly timed, or use Slerp"
                )

        return np.stack([turns, rates[:-1] * spans - turns, final_slopes() * spans - turns], axis=1)

    def __call__(self, times: AnyArray, order: int = 0) -> AnyArray:
        """The rotations, or their derivative of this order. The end segments extrapolate."""
        if order not in (0, 1, 2):
            raise ValueError(f"order must be 0, 1 or 2, got {order!r}")
        arguments = self.rotations._rows, self._cubics, self.times, sample_times(times)
        call = Call[AnyArray](scalar_first=False)
        rows = call.run(splines.rotation_spline, *arguments, options=(int(order),))
        return rows if order else Rotation._of(rows)
