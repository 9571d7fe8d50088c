"""A result beside the user's own solution, and against observations that it has not seen."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from pierra_dist.model.arrays import EPS, Matrix, Vector
from pierra_dist.model.objective import Objective
from pierra_dist.model.problem import Problem, under_omega
from pierra_dist.model.result import Record, Result, relative_gap

log = logging.getLogger(__name__)

_LEVELS = (0.5, 0.9, 0.95, 0.99)


def measure(problem: Problem, solution: Any) -> Record:
    """A user's solution with its figures."""
    items = problem.feasible.parse(solution, problem.uncertainty.mean)
    return Record(problem.feasible.describe(items), **Objective.of(problem).figures(items))


def margin_of(solution: Record, deadline: float) -> float:
    """How many standard deviations lie between the mean and the deadline."""
    slack = deadline - solution.mean + 4 * EPS * abs(deadline)  # 0.1 + 0.2 is in time for 0.3
    return float(slack / solution.std if solution.std else math.copysign(math.inf, slack))


def chance(margin: float) -> float:
    """Φ, accurate in the lower tail too."""
    return math.erfc(-margin / math.sqrt(2)) / 2


def with_start(result: Result, problem: Problem, start: Any) -> Result:
    """Adds `start`: that solution's own figures, and its gaps to the result's bound."""
    own, bound = measure(under_omega(problem, result.omega), start), result.lower_bound
    own.update(absolute_gap=own.cost - bound, gap=relative_gap(own.cost, bound))
    if "deadline" in result.extras:
        own["probability"] = chance(margin_of(own, result.deadline))
    return replace(result, extras=Record(result.extras, start=own))


def with_holdout(result: Result, observed: Matrix) -> Result:
    """Adds `holdout`: both routes on the same observations, against the deadline or else the robust cost."""
    totals = np.stack([observed[:, route.arcs].sum(axis=1) for route in (result.solution, result.nominal)])
    complete = ~np.isnan(totals).any(axis=0)
    if not complete.all():
        log.warning(
            "%d of %d held-out observations lack a value on one of the two routes, and are left out.",
            *((~complete).sum(), len(complete)),
        )
    holdout = None
    if complete.any():
        budget = result.extras.get("deadline", result.cost)
        robust, nominal = (_fare(costs, budget) for costs in totals[:, complete])
        holdout = Record(observations=int(complete.sum()), budget=budget, robust=robust, nominal=nominal)
    return replace(result, extras=Record(result.extras, holdout=holdout))


def _fare(costs: Vector, budget: float) -> Record:
    return Record(
        on_time=float(np.mean(costs <= budget + 64 * EPS * abs(budget))),  # a constant route meets its own cost
        mean=float(costs.mean()),
        quantiles=dict(zip(map(str, _LEVELS), np.quantile(costs, _LEVELS).tolist(), strict=True)),
        worst=float(costs.max()),
    )
