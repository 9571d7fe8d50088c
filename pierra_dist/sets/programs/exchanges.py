"""Local search for a 0/1 program: add a variable, remove one, or exchange two."""

import math

import numpy as np

from pierra_dist.model.objective import Objective
from pierra_dist.support.arrays import Indices, Mask, Matrix, Sparse, Vector

_CELLS = 500_000
"""A move looks at about this many numbers at most: one for each row and each pair of variables."""
_LONGEST_SHORTLIST = 300
_MOST_MOVES = 50


def gradient(objective: Objective, items: Indices, weights: Vector | None = None) -> Vector:
    """The robust cost's slope at the point that has these weights on these items. The weights are 1 by default."""
    weights = np.ones(len(items)) if weights is None else weights
    product = objective.times(items, weights)
    risk = math.sqrt(max(float(product[items] @ weights), 0.0))
    return objective.mean + product / risk if risk else objective.mean


def exchange_search(matrix: Sparse, lower: Vector, upper: Vector, solution: Indices, objective: Objective) -> Mask:
    """Improve a solution, and return which variables are 1. The matrix's columns are the objective's first items."""
    count, columns = matrix.shape[1], matrix.tocsc()
    chosen = np.isin(np.arange(count), solution)
    shortlist = min(max(math.isqrt(_CELLS // max(matrix.shape[0], 1)), 2), _LONGEST_SHORTLIST)
    for _ in range(_MOST_MOVES):
        ones, zeros = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        product = objective.times(ones, np.ones(len(ones)))
        variance = max(float(product[ones].sum()), 0.0)
        slope = objective.mean + product / math.sqrt(variance) if variance else objective.mean
        leaving, entering = ones[np.argsort(-slope[ones])[:shortlist]], zeros[np.argsort(slope[zeros])[:shortlist]]
        # Each table has a row for each variable that may leave and a column for each that may enter. The last row
        # and the last column stand for no variable.
        means = _table(-objective.mean[leaving], objective.mean[entering])
        own = objective.deviations**2
        variances = variance + _table((own - 2 * product)[leaving], (own + 2 * product)[entering])
        variances[:-1, :-1] -= (
            2 * objective.over(np.append(leaving, entering)).rows(np.arange(len(leaving)))[:, len(leaving) :]
        )
        totals = (matrix @ chosen)[:, None, None] + _table(
            -columns[:, leaving].toarray(), columns[:, entering].toarray()
        )
        fits = ((lower[:, None, None] <= totals) & (totals <= upper[:, None, None])).all(axis=0)
        changes = np.where(fits, means + np.sqrt(np.maximum(variances, 0)) - math.sqrt(variance), 0)
        out, into = divmod(int(changes.argmin()), len(entering) + 1)
        if not changes[out, into] < -1e-12 * (abs(objective.mean[ones]).sum() + math.sqrt(variance)):
            break
        chosen[leaving[out : out + 1]], chosen[entering[into : into + 1]] = False, True
    return chosen


def _table(first: Matrix, second: Matrix) -> Matrix:
    """Return the outer sum along the last axis, after appending a 0 to each array."""
    first, second = (np.concatenate([part, np.zeros((*part.shape[:-1], 1))], axis=-1) for part in (first, second))
    return np.asarray(first[..., :, None] + second[..., None, :])
