"""The SDP's step: a dual matrix N turns the robust cost into a bound that is linear in x.

With v = (ζ, 1, x) and K = s∘(N − δI)∘s, dual_feasibility.py shows v'Cv ≥ v'Kv on the solutions. For every ζ > 0

    g(x) + (z₀ζ − z)²/(2z₀ζ)  ≥  v'Cv/ζ  ≥  K₀₀/t + 2K₀₁ + K₁₁t + (p + tq)'x,        t = 1/ζ,

where p = 2K₀ₑ and q = 2K₁ₑ + Kₑₑ. The other entries of K are dropped: each is ≥ 0, or meets a product that is 0.
"""

import math
from dataclasses import replace

import numpy as np

from pierra_dist.checker.fields import LARGEST, Fields
from pierra_dist.checker.rounding import Matrix, Vector, above, below
from pierra_dist.checker.steps.dual_feasibility import require_dual_feasible
from pierra_dist.checker.steps.scope import Scope
from pierra_dist.checker.steps.tangent import tangent_bounds

_SCALES = (1 / LARGEST, LARGEST)


def check_dual(step: Fields, scope: Scope) -> Vector:
    least, most = _risk_range(step, scope)
    if least >= most or scope.target == -math.inf:
        return np.full(1 + len(scope.dropped), scope.target)

    risk_scale, shift = step.number("risk_scale", *_SCALES), step.number("shift")
    scales = step.reals("scales", (len(scope.items) + 2,), *_SCALES)
    ends = 1 / step.reals("zeta", (2,), 1e-30, 1e30)
    multipliers = step.parts("multipliers")
    if ends[0] < ends[1]:
        step.reject("zeta", "its ends are in the wrong order")
    if len(multipliers) != 2:
        step.reject("multipliers", "there must be a set for each end of zeta")
    first, second, diagonal = require_dual_feasible(step, scope, risk_scale, scales, shift)
    first, second = first * (scales * scales[0]), second * (scales * scales[1])
    diagonal = (diagonal - shift) * scales**2

    # x² = x for a binary item; for any other, Kₑₑx² ≥ min(Kₑₑ, 0)·x.
    own = np.where(scope.feasible.binary[scope.items], diagonal[2:], np.minimum(diagonal[2:], 0))
    linear = np.empty((2, 1 + len(scope.dropped)))
    for end, t in enumerate(ends):
        cost = 2 * first[2:] + t * (2 * second[2:] + own)
        size = 2 * abs(first[2:]) + t * (2 * abs(second[2:]) + abs(own))
        bounds = scope.linear_bounds(below(cost, size, 6), multipliers[end])
        constant = 2 * first[1] + diagonal[1] * t
        linear[end] = below(bounds + constant, abs(bounds) + 2 * abs(first[1]) + abs(diagonal[1] * t), 6)

    # A risk z beyond an end of ζ's range takes that end, and pays (z₀ζ − z)²/(2z₀ζ) for it.
    risks = risk_scale / ends
    beyond = np.maximum(above(np.array([risks[0] - least, most - risks[1]]), risks + np.array([least, most]), 2), 0)
    loss = beyond * (beyond / (2 * risks))
    curve = diagonal[0] / ends
    outside = below(linear + (curve - loss)[:, None], abs(linear) + (abs(curve) + loss)[:, None], 8).min(axis=0)
    if diagonal[0] <= 0 or ends[0] == ends[1]:
        return np.asarray(outside)  # concave in t, so least at an end
    return np.asarray(np.minimum(outside, _least_between(diagonal[0], ends, linear)))


def _risk_range(step: Fields, scope: Scope) -> tuple[float, float]:
    """Limits on z: if μ'x + kz ≥ Lₖ and μ'x + z < L, then (k − 1)·z > Lₖ − L."""
    whole = replace(scope, dropped=scope.dropped[:0])

    def limit(key: str, least: float, most: float) -> float:
        tangent = step.part(key)
        scale = tangent.number("scale", least, most)
        return float((tangent_bounds(tangent, whole, scale)[0] - scope.target) / (scale - 1))

    floor, ceiling = limit("risk_floor", math.nextafter(1, 2), 1e12), limit("risk_ceiling", 0, math.nextafter(1, 0))
    return max(below(floor, abs(floor), 3), 0.0), above(ceiling, abs(ceiling), 3)


def _least_between(curvature: float, ends: Vector, linear: Matrix) -> Vector:
    """Lower bounds on curvature/t + f(t) between the ends, where f is linear and at least `linear` at each end.

    The curve lies above its tangent at any t*. With the tangent in its place the sum is linear, so least at an end.
    """
    slope = (linear[0] - linear[1]) / (ends[0] - ends[1])
    touch = np.clip(np.sqrt(curvature / np.maximum(slope, 0)), ends[1], ends[0])
    height, ratio = curvature / touch, ends[:, None] / touch
    return np.asarray(below(linear + height * (2 - ratio), abs(linear) + height * (2 + ratio), 8).min(axis=0))
