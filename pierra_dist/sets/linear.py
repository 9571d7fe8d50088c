"""What all sets that are given by linear rows have in common."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pierra_dist.errors import InfeasibleError, InputError
from pierra_dist.model.arrays import Indices, Mask, Sparse, Vector
from pierra_dist.model.feasible import FeasibleSet
from pierra_dist.sets.polytope import Polytope
from pierra_dist.sets.standard_form import INFEASIBLE, StandardForm


class LinearSet(FeasibleSet):
    """The x in {0, 1}ⁿ with lower ≤ matrix·x ≤ upper. Variable i bears the uncertain cost `costs[i]`, or none (-1)."""

    def __init__(self, matrix: Sparse, lower: Vector, upper: Vector, costs: Indices) -> None:
        self.form = StandardForm.of(sp.csr_array(matrix), lower, upper)
        self._costs = costs

    @property
    def cost_count(self) -> int:
        return int(self._costs.max()) + 1

    @cached_property
    def cost_index(self) -> Indices:
        return np.concatenate([self._costs, np.full(len(self.form.binary) - len(self._costs), -1)])

    @cached_property
    def leading(self) -> Mask:
        """The variables that settle most, and so are rounded and branched on first."""
        return np.zeros(self.form.variable_count, dtype=bool)

    def nearest(self, point: Vector) -> Mask:
        """The variables to set to 1 at a fractional point, in which those that must be 0 are negative."""
        return point > 0.5

    def region(self, items: Indices | None = None) -> Polytope:
        if items is not None:
            return Polytope(self, items)
        everything = np.ones(len(self.form.binary), dtype=bool)
        if (region := Polytope(self, np.flatnonzero(everything)).keep(everything)) is None:
            raise InfeasibleError(INFEASIBLE)
        return region

    def _solution(self, variables: Indices) -> Indices:
        """The items of the solution with these variables."""
        chosen = np.zeros(self.form.variable_count, dtype=bool)
        chosen[variables] = True
        if (solution := self.form.completed(chosen)) is None:
            raise InputError(f"the start solution {self._breach(int(self.form.broken_rows(chosen)[0]))}")
        return solution

    def _breach(self, row: int) -> str:
        return f"breaks constraint {row} (from 0)"
