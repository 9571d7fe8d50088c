"""The solutions that a step of the proof is about, and the bounds that its check must return."""

from dataclasses import dataclass

import numpy as np

from pierra_dist.checker.fields import Fields
from pierra_dist.checker.robust_cost import Costs
from pierra_dist.checker.rounding import Indices, Vector
from pierra_dist.checker.sets.feasible import FeasibleSet


@dataclass(frozen=True)
class Scope:
    """The solutions that use only `items` and cost less than `target`. The proof shows that there are none.

    A step returns lower bounds on g: first over all of them, then for each item in `dropped` over those that use it.
    """

    feasible: FeasibleSet
    costs: Costs
    target: float
    items: Indices
    dropped: Indices
    """The positions in `items` of those that the step does not keep."""

    def linear_bounds(self, cost: Vector, multipliers: Fields) -> Vector:
        """Lower bounds on cost'x, in the order in which a step returns them.

        `cost` has an entry for each of `items`.
        """
        value, reduced = self.feasible.linear_bound(self.items, cost, multipliers)
        if not len(self.dropped):
            return np.array([value])
        through = self.feasible.least_through(self.items, reduced)[self.dropped]
        return np.append(value, np.maximum(np.nextafter(value + through, -np.inf), value))
