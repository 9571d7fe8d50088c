"""MFW, the thesis's Algorithm 6, for sets whose linear relaxation has fractional vertices."""

from collections.abc import Callable

import numpy as np

from pierra_dist.model.arrays import Indices, Vector
from pierra_dist.model.feasible import Region
from pierra_dist.model.objective import Objective
from pierra_dist.primal.mixture import best_mixture


def mean_frank_wolfe(
    objective: Objective,
    region: Region,
    point: Vector,
    *,
    steps: int = 200,
    tolerance: float = 1e-4,
    stop: Callable[[], object] = bool,
) -> Indices | None:
    """Frank-Wolfe with a line search from `point`, and then the rounded mean of the vertices that it met.

    It ends when a step gains less than `tolerance` of the cost. The result is a solution's positions.
    """
    vertices, count = np.zeros(len(point)), 0
    unit = float((abs(objective.mean) + objective.deviations) @ point) or 1.0
    product = _product(objective, point) / unit**2
    while count < steps and not stop():
        risk = np.sqrt(max(product @ point, 0) + 1e-12)
        if (vertex := region.relaxed(objective.mean + product * (unit / risk))) is None:
            break
        vertices, count = vertices + vertex, count + 1
        ends, products = np.stack([point, vertex]), np.stack([product, _product(objective, vertex) / unit**2])
        means, gram = ends @ objective.mean / unit, products @ ends.T + 1e-12
        weights = best_mixture(means, gram, np.array([1.0, 0.0]))
        point, product = weights @ ends, weights @ products
        value = weights @ means + np.sqrt(max(weights @ gram @ weights, 0))
        if means[0] + risk - value <= tolerance * abs(value):
            break
    return region.rounded(vertices / count if count else point)


def _product(objective: Objective, point: Vector) -> Vector:
    support = np.flatnonzero(point)
    return objective.times(support, point[support])
