"""Find the solution of some rows that has the least linear cost, or prove that they have none.

HiGHS is good at finding solutions, but its presolve and its tolerances can lose them all. So each solution that it
gives is checked against the rows, and a model is called infeasible only when exact reasoning here has shown it.
"""

import math
from collections.abc import Callable

import numpy as np

from pierra_dist.errors import InfeasibleError, InputError
from pierra_dist.model.objective import Objective
from pierra_dist.model.rows import LinearRows
from pierra_dist.sets.programs.covers import with_covers
from pierra_dist.sets.programs.standard_form import INFEASIBLE
from pierra_dist.support.arrays import Indices, Mask, Vector
from pierra_dist.support.compiled import is_ready, searches_are_enabled, time_left, wait_until_ready

Stop = Callable[[], object]

SEEMS_INFEASIBLE = (
    "the model seems to be infeasible: HiGHS finds no solution, but Pierra could not prove that there is none. "
    "If you know a solution, give it as the start"
)
FEW_VARIABLES = 14
"""With at most this many variables, trying every 0/1 point is quicker than setting up a search."""
_FIRST_SECONDS, _FURTHER_SECONDS, _LAST_SECONDS = 1.0, 3.0, 60.0
"""How long Pierra's own search goes on before HiGHS is asked, how much longer if it is near its end by then, and how
long after HiGHS has found nothing."""
_SECONDS_WITH_CUTS = 0.2
"""Where rows give cover cuts, HiGHS's presolve and heuristics tend to be much faster, so it is asked sooner."""
_NEAR_THE_END = 0.05
"""Pierra's own search counts as near its end once its relative gap is below this."""


def least_cost_solution(rows: LinearRows, cost: Vector, known: Mask | None, stop: Stop) -> Indices | None:
    """Return the positions of the best solution met, `known` included, or None if stopped before there is one.

    `cost` and `known` are over the variables.
    """
    best = _Best(rows, cost, known)
    is_settled = _lacks_divisor(rows) or (_list_all(best) if len(cost) <= FEW_VARIABLES else _search(best, stop))
    if best.solution is None and is_settled:
        raise InfeasibleError(INFEASIBLE)
    if best.solution is None and not stop():
        raise InputError(SEEMS_INFEASIBLE)
    return best.solution


class _Best:
    def __init__(self, rows: LinearRows, cost: Vector, known: Mask | None) -> None:
        self.rows, self.cost, self.value = rows, cost, math.inf
        self.solution: Indices | None = None
        self.offer(known)

    def offer(self, chosen: Mask | None) -> None:
        if chosen is None or not (value := math.fsum(self.cost[chosen].tolist())) < self.value:
            return
        if (solution := self.rows.completed(chosen)) is not None:
            self.solution, self.value = solution, value

    def limits(self) -> tuple[float, float]:
        """The bound that would prove the best solution optimal, and that solution's cost."""
        return self.value if self.solution is None else self.value - 1e-9 * abs(self.value), self.value


def _lacks_divisor(rows: LinearRows) -> bool:
    """Whether an equation of whole numbers asks for a total that is no multiple of their common divisor."""
    matrix = rows.matrix
    for row in np.flatnonzero(rows.lower == rows.upper):
        values = matrix.data[matrix.indptr[row] : matrix.indptr[row + 1]]
        is_whole = abs(values).sum() < 2**50 and (values % 1 == 0).all()
        if is_whole and rows.upper[row] % np.gcd.reduce(values.astype(np.int64)):
            return True
    return False


def _list_all(best: _Best) -> bool:
    rows, count = best.rows, len(best.cost)
    points = (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(bool)
    for row, lower, upper in zip(rows.matrix.toarray(), rows.lower, rows.upper, strict=True):
        totals, slack = points @ row, 1e-12 * abs(row).sum()
        points = points[(lower - slack <= totals) & (totals <= upper + slack)]
    for point in points[np.argsort(points @ best.cost, kind="stable")]:
        best.offer(point)
        if best.solution is not None and point @ best.cost >= best.value:
            break
    return True


def _search(best: _Best, stop: Stop) -> bool:
    """Try the compiled search and then HiGHS. Return whether optimality or infeasibility was proved."""
    from pierra_dist.kernels.quadratic_tree.driver import Outcome, Search
    from pierra_dist.kernels.quadratic_tree.exploration import explore
    from pierra_dist.sets.programs.highs import solve_integer

    rows = with_covers(best.rows, best.cost, stop)
    search = Search(rows, Objective.certain(best.cost), gap=1e-9)
    turns = (_SECONDS_WITH_CUTS,) * 2 if len(rows.cut_sources) else (_FIRST_SECONDS, _FURTHER_SECONDS)
    for seconds in turns if searches_are_enabled() and is_ready(explore, time_left()) else ():
        if search.run(seconds, best.limits, best.offer, stop) is Outcome.FINISHED:
            return True
        if not best.value - search.bound < _NEAR_THE_END * abs(best.value):
            break
    for presolve in (True, False):
        if not stop() and (presolve or best.solution is None):
            point = solve_integer(best.rows.as_mixed(), best.cost, stop, presolve=presolve)
            best.offer(None if point is None else point > 0.5)
    if best.solution is not None or not wait_until_ready(explore, time_left(), stop):
        return False
    return search.run(_LAST_SECONDS, best.limits, best.offer, stop) is Outcome.FINISHED
