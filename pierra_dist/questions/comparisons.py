"""Compare a result with the user's own solution, and try it on observations that it has not seen."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from pierra_dist.model.objective import Objective
from pierra_dist.model.problem import Problem, under_omega
from pierra_dist.model.result import Record, Result, relative_gap
from pierra_dist.questions.promises import columns_of, within
from pierra_dist.support.arrays import EPS, Matrix, Vector
from pierra_dist.support.phrases import noun_of

log = logging.getLogger(__name__)

_LEVELS = (0.5, 0.9, 0.95, 0.99)


def measure(problem: Problem, solution: Any) -> Record:
    """Describe a user's solution as a result would, with its mean, its deviation and its cost."""
    items = problem.feasible.parse(solution, problem.uncertainty.mean)
    return Record(problem.feasible.describe(items), **Objective.of(problem).figures(items))


def margin_of(solution: Record, deadline: float) -> float:
    """How many standard deviations lie between the mean and the deadline."""
    slack = deadline - solution.mean + 4 * EPS * abs(deadline)  # 0.1 + 0.2 is in time for 0.3
    return float(slack / solution.std if solution.std else math.copysign(math.inf, slack))


def chance(margin: float) -> float:
    """The probability Φ(margin) that a normal cost is in time. It is accurate in the lower tail too."""
    return math.erfc(-margin / math.sqrt(2)) / 2


def with_start(result: Result, problem: Problem, start: Any) -> Result:
    """Adds `start`: that solution's own figures, and its gaps to the result's bound."""
    own, bound = measure(under_omega(problem, result.omega), start), result.lower_bound
    own.update(absolute_gap=own.cost - bound, gap=relative_gap(own.cost, bound))
    if "deadline" in result.extras:
        own["probability"] = chance(margin_of(own, result.deadline))
    return replace(result, extras=Record(result.extras, start=own))


def with_holdout(result: Result, problem: Problem, observed: Matrix) -> Result:
    """Adds `holdout`: both solutions on the same observations, against the deadline or else the robust cost."""
    totals = np.stack(
        [
            observed[:, columns_of(problem, solution)].sum(axis=1) + solution.get("turn_penalty", 0)
            for solution in (result.solution, result.nominal)
        ]
    )
    complete = ~np.isnan(totals).any(axis=0)
    if not complete.all():
        log.warning(
            "%d of %d held-out observations lack a value on one of the two %ss, and are left out.",
            *((~complete).sum(), len(complete), noun_of(result.solution)),
        )
    holdout = None
    if complete.any():
        budget = result.extras.get("deadline", result.cost)
        robust, nominal = (_fare(costs, budget) for costs in totals[:, complete])
        holdout = Record(observations=int(complete.sum()), budget=budget, robust=robust, nominal=nominal)
        if calibrated := result.extras.get("calibrated"):
            holdout["calibrated_on_time"] = float(within(totals[0, complete], calibrated.budget).mean())
    return replace(result, extras=Record(result.extras, holdout=holdout))


def _fare(costs: Vector, budget: float) -> Record:
    return Record(
        on_time=float(within(costs, budget).mean()),
        mean=float(costs.mean()),
        quantiles=dict(zip(map(str, _LEVELS), np.quantile(costs, _LEVELS).tolist(), strict=True)),
        worst=float(costs.max()),
    )
