"""The algorithms of Bertsimas and Sim, "Robust discrete optimization under ellipsoidal uncertainty sets" (2004).

They take independent costs over any feasible set, and only ever solve linear problems, whose number they report as
`calls`. With d = Ω²·variances the robust cost is μ'x + sqrt(w) for w = d'x, and its optimum also minimises
the linear cost μ + θ·d for some θ. Their guarantees rest on the linear solver. For a certified bound use `solve`.

Unlike the printed text, Algorithm 1 counts its chords from 0 and picks among their solutions by the true cost.
"""

import math
from collections.abc import Callable
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.model.feasible import FeasibleSet
from pierra_dist.model.objective import Objective
from pierra_dist.model.problem import Problem
from pierra_dist.model.region import linear_optimum
from pierra_dist.model.result import Record
from pierra_dist.support.arrays import Indices, Vector, as_numbers


class _LinearSolver:
    """Solves linear problems over a whole feasible set, counts them, and keeps the solution of least `true_cost`."""

    def __init__(self, feasible: FeasibleSet, true_cost: Callable[[Indices], float]) -> None:
        self._feasible, self._region, self._true_cost = feasible, feasible.region(), true_cost
        self.best, self.cost, self.calls = np.zeros(0, dtype=np.intp), math.inf, 0

    def solve(self, cost: Vector) -> Indices:
        found = linear_optimum(self._region, cost[self._region.items])
        if found is None:
            raise PierraError("the search for a solution of a linear cost failed")
        solution: Indices = self._region.items[found]
        self.calls += 1
        if (true_cost := self._true_cost(solution)) < self.cost:
            self.best, self.cost = solution, true_cost
        return solution

    def sweep(self, base: Vector, weights: Vector, slope: Callable[[int], float], count: int) -> None:
        """Solve base + slope(i)·weights for each i below `count`, where the slopes are sorted.

        A solution's weight is monotone in the slope, so two slopes that give one weight settle all between them.
        """

        def weight(place: int) -> tuple[int, float]:
            return place, math.fsum(weights[self.solve(base + slope(place) * weights)].tolist())

        first = weight(0)
        ranges = [(first, weight(count - 1))] if count > 1 else []
        while ranges:
            low, high = ranges.pop()
            if high[0] - low[0] > 1 and low[1] != high[1]:
                middle = weight((low[0] + high[0]) // 2)
                ranges += [(low, middle), (middle, high)]

    def total(self, cost: Vector, solution: Indices) -> float:
        recourse = self._feasible.recourse
        return math.fsum(cost[solution].tolist()) + (0.0 if recourse is None else recourse(solution))

    def record(self, **more: Any) -> Record:
        gain = {"value": -self.cost} if self._feasible.maximize else {}
        return Record(self._feasible.describe(self.best), cost=self.cost, **gain, **more, calls=self.calls)


def equal_variances(problem: Problem) -> Record:
    """Proposition 1: the optimum, when all costs that vary have one variance, from at most n + 1 linear problems."""
    nominal, mean, variances = _independent(problem)
    if np.ptp(positive := _positive(variances)) > 1e-12 * positive.max():
        raise InputError("the variances differ; use frank_wolfe or piecewise_linear")
    unit = float(positive.max())
    nominal.sweep(mean, variances, lambda count: _slope(count * unit, unit), int(np.sum(variances > 0)) + 1)
    return nominal.record()


def piecewise_linear(problem: Problem, epsilon: float) -> Record:
    """Algorithm 1: a solution within `epsilon` of the optimum, from chords of the square root. `pieces` counts them.

    From w = 0 on, chord i ends where sqrt(w) = 2ε·i(i + 1), and so has the slope 1/(4ε·i²).
    """
    if not (isinstance(epsilon, Real) and 1e-100 <= float(epsilon) < math.inf):
        raise InputError(f"epsilon must be a positive number, not {epsilon!r}")
    epsilon = float(epsilon)
    nominal, mean, variances = _independent(problem)
    pieces = max(math.ceil(math.sqrt(math.sqrt(variances.sum()) / (2 * epsilon) + 0.25) - 0.5), 1)
    # No chord needs to be steeper than the one to the least variance, and steep ones would drown the means.
    steepest = _slope(0, float(_positive(variances).min()))
    nominal.sweep(mean, variances, lambda piece: min(1 / (4 * epsilon * (piece + 1) ** 2), steepest), pieces)
    return nominal.record(epsilon=epsilon, pieces=pieces)


def frank_wolfe(problem: Problem, *, bisect: bool = False) -> Record:
    """Algorithm 2, from the least and from the greatest slope. By Theorem 6 it ends within `epsilon` of the optimum.

    With `bisect` it starts again between the slopes that it has covered, until it has the optimum.
    """
    nominal, mean, variances = _independent(problem)
    least = float(_positive(variances).min())

    @cache
    def solve(slope: float) -> tuple[float, float]:
        """The next slope, and Theorem 2's Z: the least cost if the square root were its tangent of this slope."""
        solution = nominal.solve(mean + slope * variances)
        variance = math.fsum(variances[solution].tolist())
        return _slope(variance, least), nominal.total(mean, solution) + slope * variance + 0.25 / slope

    def descend(slope: float) -> float:
        seen = set()
        while slope not in seen:
            seen.add(slope)
            slope = solve(slope)[0]
        return slope

    ranges = [(descend(_slope(variances.sum(), least)), descend(_slope(0, least)))]
    if not bisect:
        return nominal.record(epsilon=_tangents_error(*ranges[0]))
    while ranges:
        low, high = ranges.pop()
        error = _tangents_error(low, high)
        if error > 1e-14 / low and min(solve(low)[1], solve(high)[1]) - error < nominal.cost:
            middle = (low + high) / 2
            start, end = sorted((middle, descend(middle)))
            ranges += [(low, start), (end, high)]
    return nominal.record(epsilon=0.0)


def budgeted(
    feasible: FeasibleSet, mean: ArrayLike, deviations: ArrayLike, gamma: float | Callable[[int], float]
) -> Record:
    """Theorem 8: the least worst-case cost when at most `gamma` costs move against us, each by up to its deviation.

    `gamma` is a number, or a concave and rising function of how many uncertain costs the solution has. If the costs
    are independent and symmetric within their deviations, they exceed `cost` with at most Theorem 7's `probability`.
    """
    spread = as_numbers(deviations, "the deviations", 1)
    if (spread < 0).any() or spread.shape != np.shape(mean):
        raise InputError("there must be a deviation of at least 0 for each mean")
    base = Objective.of(Problem(feasible, Ellipsoid(mean, np.zeros(len(spread))))).mean
    budgets = _budgets(gamma, int(np.count_nonzero(spread)))
    spread = np.append(spread, 0)[feasible.cost_index]

    def worst_case(solution: Indices) -> float:
        exposed = np.sort(spread[solution])[::-1]
        shares = np.clip(budgets[np.count_nonzero(exposed)] - np.arange(len(exposed)), 0, 1)
        return nominal.total(base, solution) + float(shares @ exposed)

    nominal = _LinearSolver(feasible, worst_case)
    slopes = np.unique(np.maximum(np.diff(budgets), 0)) if len(budgets) > 1 else np.zeros(1)
    for threshold in np.unique(np.append(spread, 0)):
        excess = base + np.maximum(spread - threshold, 0)
        nominal.sweep(excess, threshold * (spread > 0), slopes.item, len(slopes) if threshold else 1)
    count = int(np.count_nonzero(spread[nominal.best]))
    return nominal.record(gamma=float(budgets[count]), probability=_violation_probability(count, budgets[count]))


def _violation_probability(count: int, gamma: float) -> float:
    from scipy.special import bdtrc

    if gamma >= count:
        return 0.0
    whole, part = divmod((gamma + count) / 2, 1)
    at_least, above = (bdtrc(heads, count, 0.5) if heads >= 0 else 1.0 for heads in (int(whole) - 1, int(whole)))
    return float((1 - part) * at_least + part * above)


def _budgets(gamma: float | Callable[[int], float], most: int) -> Vector:
    """Γ for each number of uncertain costs in a solution."""
    budgets = as_numbers([gamma(count) if callable(gamma) else gamma for count in range(most + 1)], "gamma", 1)
    noise = 1e-12 * abs(budgets).max()
    if budgets.min() < 0 or (np.diff(budgets) < -noise).any() or (np.diff(budgets, 2) > noise).any():
        raise InputError("gamma must be at least 0, and as a function it must be concave and never fall")
    return budgets


def _independent(problem: Problem) -> tuple[_LinearSolver, Vector, Vector]:
    objective = Objective.of(problem)
    if not objective.is_independent:
        raise InputError("this algorithm needs independent costs: give the Ellipsoid a vector of variances")
    return _LinearSolver(problem.feasible, objective.cost), objective.mean, objective.deviations**2


def _positive(variances: Vector) -> Vector:
    """The variances above 0. If there are none, any slope will do, and so any variance."""
    return variances[variances > 0] if variances.any() else np.ones(1)


def _slope(variance: float, least: float) -> float:
    """The square root's slope at a variance. At 0 it is that of the chord to the `least` positive variance."""
    return 0.5 / math.sqrt(variance) if variance else 1 / math.sqrt(least)


def _tangents_error(low: float, high: float) -> float:
    """Theorem 6's ε: how far the square root lies below its tangents of these two slopes, where they cross."""
    return float((low**-0.5 - high**-0.5) ** 2 / 4) if low < high else 0.0
