"""What the solver asks of a feasible set.

A set is {x : Ax = b} over *items* that lie in [0, 1]. Most are binary and carry an uncertain cost; slacks carry
none. A solution is the array of its binary items that equal 1. region.py describes the parts of a set.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from pierra_dist.model.objective import Objective
from pierra_dist.model.region import Region
from pierra_dist.support.arrays import Document, Indices, Vector


class FeasibleSet(ABC):
    """A family of 0/1 solutions."""

    item_noun = "variables"
    maximize = False
    """Whether the uncertain numbers are gains. The solver then minimises their negatives."""
    checkable = True
    """Whether a checker can confirm its linear bounds. If not, a result has no certificate."""
    trusts = "oracle"
    """Whose word a bound rests on if the set is not checkable. A result gives it as its `proof`."""

    @property
    @abstractmethod
    def cost_count(self) -> int:
        """How many uncertain costs it takes."""

    @property
    @abstractmethod
    def cost_index(self) -> Indices:
        """For each item, which uncertain cost it bears, or -1 for none. Items may share one."""

    @property
    def recourse(self) -> Callable[[Indices], float] | None:
        """If the set has variables besides its items, a function for the certain cost that they add to a solution."""
        return None

    def item_means(self, mean: Vector) -> Vector:
        """Each item's mean cost."""
        index = self.cost_index
        return np.where(index >= 0, (-mean if self.maximize else mean)[index], 0.0)

    def improved(self, solution: Indices, objective: Objective) -> Indices:
        """A solution that costs no more, by local search over the whole set."""
        return solution

    def check_means(self, mean: Vector) -> None:  # noqa: B027
        """Raise InputError if the set cannot take these means."""

    @abstractmethod
    def region(self, items: Indices | None = None) -> Region:
        """Return the whole set without the items that no solution can use, or raise InfeasibleError if it is empty.

        Given the `items` of an earlier region, it rebuilds that region instead.
        """

    def untrimmed_region(self) -> Region:
        """The set as the published relaxation takes it, with useless items left in where they do no harm."""
        return self.region()

    @abstractmethod
    def describe(self, solution: Indices) -> dict[str, Any]:
        """A solution in the user's terms: the result's keys, such as `route`."""

    @abstractmethod
    def parse(self, solution: Any, mean: Vector) -> Indices:
        """Convert a user's solution to items, or raise an InputError that says why it is not a solution."""

    @abstractmethod
    def document(self) -> Document:
        """The whole set as plain data, with its `kind`."""
