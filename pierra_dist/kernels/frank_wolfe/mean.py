"""Mean Frank-Wolfe (MFW), a heuristic for sets whose linear relaxation has fractional vertices.

It takes Frank-Wolfe steps with an exact line search, and rounds the mean of the vertices that it met.
"""

import math
from collections.abc import Callable

import numpy as np

from pierra_dist.kernels.frank_wolfe.mixture import best_mixture
from pierra_dist.model.objective import Objective
from pierra_dist.model.region import Region
from pierra_dist.support.arrays import Indices, Vector

_WORTH_A_STEP = 1e-3
_MOST_STEPS = 1000
_TIP = 1e-18
"""This is added to the scaled variance, because the cost has no gradient where a singular Σ lets the risk vanish."""


def mean_frank_wolfe(objective: Objective, region: Region, stopped: Callable[[], object] = bool) -> Indices | None:
    """The positions of a solution, or None if the region has no such relaxation or the rounding fails."""
    if (start := region.relaxed(objective.mean)) is None:
        return None
    size = float((abs(objective.mean) + objective.deviations) @ start) or 1.0
    return region.rounded(mean_vertex(objective, region, start, _WORTH_A_STEP * size, _MOST_STEPS, stopped))


def mean_vertex(
    objective: Objective, region: Region, start: Vector, least_gain: float, steps: int, stopped: Callable[[], object]
) -> Vector:
    """The mean of the vertices that a walk from `start` heads for, until a step gains less than `least_gain`."""
    walk, total, count = Walk(objective, start), np.zeros(len(start)), 0
    while count < steps and not stopped() and (vertex := region.relaxed(walk.gradient())) is not None:
        total, count = total + vertex, count + 1
        if walk.towards(vertex) < least_gain:
            break
    return total / count if count else start


class Walk:
    """Frank-Wolfe's iterate under an exact line search, with no memory of earlier vertices."""

    def __init__(self, objective: Objective, start: Vector) -> None:
        self._objective, self.point = objective, start
        self._unit = float((abs(objective.mean) + objective.deviations) @ start) or 1.0
        self._product = self._times(start)

    @property
    def value(self) -> float:
        """The robust cost at the point."""
        return float(self._objective.mean @ self.point) + self._unit * math.sqrt(self._variance)

    def gradient(self) -> Vector:
        return self._objective.mean + self._product * (self._unit / math.sqrt(self._variance + _TIP))

    def towards(self, vertex: Vector) -> float:
        """Move to the least cost on the way to `vertex`, and return the gain."""
        before = self.value
        ends, products = np.stack([self.point, vertex]), np.stack([self._product, self._times(vertex)])
        shares = best_mixture(ends @ self._objective.mean / self._unit, products @ ends.T + _TIP, np.array([1.0, 0.0]))
        self.point, self._product = shares @ ends, shares @ products
        return before - self.value

    @property
    def _variance(self) -> float:
        return max(float(self._product @ self.point), 0)

    def _times(self, x: Vector) -> Vector:
        return self._objective.times(np.flatnonzero(x), x[x != 0] / self._unit) / self._unit
