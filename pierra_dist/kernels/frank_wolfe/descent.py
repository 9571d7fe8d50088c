"""Frank-Wolfe's method on the relaxed problem, where every answer of the linear oracle is a candidate solution.

This is Discrete Frank-Wolfe (DFW) with corrective steps: after each line search it minimises over all points so far.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pierra_dist.kernels.frank_wolfe.mixture import best_mixture
from pierra_dist.model.objective import Objective
from pierra_dist.model.region import Region
from pierra_dist.support.arrays import Indices, Vector

_MOST_STEPS = 200
_SMOOTHING = 1e-5
"""The risk has no gradient at a perfect hedge, so it is rounded off there by this share of the unhedged risk."""


@dataclass(frozen=True)
class Descent:
    point: Vector
    """The point whose tangent promised the best bound."""
    solution: Indices | None
    """The positions of the best solution met."""
    smoothing: float
    """At `point` the risk z counted as sqrt(z² + smoothing²). Near a perfect hedge the tangent depends on it."""


class _Hull:
    """The points met so far, with their means and their products with scale²·S, in units of `unit`."""

    def __init__(self, objective: Objective, scale: float, first: Vector) -> None:
        self._objective, self._scale = objective, scale
        self._unit = float((abs(objective.mean) + scale * objective.deviations) @ first) or 1.0
        self._points, self._products = first[None], self._product(first)[None]
        self._gram, self._weights = self._products @ self._points.T, np.ones(1)
        self._smooth()

    @property
    def point(self) -> Vector:
        return np.asarray(self._weights @ self._points)

    def gradient(self) -> Vector:
        risk = math.sqrt(max(float(self._weights @ self._gram @ self._weights), 0) + self._floor)
        return np.asarray(self._objective.mean + self._weights @ self._products * (self._unit / risk))

    def add(self, point: Vector) -> None:
        points, products = np.vstack([self._points, point]), np.vstack([self._products, self._product(point)])
        gram = np.empty((len(points), len(points)))
        gram[:-1, :-1] = self._gram
        gram[-1] = gram[:, -1] = points @ products[-1]
        self._smooth()
        means = points @ self._objective.mean / self._unit
        weights = best_mixture(means, gram + self._floor, np.append(self._weights, 0))
        used = np.flatnonzero(weights > 0)
        self._points, self._products = points[used], products[used]
        self._gram, self._weights = gram[used[:, None], used], weights[used]

    def _smooth(self) -> None:
        self.smoothing = _SMOOTHING * float(self._objective.deviations @ self.point)
        self._floor = max(self._scale * self.smoothing / self._unit, 1e-60) ** 2

    def _product(self, point: Vector) -> Vector:
        support = np.flatnonzero(point)
        return self._objective.times(support, point[support] / self._unit) * (self._scale**2 / self._unit)


def frank_wolfe(
    objective: Objective,
    region: Region,
    enough: Callable[[float, float, float], bool],
    scale: float = 1.0,
) -> Descent:
    """Minimise μ'x + scale·z(x) over the region's relaxation, where z is the risk.

    It ends when no step descends, or when `enough(lower, value, best)` is true. Those arguments are the estimated
    lower bound, the value at the current point, and the cost of the best solution met.
    """
    best, best_cost = None, math.inf
    hull, gradient = None, objective.mean
    best_point, best_lower, smoothing = np.zeros(len(gradient)), -math.inf, 0.0
    for _ in range(_MOST_STEPS):
        vertex = region.relaxed(gradient)
        solution = region.cheapest(gradient) if vertex is None else region.rounded(vertex)
        if solution is not None and (cost := objective.rough_cost(solution)) < best_cost:
            best, best_cost = solution, cost
        if vertex is None:
            if solution is None:
                break
            vertex = region.lifted(solution)
        if hull is None:
            hull = _Hull(objective, scale, vertex)
        else:
            point = hull.point
            lower, value = float(gradient @ vertex), float(gradient @ point)
            if lower > best_lower:
                best_point, best_lower, smoothing = point, lower, hull.smoothing
            if value - lower <= 1e-12 * abs(value) or enough(best_lower, value, best_cost):
                break
            hull.add(vertex)
        gradient = hull.gradient()
    return Descent(best_point, best, smoothing)


def polish(objective: Objective, region: Region, solution: Indices) -> Indices:
    """Look for a better solution with a few plain Frank-Wolfe steps that start at this one."""
    best_cost = objective.rough_cost(solution)
    point = region.lifted(solution)
    for share in (2, 3, 4, 5):
        support = np.flatnonzero(point)
        product = objective.times(support, point[support])
        if (variance := product @ point) <= 0:
            break
        found = region.cheapest(objective.mean + product / math.sqrt(variance))
        if found is None:
            break
        if (cost := objective.rough_cost(found)) < best_cost:
            solution, best_cost = found, cost
        point += (region.lifted(found) - point) / share
    return solution
