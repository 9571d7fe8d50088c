"""A region as linear rows over variables, for the methods that branch on variables themselves."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pierra_dist.support.arrays import Indices, Mask, Sparse, Vector


@dataclass(frozen=True, eq=False)
class LinearRows:
    """The x in {0, 1}ⁿ with lower ≤ matrix·x ≤ upper. The variables are the region's first n items."""

    matrix: Sparse
    """A CSR matrix. Rows that cannot be violated are left out."""
    lower: Vector
    upper: Vector
    """Both limits are finite."""
    equations: Indices
    """Each row's number among the equations of the whole set."""
    equation_count: int
    leading: Mask
    """The variables that settle many others, and so should be branched on first."""
    completed: Callable[[Mask], Indices | None]
    """Gives the positions of the solution with these variables at 1, or None if they break a row."""
    cut_sources: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    """The last rows may be cuts, which are numbered after the set's equations. For each cut, this is twice the number
    of the equation that implies it, plus 1 if it follows from that row's lower limit."""

    def as_mixed(self) -> "MixedRows":
        count = self.matrix.shape[1]
        limits = self.lower, self.upper, np.zeros(count), np.ones(count)
        return MixedRows(self.matrix, *limits, np.ones(count, dtype=bool), np.zeros(0), 0.0, self._completed_values)

    def _completed_values(self, values: Vector) -> Indices | None:
        return self.completed(values > 0.5)


@dataclass(frozen=True, eq=False)
class MixedRows:
    """The x with lower ≤ matrix·x ≤ upper and least ≤ x ≤ most, as a MIP solver takes them.

    The first variables are 0/1, and are the region's first items. The others have the `certain_costs`.
    """

    matrix: Sparse
    lower: Vector
    upper: Vector
    least: Vector
    most: Vector
    is_integer: Mask
    certain_costs: Vector
    constant: float
    completed: Callable[[Vector], Indices | None]
    """Gives the positions of the solution with these values, or None if they break a row."""

    @property
    def binary_count(self) -> int:
        return len(self.least) - len(self.certain_costs)
