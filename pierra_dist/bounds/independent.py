"""The exact method for independent costs, which needs linear problems only.

With a diagonal Σ the robust cost is g(x) = μ'x + sqrt(w), where w = d'x is the variance times Ω². A bound Lᵢ on the
linear cost (μ + θᵢ·d)'x gives g ≥ Lᵢ − θᵢ·w + sqrt(w). That is concave in w, so the bound from several such lines is
lowest at a corner where two of them meet. The method adds the line that lifts the lowest corner, until none is below
the best cost. By Theorem 2 of Bertsimas and Sim, that is the line with the square root's slope, θ = 1/(2·sqrt(w)).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pierra_dist.bounds.method import Context, Method, Subproblem, Verdict
from pierra_dist.model.objective import Objective
from pierra_dist.model.proof import Step
from pierra_dist.model.region import LinearBound, Region
from pierra_dist.support.arrays import EPS, Indices, Vector

_TOLERANCE = 1e-9
_MOST_LINES = 200


class IndependentCosts(Method):
    name, reported_as = "independent", "frank_wolfe"

    def improve(self, part: Subproblem, context: Context) -> Verdict:
        best, region = context.best, part.region
        envelope = Envelope(best.objective_on(region), region, best.cost, context.stopped)
        best.offer(region, envelope.solution)
        part.point = envelope.point
        through = None if context.settings.closes(best.cost, envelope.value) else envelope.through
        if part.accept(envelope.step(), context, through) is Verdict.DONE:
            return Verdict.DONE
        if context.stopped():
            return Verdict.CONTINUE
        part.converged = True
        return Verdict.PASS


@dataclass(frozen=True)
class _Line:
    slope: float
    bound: LinearBound
    variance: float
    """The value of d'x at a point that attains the bound, or 0 if none was found."""

    def at(self, variance: float) -> float:
        return self.bound.value - self.slope * variance


@dataclass(frozen=True)
class _Piece:
    """A line, and the range of w on which it is used."""

    line: _Line
    start: float
    end: float

    @property
    def lowest(self) -> tuple[float, float]:
        """The least bound on g in the range, rounded down, and the w at which it lies."""
        ends = (self.start, self.end) if self.line.slope else (self.start,)
        return min((self._bound_at(end), end) for end in ends)

    def _bound_at(self, variance: float) -> float:
        terms = (self.line.bound.value, -self.line.slope * variance, math.sqrt(variance))
        return sum(terms) - 16 * EPS * sum(map(abs, terms))


class Envelope:
    """A proved bound on a region's robust cost, and the best solution met on the way to it.

    The bound is the optimum itself where the linear relaxation has whole vertices. Elsewhere it is the optimum over
    that relaxation, and branching closes the rest. `objective` is over the region's items, `upper` is the cost of the
    best solution known, and the bound is valid also if `stop` cuts the work short.
    """

    def __init__(self, objective: Objective, region: Region, upper: float, stop: Callable[[], object] = bool) -> None:
        self.solution: Indices | None = None
        """The positions of the best solution met."""
        self.point: Vector = np.zeros(len(region.items))
        """The best point of the relaxation met, to branch on."""
        self._objective, self._region = objective, region
        self._variances = objective.deviations**2
        self._cost = self._point_cost = math.inf
        self._lines = [self._line(0.0)]
        while len(self._lines) < _MOST_LINES and not stop() and self._lift(min(upper, self._point_cost)):
            pass
        self._pieces = _pieces(self._lines)
        self.value = min(piece.lowest[0] for piece in self._pieces)
        if self.value < upper and self._point_cost < self._cost:
            self._consider(region.rounded(self.point))

    def through(self) -> Vector:
        """For each item, a bound on g over the solutions where it is not 0."""
        least = np.full(len(self._region.items), np.inf)
        for piece in self._pieces:
            extra = self._region.least_through(piece.line.bound.reduced) * (1 - 8 * EPS)
            np.minimum(least, piece.lowest[0] + extra, out=least)
        return least

    def step(self) -> Step:
        evidence = {
            "slopes": np.array([piece.line.slope for piece in self._pieces]),
            "starts": np.array([piece.start for piece in self._pieces]),
            "multipliers": [piece.line.bound.multipliers for piece in self._pieces],
        }
        return Step("envelope", self.value, evidence)

    def _lift(self, target: float) -> bool:
        """Add the line that lifts the lowest corner. Return False once there is nothing left to gain."""
        piece = min(_pieces(self._lines), key=lambda piece: piece.lowest)
        (value, corner), line = piece.lowest, piece.line
        if target == math.inf or value >= target - _TOLERANCE * abs(target):
            return False
        if corner > 0:
            self._lines.append(self._line(0.5 / math.sqrt(corner)))
            return self._lines[-1].at(corner) > line.at(corner) + _TOLERANCE * abs(target) / 4
        if not line.variance:
            return False
        # The square root has no slope at 0, so go a little past the slope at which this point reaches the target.
        self._lines.append(self._line(max(2 * line.slope, line.slope + 1.05 * (target - value) / line.variance)))
        return True

    def _line(self, slope: float) -> _Line:
        cost = mean = self._objective.mean
        if slope:
            cost = mean + slope * self._variances - 16 * EPS * (abs(mean) + slope * self._variances)
        point = self._region.relaxed(cost)
        if point is None and (solution := self._region.cheapest(cost)) is not None:
            self._consider(solution)
            point = self._region.lifted(solution)
        if point is None:
            return _Line(slope, self._region.bound(cost), 0.0)
        variance = float(self._variances @ point)
        if (reached := float(mean @ point) + math.sqrt(variance)) < self._point_cost:
            self.point, self._point_cost = point, reached
        return _Line(slope, self._region.bound(cost), variance)

    def _consider(self, solution: Indices | None) -> None:
        if solution is not None and (cost := self._objective.cost(solution)) < self._cost:
            self.solution, self._cost = solution, cost


def _pieces(lines: list[_Line]) -> list[_Piece]:
    """The highest line at each w ≥ 0. One of the lines has the slope 0, and takes all w beyond the last corner."""
    hull: list[tuple[_Line, float]] = []
    for line in sorted({line.slope: line for line in lines}.values(), key=lambda line: -line.slope):
        while hull:
            last, last_start = hull[-1]
            start = (last.bound.value - line.bound.value) / (last.slope - line.slope)
            if start > last_start:
                break
            hull.pop()
        hull.append((line, start if hull else 0.0))
    ends = [start for _, start in hull[1:]] + [math.inf]
    return [_Piece(line, start, end) for (line, start), end in zip(hull, ends, strict=True)]
