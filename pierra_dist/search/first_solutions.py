"""A run's first solutions: the user's own, the one that is best on average, and those of the heuristics."""

import math
from typing import Any

from pierra_dist.bounds.method import Context
from pierra_dist.errors import PierraError
from pierra_dist.model.objective import QuadraticObjective
from pierra_dist.model.problem import Problem
from pierra_dist.model.region import HardToSolve, Region
from pierra_dist.model.result import Record
from pierra_dist.search.approach import Approach
from pierra_dist.search.checkpoint import Baseline
from pierra_dist.support.arrays import Indices

_NOMINAL_SHARE = 0.25
"""The search for the nominal solution may take this share of a time limit. Then its best solution so far is used."""


def offer_first_solutions(
    problem: Problem, region: Region, context: Context, approach: Approach, start: Any
) -> Baseline:
    feasible, best = problem.feasible, context.best
    objective, extras = best.objective_on(region), Record()
    if start is not None:
        best.offer_items(feasible.parse(start, problem.uncertainty.mean))
    found = _nominal_solution(region, context, None if start is None else best.positions_in(region))
    if found is None and start is None:
        raise PierraError("the run stopped before it found any solution; allow it more time, or give it a start")
    nominal = best.solution if found is None else region.items[found]
    nominal_bound = region.bound(objective.mean).value if len(region.items) else 0.0
    best.offer_items(nominal)
    if not isinstance(objective, QuadraticObjective):  # A set's own local search knows only the robust cost.
        best.offer_items(feasible.improved(best.solution, best.objective))

    if (rounded := approach.guess(region, context, extras)) is not None:
        extras["mfw_cost"] = objective.cost(rounded)
        best.offer_items(feasible.improved(region.items[rounded], best.objective))
    return Baseline(nominal, nominal_bound, extras)


def _nominal_solution(region: Region, context: Context, known: Indices | None) -> Indices | None:
    objective = context.best.objective_on(region)
    if not isinstance(region, HardToSolve):
        return region.cheapest(objective.mean)
    if context.settings.proof == "any" and not objective.deviations.any():  # HiGHS is about to solve this very problem.
        return region.first_solution(objective.mean, context.stopped) if known is None else known
    reserve = (1 - _NOMINAL_SHARE) * context.seconds_left()

    def stopped() -> bool:
        return bool(context.stopped()) or context.seconds_left() < reserve

    found = region.optimum(objective.mean, stopped, known)
    reserve = -math.inf  # The region goes on asking `stopped` in its linear programs.
    return region.optimum(objective.mean, stopped) if found is None and not stopped() else found
