"""Clustering by k medians, when the distances between the points are uncertain."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.model.objective import Objective
from pierra_dist.sets.arguments import as_count, as_names, listed_in, numbers_in
from pierra_dist.sets.programs.exchanges import gradient
from pierra_dist.sets.programs.linear import LinearSet
from pierra_dist.support.arrays import Document, Indices, Mask, Matrix, Vector
from pierra_dist.support.memory import require_local_memory
from pierra_dist.support.scalars import as_label

_BYTES_FOR_A_PAIR = 2000
"""The memory for each pair of points, most of which goes to the linear program."""
_SWAPS_TRIED = 12


class KMedian(LinearSet):
    """The ways to make `k` of `points` points centres, and to assign each other point to one of them.

    The uncertain costs are the distances above the table's diagonal, row by row: `table[np.triu_indices(points, 1)]`.
    A result has `centers`, and in `assignment` each point's centre. With `names` it also has `center_names`, and in
    `cluster_names` the points of each centre.
    """

    item_noun = "distances"

    def __init__(self, points: int, k: int, *, names: Iterable[str] | None = None) -> None:
        self._points = points = as_count(points, "the number of points", 2)
        self._k = as_count(k, "k", 1, points)
        self._names = as_names(names, points, "point")
        require_local_memory(_BYTES_FOR_A_PAIR * points**2, f"clustering {points} points")
        # Variable i·n + j assigns point j to centre i, so the diagonal marks the centres.
        cells = np.arange(points * points)
        centre, point = np.divmod(cells, points)
        select = sp.eye_array(len(cells), format="csr")
        assigned_once = sp.csr_array((np.ones(len(cells)), (point, cells)))
        centre_count = sp.csr_array([centre == point], dtype=np.float64)
        to_a_centre = (select - select[centre * (points + 1)])[centre != point]
        upper = np.concatenate([np.ones(points), [k], np.zeros(len(cells) - points)])
        lower = np.where(upper > 0, upper, -np.inf)
        # The thesis's Theorem 1 maps the uncertainty by a matrix with at most one 1 a row. That matrix is this index.
        costs = np.full((points, points), -1)
        costs[np.triu_indices(points, 1)] = np.arange(points * (points - 1) // 2)
        matrix = sp.vstack([assigned_once, centre_count, to_a_centre])
        super().__init__(matrix, lower, upper, np.maximum(costs, costs.T).ravel())

    @cached_property
    def leading(self) -> Mask:
        return np.eye(self._points, dtype=bool).ravel()

    def nearest(self, point: Vector) -> Mask:
        """Round by Algorithm 7 of Dahik's thesis.

        The k largest diagonal entries become centres, and each point joins the centre in which it has the largest
        share.
        """
        shares = self._square(point)
        centres = np.argsort(-shares.diagonal(), kind="stable")[: self._k]
        return np.isin(np.arange(len(point)), self._cells(_assigned(-shares, centres)))

    def improved(self, solution: Indices, objective: Objective) -> Indices:
        """Reassign points, and swap a centre for another point, while that lowers the robust cost."""
        cost, assignment = self._reassigned(self._assignment(solution), objective)
        while True:
            slope = self._square(gradient(objective, self._cells(assignment)))
            for centres in _promising_swaps(slope, np.unique(assignment)):
                trial_cost, trial = self._reassigned(_assigned(slope, centres), objective)
                if trial_cost < cost:
                    cost, assignment = trial_cost, trial
                    break
            else:
                return self._solution(self._cells(assignment))

    def describe(self, solution: Indices) -> dict[str, Any]:
        assignment = self._assignment(solution)
        centres = np.unique(assignment).tolist()
        described = {"centers": centres, "assignment": assignment.tolist()}
        if self._names is not None:
            names = np.array(self._names, dtype=object)
            described["center_names"] = names[centres].tolist()
            described["cluster_names"] = [names[assignment == centre].tolist() for centre in centres]
        return described

    def parse(self, solution: Any, mean: Vector) -> Indices:
        """Read each point's centre, or just the k centres, in which case each point joins the nearest on average.

        Points are given by their numbers from 0, or by their names unless those look like numbers.
        """
        key = "centers" if isinstance(solution, dict) and "assignment" not in solution else "assignment"
        by_name = {name: number for number, name in enumerate(self._names or ()) if not name.isdecimal()}
        assignment = numbers_in(
            [by_name.get(as_label(point), point) for point in listed_in(solution, key)], key, self._points
        )
        if len(assignment) == len(set(assignment)) == self._k:
            assignment = _assigned(self._square(self.item_means(mean)), assignment)
        if len(assignment) != self._points or len(set(assignment)) != self._k:
            raise InputError(
                f"the start solution must list {self._k} different centres, "
                f"or assign each of the {self._points} points to one of {self._k}"
            )
        for centre in assignment[assignment[assignment] != assignment][:1]:
            raise InputError(f"the start solution makes point {centre} a centre, but assigns it to another")
        return self._solution(self._cells(assignment))

    def document(self) -> Document:
        return {"kind": "kmedian", "points": self._points, "k": self._k, "names": self._names}

    @classmethod
    def from_document(cls, document: Document) -> Self:
        return cls(document["points"], document["k"], names=document["names"])

    def __repr__(self) -> str:
        return f"KMedian({self._points} points, k={self._k})"

    def _reassigned(self, assignment: Indices, objective: Objective) -> tuple[float, Indices]:
        """Move single points between these centres while that helps, and return the cost and the assignment."""
        centres, points = np.unique(assignment), np.arange(self._points)
        cost = objective.cost(self._cells(assignment))
        while True:
            slope = self._square(gradient(objective, self._cells(assignment)))
            change = slope[centres] - slope[assignment, points]
            change[:, centres] = 0
            rows, columns = np.nonzero(change < 0)
            for move in np.argsort(change[rows, columns]):
                trial = assignment.copy()
                trial[columns[move]] = centres[rows[move]]
                if (trial_cost := objective.cost(self._cells(trial))) < cost:
                    cost, assignment = trial_cost, trial
                    break
            else:
                return cost, assignment

    def _square(self, values: Vector) -> Matrix:
        return values[: self._points**2].reshape(self._points, self._points)

    def _cells(self, assignment: Indices) -> Indices:
        return assignment * self._points + np.arange(self._points)

    def _assignment(self, solution: Indices) -> Indices:
        centre, point = np.divmod(solution[solution < self._points**2], self._points)
        return np.asarray(centre[np.argsort(point)])


def _assigned(cost: Matrix, centres: Indices) -> Indices:
    """Each point's cheapest centre. Centres take themselves."""
    assignment: Indices = centres[cost[centres].argmin(axis=0)]
    assignment[centres] = centres
    return assignment


def _promising_swaps(cost: Matrix, centres: Indices) -> list[Indices]:
    """The sets of centres, one swap away, that are best under a linear cost."""
    others = np.setdiff1d(np.arange(len(cost)), centres)
    totals = np.empty((len(centres), len(others)))
    for place in range(len(centres)):
        staying = np.delete(centres, place)
        paid = np.minimum(cost[others], cost[staying].min(axis=0, initial=np.inf))
        paid[:, staying] = paid[np.arange(len(others)), others] = 0
        totals[place] = paid.sum(axis=1)
    best = np.unravel_index(np.argsort(totals, axis=None)[:_SWAPS_TRIED], totals.shape) if len(others) else ((), ())
    return [np.append(np.delete(centres, place), others[other]) for place, other in zip(*best, strict=True)]
