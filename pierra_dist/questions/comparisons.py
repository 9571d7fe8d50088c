"""Compare a result with the user's own solution, and try it on observations that it has not seen."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.model.background import Observations
from pierra_dist.model.objective import Objective
from pierra_dist.model.problem import Problem, under_omega
from pierra_dist.model.result import Record, Result, relative_gap
from pierra_dist.questions.promises import certain_part, columns_of, limit_of, within
from pierra_dist.support.arrays import EPS, Vector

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


def require_holdout(given: Any, problem: Problem) -> Observations:
    """A holdout is a matrix, or observations with their stamps, or a problem that was read from such observations."""
    observed = given.uncertainty.observations if isinstance(given, Problem) else given
    count = problem.feasible.cost_count
    wanted = f"the holdout must be a matrix of numbers, with a row for each observation and {count:,} columns"
    if not isinstance(observed, Observations):
        try:
            observed = Observations(np.asarray(given, dtype=np.float64))
        except (TypeError, ValueError):
            raise InputError(f"{wanted}, or a problem with samples, not a {type(given).__name__}") from None
    if observed.values.ndim != 2 or observed.values.shape[1] != count or not len(observed.values):
        raise InputError(f"{wanted}, but its shape is {observed.values.shape}")
    if observed is not given and np.isinf(observed.values).any():
        raise InputError("the holdout has an infinite value; mark a missing one with NaN")
    learnt = problem.uncertainty.observations
    if learnt is not None and learnt.unit and observed.unit and learnt.unit != observed.unit:
        raise InputError(f"the holdout is in {observed.unit}, but the samples are in {learnt.unit}")
    return observed


def with_holdout(result: Result, problem: Problem, observed: Observations) -> Result:
    """Adds `holdout`. Each of the two solutions is tried on the observations that have all of its own costs."""
    robust, nominal = (
        observed.values[:, columns_of(problem, solution)].sum(axis=1) + certain_part(problem, solution)
        for solution in (result.solution, result.nominal)
    )
    return replace(result, extras=Record(result.extras, holdout=holdout_of(result, robust, nominal)))


def holdout_of(result: Result, robust: Vector, nominal: Vector) -> Record | None:
    """How the two solutions fared against the deadline, or else the robust cost. A cost that is NaN is left out."""
    costs, budget = robust[~np.isnan(robust)], limit_of(result)
    if not len(costs):
        return None
    holdout = Record(observations=len(costs), dropped=len(robust) - len(costs), budget=budget)
    holdout.update(robust=_fare(costs, budget), nominal=_fare(nominal[~np.isnan(nominal)], budget))
    if calibrated := result.extras.get("calibrated"):
        holdout["calibrated_on_time"] = float(within(costs, calibrated.budget).mean())
    return holdout


def _fare(costs: Vector, budget: float) -> Record | None:
    if not len(costs):
        return None
    return Record(
        observations=len(costs),
        on_time=float(within(costs, budget).mean()),
        mean=float(costs.mean()),
        quantiles=dict(zip(map(str, _LEVELS), np.quantile(costs, _LEVELS).tolist(), strict=True)),
        worst=float(costs.max()),
    )
