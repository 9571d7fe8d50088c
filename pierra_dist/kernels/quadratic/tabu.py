"""Find good solutions under a quadratic cost: by tabu search where the set has rows, and else by linearising."""

from collections.abc import Callable
from functools import cache

import numpy as np

from pierra_dist.model.objective import Objective
from pierra_dist.model.region import HasRows, Region
from pierra_dist.model.rows import LinearRows
from pierra_dist.support.arrays import Indices, Mask, Matrix, Vector

_MOST_VARIABLES, _MOST_CELLS = 5000, 5_000_000
"""The limits for the tabu search, which holds the cost and the rows as dense matrices."""
_MOST_PAIRED = 2000
"""Up to this many variables it also keeps a table of their pairs."""
_MATCHES, _SHORTLIST = 2, 12
_KICK = 4
"""Now and then this many random moves are made in a row, so that the search does not cycle."""
_LINEARISATIONS = 12
_SIGNS = np.array([-1.0, -1.0, 1.0, 1.0])


def improved(
    objective: Objective, region: Region, solution: Indices, effort: int, stopped: Callable[[], object]
) -> Indices:
    """The positions of a solution that costs no more.

    The work grows with `effort`, and does not depend on the clock.
    """
    rows = region.linear_rows() if isinstance(region, HasRows) else None
    count, height = (0, 0) if rows is None else rows.matrix.shape[::-1]
    if rows is not None and 0 < count <= _MOST_VARIABLES and count * height <= _MOST_CELLS:
        search = _Tabu(objective.over(np.arange(count)), rows)
        found = rows.completed(search.run(np.isin(np.arange(count), solution), effort * min(count, 500), stopped))
        return solution if found is None else found
    random, best = np.random.default_rng(0), _linearised(objective, region, solution, stopped)
    for _ in range(effort):
        if not stopped() and (start := region.cheapest(random.random(len(region.items)))) is not None:
            best = min(best, _linearised(objective, region, start, stopped), key=objective.rough_cost)
    return best


def _linearised(objective: Objective, region: Region, solution: Indices, stopped: Callable[[], object]) -> Indices:
    """Frank-Wolfe's method, where each solution of the linear problem is a candidate."""
    point = region.lifted(solution)
    for step in range(_LINEARISATIONS):
        support = np.flatnonzero(point)
        gradient = objective.mean + 2 * objective.times(support, point[support])
        if stopped() or (found := region.cheapest(gradient)) is None:
            break
        solution = min(solution, found, key=objective.rough_cost)
        point += (region.lifted(found) - point) * (2 / (step + 3))
    return solution


@cache
def _pairs_among(count: int) -> Indices:
    return np.transpose(np.triu_indices(count, 1))


class _Tabu:
    """Tabu search. A move lists two variables that leave and two that enter, and an extra variable stands for none."""

    def __init__(self, objective: Objective, rows: LinearRows) -> None:
        self._none = count = len(objective.mean)
        self._products = np.pad(objective.rows(np.arange(count)), (0, 1))
        self._linear = np.append(objective.mean, 0)
        self._columns = np.pad(rows.matrix.toarray().T, ((0, 1), (0, 0)))
        self._lower, self._upper = rows.lower, rows.upper
        self._random = np.random.default_rng(0)
        # Two pairs with the same sum of keys fill the rows alike, as the two ways to assign two rows to two columns do.
        self._keys = self._columns @ self._random.integers(2**36, size=len(rows.lower)).astype(float)
        paired = count + 1 if count <= _MOST_PAIRED and (rows.lower == rows.upper).any() else 0
        pairs = np.transpose(np.triu_indices(paired, 1))
        self._pairs = pairs[np.argsort(self._keys[pairs].sum(axis=1))]
        self._pair_keys = self._keys[self._pairs].sum(axis=1)

    def run(self, chosen: Mask, moves: int, stopped: Callable[[], object]) -> Mask:
        point, free_from = np.append(chosen, False), np.zeros(self._none + 1)
        slope, totals = self._linear + 2 * self._products @ point, point @ self._columns
        best, excess, patience = chosen, 0.0, 8 * _KICK + self._none // 4
        for step in range(moves):
            if (step % 64 == 0 and stopped()) or not len(found := self._moves(point, slope, totals)):
                break
            changes = slope[found] @ _SIGNS + self._products[found[:, :, None], found[:, None]] @ _SIGNS @ _SIGNS
            barred = (free_from[found] > step).any(axis=1) & (excess + changes >= 0)
            is_random = barred.all() or step % patience >= patience - _KICK
            pick = int(self._random.integers(len(found)) if is_random else np.where(barred, np.inf, changes).argmin())
            move, excess = found[pick], excess + changes[pick]
            point[move[:2]], point[move[2:]], point[-1] = False, True, False
            slope += 2 * _SIGNS @ self._products[move]
            totals += _SIGNS @ self._columns[move]
            free_from[move[:2] if len(totals) else move] = step + 2 + self._random.integers(2 * self._none**0.5 + 2)
            free_from[-1] = 0
            if excess < 0:
                best, excess = point[:-1].copy(), 0.0
        return best

    def _moves(self, point: Mask, slope: Vector, totals: Vector) -> Matrix:
        """The moves that keep the rows: single flips, promising exchanges, and exchanges of like pairs."""
        ones, zeros, none = np.flatnonzero(point), np.flatnonzero(~point[:-1]), self._none
        leaving, entering = ones[np.argsort(-slope[ones])], zeros[np.argsort(slope[zeros])]
        alike = self._like_pairs(np.append(leaving[:60], none), point) if len(self._pairs) else np.zeros((0, 4), int)
        if len(alike) and (self._lower == self._upper).all() and len(totals) > 1:
            return alike  # Under several equations, hardly any other move keeps them.
        width = _SHORTLIST if len(totals) else 0
        out, into = np.meshgrid(leaving[:width], entering[:width])
        leaving, entering = leaving[: 6 * _SHORTLIST], entering[: 6 * _SHORTLIST]
        moves = np.full((len(leaving) + len(entering) + out.size, 4), none)
        moves[:, 0] = np.concatenate([leaving, np.full(len(entering), none), out.ravel()])
        moves[:, 2] = np.concatenate([np.full(len(leaving), none), entering, into.ravel()])
        after = totals + _SIGNS @ self._columns[moves]
        return np.vstack([moves[((self._lower <= after) & (after <= self._upper)).all(axis=1)], alike])

    def _like_pairs(self, ones: Indices, point: Mask) -> Matrix:
        leaving = ones[_pairs_among(len(ones))]
        keys = self._keys[leaving].sum(axis=1)
        first, last = (np.searchsorted(self._pair_keys, keys, side) for side in ("left", "right"))
        places = first[:, None] + (self._random.integers(2**20) + np.arange(_MATCHES)) % (last - first)[:, None]
        moves = np.hstack([np.repeat(leaving, _MATCHES, axis=0), self._pairs[places.ravel()]])
        is_new = (np.arange(_MATCHES) < (last - first)[:, None]).ravel()
        return np.asarray(moves[is_new & ~point[moves[:, 2:]].any(axis=1)])
