"""The route most likely to cost at most T, for normal costs: the one with the largest margin (T − mean) / std.

This is Dinkelbach's iteration. A route has a margin of at least Ω exactly if its robust cost at Ω is at most T. So a
solve at an Ω just above the best margin known either finds a better route, or certifies a lower bound above T, and
with it that every route's probability is below Φ(Ω).
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist
from typing import Any, Self

from pierra_dist.errors import InfeasibleError, InputError
from pierra_dist.model.arrays import EPS, Document
from pierra_dist.model.problem import Problem, under_omega
from pierra_dist.model.result import Record, Result
from pierra_dist.model.settings import Settings
from pierra_dist.questions.comparisons import chance, margin_of, measure
from pierra_dist.search import engine

Solver = Callable[[Problem, Settings, Any], Result]
"""Takes a problem, the settings and a solution to start from."""

_LEAST_GAP = 1e-8
_STEPS_WHEN_SURE = 200
"""Once a route is within the gap of certainty, a bound says nothing more, and a round only looks for a safer one."""


@dataclass
class Memory:
    """What one turn of a job knows from the earlier ones, and passes on in its checkpoints."""

    incumbent: Any = None
    """The checkpoint's route, which is the cheapest at its Ω."""
    likeliest: Any = None
    result: Result | None = None

    @classmethod
    def of(cls, problem: Problem, state: Document | None, result: Result | None) -> Self:
        if state is None:
            return cls(result=result)
        return cls(problem.feasible.describe(state["solution"]), state.get("likeliest"), result)

    def notes(self) -> Document:
        return {} if self.likeliest is None else {"likeliest": dict(self.likeliest)}


def most_likely(
    problem: Problem,
    deadline: float,
    settings: Settings,
    solve: Solver,
    start: Any = None,
    memory: Memory | None = None,
) -> Result:
    """The result of the round that proves most, with `deadline`, `probability` and `probability_bound`.

    The gap is between those two.
    """
    require_deadline(deadline, settings)
    began, gap, memory = time.monotonic(), max(settings.gap, _LEAST_GAP), memory or Memory()
    margin = partial(margin_of, deadline=deadline)
    result = _fastest(problem, deadline, settings)
    given = (memory.result and memory.result.solution, memory.likeliest, memory.incumbent, start)
    known = [result.solution, *(measure(problem, route) for route in given if route is not None)]
    best = max(known, key=margin)

    proof, bound = memory.result, memory.result.probability_bound if memory.result else 1.0
    settled = bound < 1 and bound - chance(margin(best)) <= gap
    iterations, subproblems = (proof.iterations, proof.subproblems) if proof and settled else (0, 0)
    while not settled and chance(margin(best)) < 1 and result.status not in ("cancelled", "time_limit"):
        omega = _just_above(margin(best), gap, gap * max(abs(deadline) / best.std, 1))
        # A route can be less likely than the best, and yet cost less at this Ω. The bound must pass under that one.
        rival = min(known, key=lambda route: route.mean + omega * route.std)
        room = rival.mean + omega * rival.std - deadline
        limits = _remaining(settings, time.monotonic() - began, iterations, sure=chance(margin(best)) + gap >= 1)
        memory.likeliest = best
        result = solve(under_omega(problem, omega), replace(limits, gap=0, absolute_gap=max(0.9 * room, 0)), rival)
        iterations, subproblems = iterations + result.iterations, subproblems + result.subproblems
        known.append(result.solution)
        best = max(known, key=margin)
        if result.lower_bound > deadline and (proved := min(chance(omega) + 4 * EPS, 1.0)) <= bound:
            proof, bound = result, proved
        settled = result.lower_bound > deadline or result.arcs == rival.arcs

    proof, probability = proof if proof and bound < 1 else result, chance(margin(best))
    unproved = "stalled" if result.status == "optimal" else result.status
    return replace(
        _about(best, proof, problem),
        status="optimal" if bound - probability <= gap else unproved,
        nominal=Record(proof.nominal, probability=chance(margin(proof.nominal))),
        iterations=iterations,
        subproblems=subproblems,
        seconds=time.monotonic() - began,
        settings=Record(proof.settings, **vars(settings), deadline=deadline),
        extras=Record(proof.extras, deadline=deadline, probability=probability, probability_bound=bound),
    )


def probability_gap(result: Result) -> float | None:
    """What is left open of a deadline's answer. None for another result."""
    return float(result.probability_bound - result.probability) if "deadline" in result.extras else None


def require_deadline(deadline: float, settings: Settings) -> None:
    if not math.isfinite(deadline):
        raise InputError(f"the deadline must be a finite number, not {deadline}")
    if settings.relaxation != "tight":
        raise InputError("a deadline needs the tight relaxation, because the published one does not bound the risk")


def _fastest(problem: Problem, deadline: float, settings: Settings) -> Result:
    result = engine.run_alone(under_omega(problem, 0), settings, None)
    if (margin := margin_of(result.solution, deadline)) < 0:
        raise InfeasibleError(
            f"no route meets the deadline {deadline:g} on average, so each is more likely late than not. The fastest "
            f"has the mean {result.mean:.7g} and is in time with probability {chance(margin):.3g}; "
            "give a later deadline"
        )
    return result


def _about(route: Record, result: Result, problem: Problem) -> Result:
    """The result's bound beside another route, in its certificate too."""
    solution = measure(under_omega(problem, result.omega), route)
    claim = {"solution": problem.feasible.parse(route, problem.uncertainty.mean), "cost": solution.cost}
    return replace(result, solution=solution, certificate=result.certificate and result.certificate | claim)


def _just_above(margin: float, gap: float, longest_step: float) -> float:
    """An Ω whose probability is within the gap of this margin's."""
    probability = chance(margin) + 0.99 * gap
    return min(margin + longest_step, NormalDist().inv_cdf(probability) if probability < 1 else math.inf)


def _remaining(settings: Settings, seconds: float, iterations: int, *, sure: bool) -> Settings:
    """The limits hold for all rounds together."""
    steps = [] if settings.max_iterations is None else [max(settings.max_iterations - iterations, 0)]
    most = min([*steps, _STEPS_WHEN_SURE] if sure else steps, default=None)
    return replace(settings.after(seconds), max_iterations=most)
