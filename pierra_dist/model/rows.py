"""A region as linear rows over 0/1 variables, for the methods that branch on variables themselves."""

from collections.abc import Callable
from dataclasses import dataclass

from pierra_dist.model.arrays import Indices, Mask, Sparse, Vector


@dataclass(frozen=True, eq=False)
class LinearRows:
    """The x in {0, 1}ⁿ with lower ≤ matrix·x ≤ upper. The variables are the region's first n items."""

    matrix: Sparse
    """In compressed rows. Rows that cannot be violated are left out."""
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
