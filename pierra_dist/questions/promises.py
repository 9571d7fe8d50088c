"""How often an on-time answer was kept in the observations, and a budget that is calibrated on them.

An on-time probability assumes normal costs and exact estimates. Real travel times have a long upper tail, and the
chosen route is the one that looked best on the sample. Everything here is statistics, so no certificate covers it.
"""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.model.ellipsoid import Ellipsoid, sample_moments
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Record, Result
from pierra_dist.questions.rounds import Rounds
from pierra_dist.support.arrays import EPS, Indices, Mask, Matrix, Vector
from pierra_dist.support.phrases import percent

log = logging.getLogger(__name__)

_LEAST_COVER = 0.8
"""An observation counts for a solution if it has values for this share of the solution's mean."""
_SIGNIFICANCE = 0.05
_FOLDS = 10


def with_observed(result: Result, problem: Problem) -> Result:
    """Adds `observed` to an on-time answer from samples: the share of them in which the answer was kept."""
    costs = problem.uncertainty
    promised = result.extras.get("probability", costs.on_time)
    if costs.observations is None or promised is None:
        return result
    totals = _totals(problem, result.solution, costs.observations.values)
    totals, budget = totals[~np.isnan(totals)], result.extras.get("deadline", result.cost)
    if not len(totals):
        return replace(result, extras=Record(result.extras, observed=None))
    met = int(within(totals, budget).sum())
    short = met < promised * len(totals) and _chance_of_at_most(met, len(totals), promised) < _SIGNIFICANCE
    observed = Record(observations=len(totals), on_time=met / len(totals), promised=promised, short=short)
    return replace(result, extras=Record(result.extras, observed=observed))


def warn_if_short(result: Result) -> None:
    if (observed := result.extras.get("observed")) and observed.short and not result.extras.get("calibrated"):
        log.warning(
            "The answer was kept in only %s of the %s observations, which is clearly short of %s: these costs are "
            "not normal. --calibrate (in Python, calibrate=True) gives an --on-time budget that allows for this.",
            *(percent(observed.on_time), f"{observed.observations:,}", percent(observed.promised)),
        )


def require_calibration(problem: Problem) -> None:
    costs = problem.uncertainty
    if costs.observations is None or costs.on_time is None or problem.feasible.maximize:
        raise InputError("a calibrated budget needs an on-time probability, and costs that come from observations")
    if (count := len(costs.observations.values)) < (needed := _least_count(costs.on_time)):
        raise InputError(
            f"a calibrated budget for {percent(costs.on_time)} needs at least {needed:,} observations, "
            f"but there are {count:,}; add more, or ask for a lower probability"
        )


def with_calibrated(result: Result, problem: Problem, rounds: Rounds) -> Result:
    """Adds `calibrated`: a budget for the result's solution, by cross-conformal prediction.

    The observations are cut into blocks. For each block, a solution is chosen from the other blocks alone, and is
    scored on this one by how many of its deviations it ran above its mean. So the scores include the luck of the
    choice as well as the shape of the tail. The budget is the solution's mean plus a quantile of them in deviations.
    """
    costs = problem.uncertainty
    assert costs.observations is not None
    assert costs.on_time is not None
    values, stamps = costs.observations.values, costs.observations.stamps
    # Neighbours in time are alike, so a block is a stretch of time.
    order = np.arange(len(values)) if stamps is None else np.argsort(stamps, kind="stable")
    scores: list[float] = []
    for block in np.array_split(order, _FOLDS):
        if rounds.must_stop():
            return rounds.extended(result, {}, calibrated=None)
        others = Problem(problem.feasible, _estimated_from(np.delete(values, block, axis=0), costs))
        totals = _totals(problem, rounds.aside("the calibrated budget", others).solution, values)
        scores += _scores(totals[block], np.delete(totals, block)).tolist()

    totals = _totals(problem, result.solution, values)
    totals, rank = totals[~np.isnan(totals)], math.ceil((len(scores) + 1) * costs.on_time - 1e-9)
    if len(totals) < 2 or rank > len(scores) or not math.isfinite(omega := sorted(scores)[rank - 1]):
        log.warning("There is no calibrated budget: too few observations cover the chosen arcs and vary on them.")
        return rounds.extended(result, {}, calibrated=None)
    mean, std = float(totals.mean()), float(totals.std(ddof=1))
    # Where many observations tie, a budget just below them would miss them all.
    budget = max(mean + omega * std, float(np.quantile(totals, costs.on_time, method="inverted_cdf")))
    omega = (budget - mean) / std if std else 0.0
    return rounds.extended(result, {}, calibrated=Record(budget=budget, omega=omega, observations=len(scores)))


def within(totals: Vector, budget: float) -> Mask:
    """With room for rounding, so that a constant cost is within a budget that equals it."""
    return totals <= budget + 64 * EPS * abs(budget)


def columns_of(problem: Problem, solution: Any) -> Indices:
    """The uncertain costs that a result's solution adds up."""
    if "route" in solution:
        return np.array(solution["arcs"], dtype=np.intp)
    columns = problem.feasible.cost_index[problem.feasible.parse(solution, problem.uncertainty.mean)]
    return columns[columns >= 0]


def _totals(problem: Problem, solution: Any, values: Matrix) -> Vector:
    """The solution's cost in each observation, or NaN where too much of it is missing.

    The missing part is taken to deviate from its mean in the same proportion as the observed part.
    """
    feasible, mean = problem.feasible, problem.uncertainty.mean
    columns = columns_of(problem, solution)
    deviations, sizes = values[:, columns] - mean[columns], abs(mean[columns])
    cover = 1 - np.isnan(deviations) @ sizes / (sizes.sum() or 1)
    deviation = np.nansum(deviations, axis=1) / np.where(cover >= _LEAST_COVER, cover, np.nan)
    total = mean[columns].sum() + deviation
    return np.asarray((-total if feasible.maximize else total) + solution.get("turn_penalty", 0))


def _estimated_from(values: Matrix, costs: Ellipsoid) -> Ellipsoid:
    """A cost with fewer than two values here keeps the mean and the variance that it has in `costs`."""
    seen = (~np.isnan(values)).sum(axis=0) >= 2
    mean, factor = sample_moments(np.where(seen, values, costs.mean))
    return Ellipsoid.from_factor(mean, factor.T, np.where(seen, 0, costs.covariance.variances), costs.omega)


def _scores(held_out: Vector, seen: Vector) -> Vector:
    held_out, seen = held_out[~np.isnan(held_out)], seen[~np.isnan(seen)]
    if len(seen) < 2:
        return held_out[:0]
    if np.ptp(seen) == 0:
        return np.where(within(held_out, seen[0]), 0.0, np.inf)
    return np.asarray((held_out - seen.mean()) / seen.std(ddof=1))


def _least_count(probability: float) -> int:
    """A new observation exceeds the largest of n others with the chance 1 / (n + 1)."""
    return max(math.ceil(probability / (1 - probability) - 1e-9), _FOLDS)


def _chance_of_at_most(successes: int, trials: int, probability: float) -> float:
    from scipy.special import bdtr

    return float(bdtr(successes, trials, probability))
