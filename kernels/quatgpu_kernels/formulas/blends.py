"""One pose from several. A kernel takes in a few poses, and hands its sums on to the next."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Sequence
from functools import cache, reduce
from typing import Any

from ..ir.graph import Value, equal, is_nan, sqrt, where
from ..ir.rows import Quaternion, Vector, choose, dot, total, undefined_where
from ..numerics.precision import unit
from ..tracing.operation import NUMBER, ROTATION, VECTOR, AnyOperation, Kind, operation, optional
from .averages import chordal_term
from .core import canonical_unit
from .eigen import symmetric, top_eigenvector

#: The arrays that each pose brings.
NODE = {"rotations": ROTATION, "translations": VECTOR, "scales": optional(VECTOR)}
_NO_BLEND = "a value is not finite, a rotation is zero, a weight is negative, or all are zero"


def weights_of(count: int) -> Kind:
    return Kind((count,), scale_free=True, precision="follows")


def _shares(weights: Vector, poses: range) -> list[Value]:
    whole = total(weights.components)
    valid = reduce(operator.and_, [weight >= 0 for weight in weights], whole > 0)
    return [weights[i] * where(valid, 1 / whole, math.nan) for i in poses]


def _weighted(shares: Sequence[Value], rows: Iterable[Vector]) -> Vector:
    return reduce(operator.add, (row * share for share, row in zip(shares, rows, strict=True)))


def _mean_of_two(shares: Sequence[Value], turns: Sequence[Quaternion]) -> Quaternion:
    """The top eigenvector of u p pᵀ + v q qᵀ lies in their plane (Markley and others, 2007)."""
    (u, v), (p, q) = shares, map(unit, turns)
    lead, inner = u - v, dot(p, q)
    first = lead >= 0
    # Written out by sides, since |lead| has a kink at equal weights and the mean has none.
    larger = where(first, lead, -lead) + sqrt(lead * lead + 4 * (u * v) * (inner * inner))
    mean = p * where(first, larger, 2 * u * inner) + q * where(first, 2 * v * inner, larger)
    return choose(equal(larger, 0), p, mean)  # Half a turn apart, all between are equally near.


@cache
def node_blender(count: int, poses: range) -> AnyOperation:
    """Takes in these of `count` poses. If they are the last, it gives the blend itself."""
    kinds = {f"{name}_{i}": kind for i in poses for name, kind in NODE.items()}

    @operation(
        weights=weights_of(count),
        sums=optional(Kind((16,))),
        **kinds,
        spreads_nan=True,
        undefined=_NO_BLEND,
    )
    def blend(weights: Vector, sums: Vector | None, *rows: Any) -> Any:
        shares, turns = _shares(weights, poses), rows[::3]
        scales = (weights.like([1, 1, 1]) if row is None else row for row in rows[2::3])
        terms = (Vector((*chordal_term(q), *t, *s)) for q, t, s in zip(turns, rows[1::3], scales))
        own = _weighted(shares, terms)
        sums = own if sums is None else own + sums
        if poses.stop < count:
            return sums
        if count <= 2:
            mean = canonical_unit(turns[0] if count == 1 else _mean_of_two(shares, turns))
        else:
            mean = canonical_unit(top_eigenvector(symmetric(Vector(sums.components[:10]))))
        translation, scale = Vector(sums.components[10:13]), Vector(sums.components[13:])
        spoiled = is_nan(total([mean.scalar, *translation, *scale]))
        return tuple(undefined_where(spoiled, row) for row in (mean, translation, scale))

    return blend


@cache
def weight_blender(count: int, poses: range) -> AnyOperation:
    """The same, for morph weights."""
    kinds = {f"morph_weights_{i}": NUMBER for i in poses}

    @operation(
        weights=weights_of(count),
        sums=optional(NUMBER),
        **kinds,
        spreads_nan=True,
        undefined=_NO_BLEND,
    )
    def blend_weights(weights: Vector, sums: Value | None, *rows: Value) -> Value:
        own = dot(Vector(_shares(weights, poses)), Vector(rows))
        return own if sums is None else own + sums

    return blend_weights
