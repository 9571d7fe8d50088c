"""Find the positive eigenvectors that the basis X misses. They set the certificate's shift until they are found.

They lie just above 0 in a spectrum that reaches far below it, so the step's one residual takes dozens of steps to
draw them out. A Chebyshev filter on X's spare vectors does that in a few thin products, and its result takes the
place of their residuals.
"""

from dataclasses import dataclass

import numpy as np

from pierra_dist.model.arrays import Matrix
from pierra_dist.sdp.cone import Cone
from pierra_dist.sdp.lift import Lift
from pierra_dist.sdp.tracking import SPARE, side_by_side

DEGREE = 10
_REACH = 1.25  # the least Ritz value met lies above the least eigenvalue


@dataclass(frozen=True, eq=False)
class Scouts:
    """The last two terms of the Chebyshev recurrence."""

    current: Matrix
    previous: Matrix | None = None


def set_out(cone: Cone) -> Scouts:
    first = max(min(cone.rank, cone.vectors.shape[1] - SPARE), 1)
    return Scouts(np.ascontiguousarray(cone.vectors[:, first:]))


def multiply(iterate: Matrix, scouts: Scouts) -> Matrix:
    return np.asarray(iterate @ scouts.current)


def advance(lift: Lift, cone: Cone, scouts: Scouts, products: list[Matrix]) -> Scouts:
    """One degree more. The filter damps the eigenvalues below X's own, away from the vectors that are found already."""
    found = cone.vectors[:, : cone.vectors.shape[1] - scouts.current.shape[1]]
    high = min(float(cone.values[-1]), 0.0)
    low = _REACH * min(cone.lowest, high, -1e-6)
    term = lift.face.project(np.concatenate(products))
    term -= found @ (found.T @ term)
    term -= (high + low) / 2 * scouts.current
    term *= (2 if scouts.previous is None else 4) / (high - low)
    if scouts.previous is not None:
        term -= scouts.previous
    sizes = np.maximum(abs(term).max(axis=0), 1)
    return Scouts(term / sizes, scouts.current / sizes)


def report(lift: Lift, cone: Cone, scouts: Scouts, parts: list[Matrix]) -> Matrix:
    """The step's directions, with the scouts in their last columns."""
    directions = side_by_side(parts)
    if not directions.shape[1]:
        return directions
    news = lift.face.project(scouts.current - cone.vectors @ (cone.vectors.T @ scouts.current))
    return np.hstack([directions[:, : directions.shape[1] - news.shape[1]], news])
