"""MFW, the thesis's Algorithm 6, for sets whose linear relaxation has fractional vertices."""

import math
from collections.abc import Callable

import numpy as np

from pierra_dist.model.arrays import Indices, Vector
from pierra_dist.model.feasible import Region
from pierra_dist.model.objective import Objective
from pierra_dist.model.settings import Settings
from pierra_dist.primal.mixture import best_mixture

_WORTH_A_STEP = 1e-3
_TIP = 1e-12
"""Added to the scaled variance: where a singular Σ lets the risk vanish, g has no gradient."""


def mean_frank_wolfe(
    objective: Objective, region: Region, settings: Settings, stop: Callable[[], object] = bool
) -> Indices | None:
    """Frank-Wolfe with a line search, and then the positions of the rounded mean of the vertices that it met.

    As printed, it starts at a random vertex and ends at a gain below the settings' tolerance. Otherwise it starts at
    the nominal vertex and ends far sooner, and leaves independent costs to their exact method. None in that case, if
    the region has no such relaxation, or if the rounding fails.
    """
    printed = settings.frank_wolfe == "printed"
    first = np.random.default_rng(settings.start_seed).random(len(region.items)) if printed else objective.mean
    if (objective.is_independent and not printed) or (point := region.relaxed(first)) is None:
        return None
    vertices, count = np.zeros(len(point)), 0
    unit = float((abs(objective.mean) + objective.deviations) @ point) or 1.0

    def times(x: Vector) -> Vector:
        return objective.times(np.flatnonzero(x), x[x != 0] / unit) / unit

    product = times(point)
    while count < settings.frank_wolfe_iterations and not stop():
        risk = math.sqrt(max(float(product @ point), 0) + _TIP)
        if (vertex := region.relaxed(objective.mean + product * (unit / risk))) is None:
            break
        vertices, count = vertices + vertex, count + 1
        ends, products = np.stack([point, vertex]), np.stack([product, times(vertex)])
        means, gram = ends @ objective.mean / unit, products @ ends.T + _TIP
        weights = best_mixture(means, gram, np.array([1.0, 0.0]))
        point, product = weights @ ends, weights @ products
        gain = means[0] + risk - (weights @ means + math.sqrt(max(float(weights @ gram @ weights), 0)))
        if gain < (settings.frank_wolfe_tolerance / unit if printed else _WORTH_A_STEP):
            break
    return region.rounded(vertices / count if count else point)
