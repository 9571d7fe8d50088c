"""Look for a better solution by descents from random starts, under costs that count each item's own variance in full.

A tangent at a mixture of solutions sees only a small part of an item's own variance, and so favours risky items.
"""

import math
from collections.abc import Callable

import numpy as np

from pierra_dist.model.objective import Objective
from pierra_dist.model.region import Region
from pierra_dist.support.arrays import Indices, Vector


def best_of_descents(
    objective: Objective, region: Region, point: Vector, calls: int, stopped: Callable[[], object] = bool
) -> Indices | None:
    """The positions of the best solution met in so many calls of the linear oracle. The starts lie around `point`."""
    random, (_, around) = np.random.default_rng(0), _marginal_costs(objective, point)
    noise = float(abs(around) @ point / max(point.sum(), 1))
    best, best_cost, last_cost, cost = None, math.inf, math.inf, around
    for _ in range(calls):
        if stopped() or (solution := region.cheapest(cost)) is None:
            break
        value, cost = _marginal_costs(objective, region.lifted(solution))
        if value < best_cost:
            best, best_cost = solution, value
        if value < last_cost:
            last_cost = value
        else:
            last_cost, cost = math.inf, around + noise * random.random(len(around))
    return best


def _marginal_costs(objective: Objective, point: Vector) -> tuple[float, Vector]:
    """The cost, and what each item adds to it, if the items are drawn independently with the probabilities `point`."""
    support, own = np.flatnonzero(point), objective.deviations**2
    shared = objective.times(support, point[support]) - own * point
    risk = math.sqrt(max(float((shared + own) @ point), 0))
    slope = (own + 2 * shared) / (2 * risk) if risk > 1e-6 * objective.deviations.max() else objective.deviations
    return float(objective.mean @ point) + risk, objective.mean + slope
