"""The two steps that bound a quadratic cost. Each turns it into a linear cost that lies below it on the solutions."""

import numpy as np

from pierra_dist.checker.fields import LARGEST, Fields
from pierra_dist.checker.quadratic import QuadraticCosts
from pierra_dist.checker.rounding import Vector, below
from pierra_dist.checker.steps.dual_feasibility import require_dual_feasible
from pierra_dist.checker.steps.scope import Scope


def check_planes(step: Fields, scope: Scope) -> Vector:
    """Bound each product of two different binary items by a plane. The step's `anchors` only choose among these:

    xₑx_f ≥ xₑ + x_f − 1    if Qₑ_f > 0 and one of the two is an anchor, and else xₑx_f ≥ 0;
    xₑx_f ≤ xₑ              if Qₑ_f < 0 and f alone is an anchor, and else xₑx_f ≤ (xₑ + x_f)/2.
    """
    costs, items = _costs(scope), scope.items
    anchors = np.isin(items, step.distinct("anchors", len(costs.mean)))
    cost, sizes, owed = costs.mean[items], abs(costs.mean[items]), 0.0
    for rows, strip in costs.strips(items):
        sizes[rows] += 2 * abs(strip).sum(axis=1)
        own = np.arange(len(strip)), np.arange(len(items))[rows]
        cost[rows] += strip[own]
        strip[own] = 0
        anchored = (np.maximum(strip, 0) * (anchors[rows, None] | anchors)).sum(axis=1)
        cost[rows] += 2 * anchored + (np.minimum(strip, 0) * (1.0 - anchors[rows, None] + anchors)).sum(axis=1)
        owed += anchored.sum()
    bounds = scope.linear_bounds(below(cost, sizes, len(items) + 4), step.part("multipliers"))
    return costs.rounded_up(below(bounds - owed, abs(bounds) + owed, 2 * len(items) + 4))


def check_quadratic_dual(step: Fields, scope: Scope) -> Vector:
    """The SDP's step with ζ = 1. With K = s∘(N − δI)∘s, g(x) ≥ K₀₀ + 2K₀₁ + K₁₁ + Σ (2K₀ₑ + 2K₁ₑ + Kₑₑ)·xₑ."""
    if "clashes" in step.values:
        step.reject("clashes", "they come from tangents, which a quadratic cost does not have")
    scales, shift = step.reals("scales", (len(scope.items) + 2,), 1 / LARGEST, LARGEST), step.number("shift")
    first, second, diagonal = require_dual_feasible(step, scope, None, scales, shift)
    first, second = 2 * first * (scales * scales[0]), 2 * second * (scales * scales[1])
    diagonal = (diagonal - shift) * scales**2
    # x² = x for a binary item; for any other, Kₑₑx² ≥ min(Kₑₑ, 0)·x.
    own = np.where(scope.feasible.binary[scope.items], diagonal[2:], np.minimum(diagonal[2:], 0))
    cost = below(first[2:] + second[2:] + own, abs(first[2:]) + abs(second[2:]) + abs(own), 6)
    bounds, corner = scope.linear_bounds(cost, step.part("multipliers")), np.append(diagonal[:2], first[1])
    return _costs(scope).rounded_up(below(bounds + corner.sum(), abs(bounds) + abs(corner).sum(), 8))


def _costs(scope: Scope) -> QuadraticCosts:
    assert isinstance(scope.costs, QuadraticCosts)
    return scope.costs
