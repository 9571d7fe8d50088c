"""The Frank-Wolfe step: a linear cost that lies below the robust cost."""

import math

import numpy as np

from pierra_dist.checker.fields import Fields
from pierra_dist.checker.robust_cost import Costs
from pierra_dist.checker.rounding import Indices, Vector, below, gamma
from pierra_dist.checker.steps.scope import Scope


def check_tangent(step: Fields, scope: Scope) -> Vector:
    return tangent_bounds(step, scope, step.number("scale", 0, 1))


def tangent_bounds(step: Fields, scope: Scope, scale: float) -> Vector:
    """Lower bounds on μ'x + scale·z(x)."""
    return scope.linear_bounds(tangent_cost(step, scope, scale), step.part("multipliers"))


def tangent_cost(step: Fields, scope: Scope, scale: float) -> Vector:
    """A cost c over the scope's items with c'x ≤ μ'x + scale·z(x)."""
    costs, items = scope.costs, scope.items
    support = step.distinct("support", len(costs.mean))
    weights, norm, cost = step.reals("weights", (len(support),), 0), step.number("norm", 0), costs.mean[items]
    if len(support):
        product = costs.times(support, weights)
        margin = slope_margin(step, costs, support, weights, product[support])
        slope, margins = product[items] / norm, margin * costs.deviations[items]
        cost = below(cost + scale * (slope - margins), abs(cost) + scale * (abs(slope) + margins), 4)
    return cost


def slope_margin(
    tangent: Fields, costs: Costs, support: Indices, weights: Vector, product: Vector, room: float = 1.0
) -> float:
    """The multiple of σ to take off Sw/s. The tangent is rejected unless its norm s has room·s² ≥ w'Sw.

    `product` is Sw on the support. For w ≥ 0, A = σ'w, the defect d and s² ≥ w'Sw + dA², Cauchy-Schwarz on the
    semidefinite matrix near S gives w'Sx/s ≤ z(x) + (dA/s + √d)·σ'x.
    """
    norm, defect = tangent.number("norm", 0), costs.covariance.defect
    spread = costs.deviations[support] @ weights + costs.floor
    if not math.isfinite(4 * spread * spread):  # Otherwise w'Sw could overflow to −∞, which would pass for 0.
        tangent.reject("weights", "the tangent's point is so large that its variance may overflow")
    doubt = 1.0001 * defect + gamma(len(support) + costs.covariance.inner_terms + 4)
    least = max(weights @ product, 0) + (doubt + gamma(len(support) + 4)) * spread * spread
    if not (least < math.inf and least <= room * norm * norm):
        needed = np.sqrt(least / room)
        tangent.reject("norm", f"the tangent's norm is {norm:.17g}, but its point needs {needed:.17g}")
    return float(doubt * spread / norm + 1.0001 * math.sqrt(defect))
