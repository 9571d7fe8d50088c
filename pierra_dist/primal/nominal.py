"""A feasible set as an exact routine for linear costs, which counts its calls."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pierra_dist.errors import PierraError
from pierra_dist.model.arrays import Indices, Vector
from pierra_dist.model.feasible import FeasibleSet
from pierra_dist.model.result import Record


class Nominal:
    """Keeps the best solution met under `true_cost`. Costs and solutions are over the whole set's items."""

    def __init__(self, feasible: FeasibleSet, true_cost: Callable[[Indices], float]) -> None:
        self._feasible, self._region, self._true_cost = feasible, feasible.region(), true_cost
        self.best, self.cost, self.calls = np.zeros(0, dtype=np.intp), math.inf, 0

    def solve(self, cost: Vector) -> Indices:
        found = self._region.optimum(cost[self._region.items])
        if found is None:
            raise PierraError("the search for a solution of a linear cost failed")
        solution: Indices = self._region.items[found]
        self.calls += 1
        if (true_cost := self._true_cost(solution)) < self.cost:
            self.best, self.cost = solution, true_cost
        return solution

    def sweep(self, base: Vector, weights: Vector, slope: Callable[[int], float], count: int) -> None:
        """Solve base + slope(i)·weights for each i below `count`, where the slopes are sorted.

        A solution's weight is monotone in the slope, so two slopes that give one weight settle all between them.
        """

        def weight(place: int) -> tuple[int, float]:
            return place, math.fsum(weights[self.solve(base + slope(place) * weights)].tolist())

        first = weight(0)
        ranges = [(first, weight(count - 1))] if count > 1 else []
        while ranges:
            low, high = ranges.pop()
            if high[0] - low[0] > 1 and low[1] != high[1]:
                middle = weight((low[0] + high[0]) // 2)
                ranges += [(low, middle), (middle, high)]

    def record(self, **more: Any) -> Record:
        gain = {"value": -self.cost} if self._feasible.maximize else {}
        return Record(self._feasible.describe(self.best), cost=self.cost, **gain, **more, calls=self.calls)
