"""The best solution so far, and the costs by which solutions are judged."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pierra_dist.model.objective import Objective, QuadraticObjective
from pierra_dist.model.region import Region
from pierra_dist.support.arrays import Indices


@dataclass
class Incumbent:
    objective: Objective
    items: Indices
    """The items whose costs `objective` knows, in ascending order."""
    solution: Indices
    cost: float = math.inf

    @property
    def cutoff(self) -> float:
        """Solutions above this are of no interest. The margin keeps those that tie with the best."""
        return self.cost + 1e-9 * abs(self.cost)

    @property
    def quadratic(self) -> QuadraticObjective:
        """The objective, for a method that takes only quadratic costs."""
        assert isinstance(self.objective, QuadraticObjective)
        return self.objective

    def objective_on(self, region: Region) -> Objective:
        """The objective over the region's items, in their order."""
        return self.objective.over(np.searchsorted(self.items, region.items))

    def offer(self, region: Region, positions: Indices | None) -> None:
        """Keep the solution at these positions of the region if it is the best so far."""
        if positions is not None:
            self.offer_items(region.items[positions])

    def offer_items(self, solution: Indices) -> None:
        places = np.searchsorted(self.items, solution)
        # Where risks cancel, the rough standard deviation has few correct digits, so allow for that.
        least = self.objective.rough_cost(places) - 1e-6 * self.objective.deviations[places].sum()
        if least <= self.cutoff and (cost := self.objective.cost(places)) < self.cost:
            self.solution, self.cost = solution, cost

    def positions_in(self, region: Region) -> Indices | None:
        """The positions of the best solution's items in the region, or None if the region lacks some."""
        inside = np.isin(self.solution, region.items).all()
        return np.searchsorted(region.items, self.solution) if inside else None

    def narrowed(self, items: Indices) -> Self:
        """A copy that knows the costs of some items only, and so is cheap to send to a worker."""
        return replace(self, objective=self.objective.over(np.searchsorted(self.items, items)).compact(), items=items)
