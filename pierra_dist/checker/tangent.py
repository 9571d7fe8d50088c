"""The Frank-Wolfe step: a linear cost that lies below the robust cost."""

import math

from pierra_dist.checker.fields import Fields
from pierra_dist.checker.rounding import Vector, below, gamma
from pierra_dist.checker.scope import Scope


def check_tangent(step: Fields, scope: Scope) -> Vector:
    return tangent_bounds(step, scope, step.number("scale", 0, 1))


def tangent_bounds(step: Fields, scope: Scope, scale: float) -> Vector:
    """Lower bounds on μ'x + scale·z(x).

    For w ≥ 0, A = σ'w, the defect d and s² ≥ w'Sw + dA², Cauchy-Schwarz on the semidefinite matrix near S gives
    w'Sx/s ≤ z(x) + (dA/s + √d)·σ'x.
    """
    costs, items = scope.costs, scope.items
    support = step.distinct("support", len(costs.mean))
    weights, norm = step.reals("weights", (len(support),), 0), step.number("norm", 0)
    cost = costs.mean[items]
    if len(support):
        defect, product = costs.covariance.defect, costs.times(support, weights)
        spread = costs.deviations[support] @ weights + costs.floor
        doubt = 1.0001 * defect + gamma(len(support) + costs.covariance.inner_terms + 4)
        least = max(weights @ product[support], 0) + (doubt + gamma(len(support) + 4)) * spread * spread
        if not (least < math.inf and least <= norm * norm):
            step.reject("norm", f"the tangent's norm is {norm:.17g}, but its point needs {math.sqrt(least):.17g}")
        slope = product[items] / norm
        margin = (doubt * spread / norm + 1.0001 * math.sqrt(defect)) * costs.deviations[items]
        cost = below(cost + scale * (slope - margin), abs(cost) + scale * (abs(slope) + margin), 4)
    return scope.linear_bounds(cost, step.part("multipliers"))
