"""How often an on-time answer was kept in the observations, and a budget that is calibrated on them.

An on-time probability assumes normal costs and exact estimates. Real travel times have a long upper tail, and the
chosen route is the one that looked best on the sample. Everything here is statistics, so no certificate covers it.

Observations of one day are alike, so only whole days count as independent. Without dates, each row counts as a day.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.model.background import Observations
from pierra_dist.model.ellipsoid import Ellipsoid, sample_moments
from pierra_dist.model.objective import Objective
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Record, Result
from pierra_dist.questions.rounds import Rounds
from pierra_dist.support.arrays import EPS, Indices, Mask, Matrix, Vector
from pierra_dist.support.phrases import percent

_LEAST_COVER = 0.8
"""An observation counts for a solution if it has values for this share of the solution's mean."""
_DOUBT, _DOUBT_SCORE = 0.05, 1.645
"""The one-sided error rate of the intervals and of the test for `short`, and its score in the normal distribution."""
_FOLDS = 10
_LATEST_DAYS, _LEAST_DRIFT, _DRIFT_SCORE = 5, 0.03, 2.58
"""Drift is a change of at least 3 % over at least the last 5 days that is significant at the 1 % level."""


class Trials(NamedTuple):
    """A solution's cost in some observations, and the number of the day of each."""

    costs: Vector
    days: Indices

    def where(self, kept: Mask) -> "Trials":
        return Trials(self.costs[kept], self.days[kept])

    @property
    def day_count(self) -> int:
        return int(np.count_nonzero(self._by_day()[1]))

    def quantile(self, level: float) -> float:
        """A quantile of the costs in which each day has the same weight, however many trials it has."""
        (places, counts), order = self._by_day(), np.argsort(self.costs)
        weights = np.cumsum(1 / counts[places[order]])
        return float(np.interp(level * weights[-1], weights, self.costs[order]))

    def drift(self) -> dict[str, Any]:
        """Compare the last third of the days, and the last five, with the earlier ones by Mann and Whitney's test.

        `drift` is the relative change of the median, and `drift_days` the number of those latest days. Both are 0 if no
        change stands out.
        """
        places, counts = self._by_day()
        daily = np.bincount(places, self.costs)[counts > 0] / counts[counts > 0]
        for count in (len(daily) // 3, _LATEST_DAYS):
            if _LATEST_DAYS <= count <= len(daily) - _LATEST_DAYS:
                earlier, latest = np.sort(daily[:-count]), daily[-count:]
                pairs = count * len(earlier)
                wins = (earlier.searchsorted(latest, "left") + earlier.searchsorted(latest, "right")).sum() / 2
                if abs(wins - pairs / 2) > _DRIFT_SCORE * math.sqrt(pairs * (len(daily) + 1) / 12):
                    before, after = float(np.median(earlier)), float(np.median(latest))
                    if before > 0 and abs(after - before) >= _LEAST_DRIFT * before:
                        return {"drift": after / before - 1, "drift_days": count}
        return {"drift": 0.0, "drift_days": 0}

    def raised(self, like: "Trials") -> "Trials":
        """If the latest days of `like` were slower, scale the earlier days of these trials up by as much."""
        if (found := like.drift())["drift"] <= 0:
            return self
        is_earlier = self.days < np.unique(like.days)[-found["drift_days"]]
        return Trials(self.costs * (1 + found["drift"] * is_earlier), self.days)

    def _by_day(self) -> tuple[Indices, Indices]:
        """Each trial's day counted from the first, and the number of trials on each day."""
        places = self.days - self.days.min()
        return places, np.bincount(places)


def with_observed(result: Result, problem: Problem) -> Result:
    """Adds `observed` to an on-time answer from samples: the share of them in which the answer was kept."""
    observations = problem.uncertainty.observations
    if observations is None or (promised := promise_of(result, problem)) is None:
        return result
    trials = _trials(problem, result.solution, observations)
    observed = observed_in(trials, limit_of(result), promised, observations.dates is not None)
    return replace(result, extras=Record(result.extras, observed=observed))


def promise_of(result: Result, problem: Problem) -> float | None:
    """The chance of being in time that normal costs would give, if the user asked in those terms."""
    return result.extras.get("probability", problem.uncertainty.on_time)


def limit_of(result: Result) -> float:
    """The cost that a result promises to stay within."""
    return float(result.extras.get("deadline", result.cost))


def observed_in(trials: Trials, budget: float, promised: float, dated: bool = True) -> Record | None:
    """The result's key `observed`. It is None without a trial."""
    if not (count := len(trials.costs)):
        return None
    share = float(within(trials.costs, budget).mean())
    days = trials.day_count if dated else count
    short = share < promised and _most_chance(share * days, days) < promised
    observed = Record(observations=count, on_time=share, promised=promised, short=short)
    if dated:
        observed.update(days=days, **_interval(share, days), **trials.drift())
    return observed


def require_calibration(problem: Problem, by_rows: bool) -> None:
    """Raise InputError unless a budget can be calibrated. `by_rows` means on the observations, not on replays."""
    costs = problem.uncertainty
    if costs.observations is None or costs.on_time is None or problem.feasible.maximize:
        raise InputError("a calibrated budget needs an on-time probability, and costs that come from observations")
    if by_rows and (count := len(costs.observations.values)) < (needed := max(days_needed(costs.on_time), _FOLDS)):
        raise InputError(
            f"a calibrated budget for {percent(costs.on_time)} needs at least {needed:,} observations, "
            f"but there are {count:,}; add more, or ask for a lower probability"
        )


def days_needed(probability: float) -> int:
    """The least number of days whose worst is a budget with this probability.

    A new day is worse than all of n others with the chance 1 / (n + 1).
    """
    return math.ceil(probability / (1 - probability) - 1e-9)


def with_calibrated(result: Result, problem: Problem, rounds: Rounds) -> Result:
    """Adds `calibrated`. It takes a solve for each of up to ten stretches of days, without that stretch."""
    costs = problem.uncertainty
    assert costs.observations is not None
    assert costs.on_time is not None
    days, dated, crossed = _days_of(costs.observations), costs.observations.dates is not None, []
    for left_out in stretches(days, _FOLDS):
        if rounds.must_stop():
            return rounds.extended(result, {}, calibrated=None)
        others = Problem(
            problem.feasible, _estimated_from(costs.observations.values[~np.isin(days, left_out)], problem.ellipsoid)
        )
        trials = _trials(problem, rounds.aside("the calibrated budget", others).solution, costs.observations)
        crossed.append(trials.where(np.isin(trials.days, left_out)))
    own = _trials(problem, result.solution, costs.observations)
    return rounds.extended(result, {}, calibrated=calibrated_on(own, own, crossed, costs.on_time, dated))


def stretches(days: Indices, most: int) -> list[Indices]:
    """Cut the days into at most `most` folds of consecutive days, for cross-validation. A single day gives none."""
    distinct = np.unique(days)
    return np.array_split(distinct, min(most, len(distinct))) if len(distinct) > 1 else []


def calibrated_on(
    exact: Trials, own: Trials, crossed: list[Trials], probability: float, dated: bool = True
) -> Record | None:
    """The result's key `calibrated`: a budget that is kept with this probability on a new day like the observed ones.

    `exact` are the trials of the chosen solution, and `own` adds those of neighbouring departures, if there are any.
    `crossed` has an entry for each fold of days: the trials, on those days, of the solution chosen without them.

    1. If the latest days were slower, the earlier ones are scaled up to their level.
    2. With n days, the budget is the quantile of the own trials at the level probability · (n + 1) / n. That holds
       however alike the trials of one day are (conformal prediction with days as blocks).
    3. The solution was chosen because it did well on these days. So the budget is raised by as much as the crossed
       trials lie above the own ones. They are compared below the two worst days, so that one accident cannot decide.
    """
    if len(exact.costs) < 2:
        return None
    days, mean, std = own.day_count, float(exact.costs.mean()), float(own.costs.std(ddof=1))
    level, enough = probability * (days + 1) / days, days >= days_needed(probability)
    if len(own.costs) == days:  # with one trial a day, only a whole rank keeps the guarantee
        level = math.ceil(level * days - 1e-9) / days
    current = own.raised(exact) if dated else own
    budget = current.quantile(level) if enough else _beyond_the_worst(current.costs, days, probability)
    if sum(len(trials.costs) for trials in crossed):
        unseen, steady = Trials(*map(np.concatenate, zip(*crossed, strict=True))), max(min(level, 1 - 2 / days), 0.5)
        budget += max(unseen.quantile(steady) - own.quantile(steady), 0)
    # Where many costs tie, a budget just below them would miss them all.
    budget = max(budget, float(np.sort(exact.costs)[math.ceil(probability * len(exact.costs) - 1e-9) - 1]))
    return Record(
        budget=budget,
        omega=(budget - mean) / std if std else 0.0,
        observations=len(own.costs),
        days=days,
        enough_days=enough,
        **_interval(probability, days),
    )


def within(totals: Vector, budget: float) -> Mask:
    """Which totals are at most the budget, allowing for rounding."""
    return totals <= budget + 64 * EPS * abs(budget)


def certain_part(problem: Problem, solution: Any) -> float:
    """What a result's solution costs besides its uncertain costs: turn penalties, a constant, or other variables."""
    if "route" in solution:
        return float(solution.get("turn_penalty", 0))
    items, objective = problem.feasible.parse(solution, problem.uncertainty.mean), Objective.of(problem)
    return objective.total_mean(items) - math.fsum(objective.mean[items[objective.cost_index[items] >= 0]])


def columns_of(problem: Problem, solution: Any) -> Indices:
    """The uncertain costs that a result's solution adds up."""
    if "route" in solution:
        return np.array(solution["arcs"], dtype=np.intp)
    columns = problem.feasible.cost_index[problem.feasible.parse(solution, problem.uncertainty.mean)]
    return columns[columns >= 0]


def _beyond_the_worst(costs: Vector, days: int, probability: float) -> float:
    """A budget from too few days: the larger of what an exponential tail and what Student's distribution give."""
    from scipy.special import stdtrit

    std = costs.std(ddof=1)
    by_tail = costs.max() - std * math.log((days + 1) * (1 - probability))
    return float(max(by_tail, costs.mean() + stdtrit(max(days - 1, 1), probability) * std * math.sqrt(1 + 1 / days)))


@lru_cache(maxsize=1024)
def _most_chance(kept: float, days: int) -> float:
    """Clopper and Pearson's upper limit for the chance of being in time, if that happened on `kept` of the days."""
    from scipy.special import betaincinv

    return float(betaincinv(kept + 1, days - kept, 1 - _DOUBT))


def _interval(share: float, days: int) -> dict[str, float]:
    """Wilson's interval for a chance, from the share of the days on which it came true."""
    weight = _DOUBT_SCORE**2 / days
    middle, half = share + weight / 2, math.sqrt(weight * share * (1 - share) + weight**2 / 4)
    return {"low": max((middle - half) / (1 + weight), 0.0), "high": min((middle + half) / (1 + weight), 1.0)}


def _days_of(observations: Observations) -> Indices:
    dates = observations.dates
    return np.arange(len(observations.values)) if dates is None else dates.view(np.int64)


def _trials(problem: Problem, solution: Any, observations: Observations) -> Trials:
    """The solution's cost in each observation that covers enough of it.

    The missing part is taken to deviate from its mean in the same proportion as the observed part.
    """
    feasible, mean = problem.feasible, problem.uncertainty.mean
    columns = columns_of(problem, solution)
    deviations, sizes = observations.values[:, columns] - mean[columns], abs(mean[columns])
    cover = 1 - np.isnan(deviations) @ sizes / (sizes.sum() or 1)
    total = mean[columns].sum() + np.nansum(deviations, axis=1) / np.maximum(cover, _LEAST_COVER)
    costs = (-total if feasible.maximize else total) + certain_part(problem, solution)
    return Trials(costs, _days_of(observations)).where(cover >= _LEAST_COVER)


def _estimated_from(values: Matrix, costs: Ellipsoid) -> Ellipsoid:
    """A cost with fewer than two values here keeps the mean and the variance that it has in `costs`."""
    seen = (~np.isnan(values)).sum(axis=0) >= 2
    mean, factor = sample_moments(np.where(seen, values, costs.mean))
    return Ellipsoid.from_factor(mean, factor.T, np.where(seen, 0, costs.covariance.variances), costs.omega)
