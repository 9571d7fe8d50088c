"""Frank-Wolfe with an exact line search and no memory, as the papers print it."""

import math

import numpy as np

from pierra_dist.model.arrays import Vector
from pierra_dist.model.objective import Objective
from pierra_dist.primal.mixture import best_mixture

_TIP = 1e-18
"""Added to the scaled variance: where a singular Σ lets the risk vanish, g has no gradient."""


class Walk:
    def __init__(self, objective: Objective, start: Vector) -> None:
        self._objective, self.point = objective, start
        self._unit = float((abs(objective.mean) + objective.deviations) @ start) or 1.0
        self._product = self._times(start)

    @property
    def value(self) -> float:
        """g at the point."""
        return float(self._objective.mean @ self.point) + self._unit * math.sqrt(self._variance)

    def gradient(self) -> Vector:
        return self._objective.mean + self._product * (self._unit / math.sqrt(self._variance + _TIP))

    def towards(self, vertex: Vector) -> float:
        """Move to the least g on the way to `vertex`, and return the gain."""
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
