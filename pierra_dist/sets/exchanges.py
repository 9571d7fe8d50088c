"""Local search for a 0/1 program: add a variable, remove one, or exchange two."""

import math

import numpy as np

from pierra_dist.model.arrays import Indices, Mask, Sparse, Vector
from pierra_dist.model.objective import Objective

_CELLS = 2_000_000
"""The most pairs times rows to look at in one move."""
_TRIES = 20
_MOST_MOVES = 50


def gradient(objective: Objective, solution: Indices) -> Vector:
    """The robust cost's slope at a solution. By convexity, no move improves unless it improves this linear cost."""
    product = objective.times(solution, np.ones(len(solution)))
    risk = math.sqrt(max(product[solution].sum(), 0.0))
    return objective.mean + product / risk if risk else objective.mean


def exchange_search(matrix: Sparse, lower: Vector, upper: Vector, solution: Indices, objective: Objective) -> Mask:
    """The variables of a solution that costs no more. The matrix's columns are the objective's first items."""
    count, columns = matrix.shape[1], matrix.tocsc()
    chosen, cost = solution[solution < count], math.inf
    shortlist = max(math.isqrt(_CELLS // max(matrix.shape[0], 1)), 2)
    trials = [chosen]
    for _ in range(_MOST_MOVES):
        costs = [objective.cost(trial) for trial in trials]
        if not costs or min(costs) >= cost:
            break
        chosen, cost = trials[int(np.argmin(costs))], min(costs)
        slope, others = gradient(objective, chosen), np.setdiff1d(np.arange(count), chosen)
        leaving = chosen[np.argsort(-slope[chosen])[:shortlist]]
        entering = others[np.argsort(slope[others])[:shortlist]]
        # The last place along each axis stands for no variable.
        lost, added = (np.pad(columns[:, part].toarray(), ((0, 0), (0, 1))) for part in (leaving, entering))
        totals = columns[:, chosen].sum(axis=1)[:, None, None] - lost[:, :, None] + added[:, None, :]
        fits = ((lower[:, None, None] <= totals) & (totals <= upper[:, None, None])).all(axis=0)
        change = np.append(slope[entering], 0) - np.append(slope[leaving], 0)[:, None]
        outs, ins = np.nonzero(fits & (change < 0))
        best = np.argsort(change[outs, ins])[:_TRIES]
        trials = [
            np.append(np.setdiff1d(chosen, leaving[out : out + 1]), entering[into : into + 1])
            for out, into in zip(outs[best], ins[best], strict=True)
        ]
    return np.isin(np.arange(count), chosen)
