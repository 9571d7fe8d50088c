"""The solution most likely to cost at most T, for normal costs: the one with the largest margin (T − mean) / std.

This is Dinkelbach's iteration. A solution has a margin of at least Ω exactly if its robust cost at Ω is at most T. So a
round of solving at an Ω just above the best margin known either finds a better solution, or certifies a lower bound
above T. That bound proves that every solution's probability is below Φ(Ω).
"""

import math
import time
from dataclasses import replace
from functools import partial
from numbers import Real
from statistics import NormalDist
from typing import Any

from pierra_dist.errors import InfeasibleError, InputError
from pierra_dist.model.problem import Problem, under_omega
from pierra_dist.model.result import Record, Result
from pierra_dist.model.settings import Settings
from pierra_dist.papers.settings import PaperSettings
from pierra_dist.questions.comparisons import chance, margin_of, measure
from pierra_dist.questions.solver import Solver
from pierra_dist.support.arrays import EPS
from pierra_dist.support.phrases import noun_of

_LEAST_GAP = 1e-8
_NEARLY_CERTAIN = 1e-4
_LARGEST_OMEGA = 1e6
_OMEGA_OF_CERTAINTY = 8.3
"""From here on Φ(Ω) rounds to 1. A solution without risk has an infinite margin, and is reported at this Ω instead."""


def most_likely(problem: Problem, deadline: float, settings: Settings, solve: Solver, start: Any = None) -> Result:
    """The result of the round with the best bound, plus the keys `deadline`, `probability` and `probability_bound`.

    The setting `gap` applies to the difference between the two probabilities.
    """
    began, gap = time.monotonic(), max(settings.gap, _LEAST_GAP)
    margin = partial(margin_of, deadline=deadline)
    result = _fastest(problem, deadline, settings, solve)
    proof, earlier = _from_earlier_drivers(problem, solve)
    known = [result.solution, *(measure(problem, found) for found in (*earlier, start) if found is not None)]
    best = max(known, key=margin)

    bound = proof.probability_bound if proof else 1.0
    settled = bound < 1 and bound - chance(margin(best)) <= gap
    iterations, subproblems = (proof.iterations, proof.subproblems) if proof and settled else (0, 0)
    if margin(best) < 0:  # No solution is known to be in time on average, nor is it shown that none is.
        settled, iterations, subproblems = True, result.iterations, result.subproblems
    while not settled:
        omega = _just_above(best, deadline, gap)
        # A solution can be less likely than the best, and yet cost less at this Ω. The bound cannot pass that cost.
        rival = min(known, key=lambda found: found.mean + omega * found.std)
        room = rival.mean + omega * rival.std - deadline
        limits = _remaining(settings, time.monotonic() - began, iterations)
        limits = replace(limits, gap=0, absolute_gap=max(0.9 * room, 0))
        # This close to a probability of 1 no bound is needed, so the round only looks quickly for a safer solution.
        sure = chance(margin(best)) + min(gap, _NEARLY_CERTAIN) >= 1
        solve.notes["likeliest"] = dict(best)
        result = (solve.quickly if sure else solve)(under_omega(problem, omega), limits, rival)
        iterations, subproblems = iterations + result.iterations, subproblems + result.subproblems
        known.append(result.solution)
        best = max(known, key=margin)
        if result.lower_bound > deadline and (proved := min(chance(omega) + 4 * EPS, 1.0)) <= bound:
            proof, bound = result, proved
        nothing_new = (result.mean, result.std) == (rival.mean, rival.std)
        stopped = result.status in ("cancelled", "time_limit")
        settled = result.lower_bound > deadline or nothing_new or stopped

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


def first_round(
    problem: Problem, deadline: float, settings: Settings, solve: Solver, start: Any
) -> tuple[Problem, Any]:
    """The problem and the start of the first round that needs the SDP, for a job to go on from."""
    rough = most_likely(problem, deadline, replace(settings, max_iterations=0), solve, start)
    solve.notes["likeliest"] = dict(rough.solution)
    return under_omega(problem, rough.omega), rough.solution


def probability_gap(result: Result) -> float | None:
    """The gap between the probability and its bound, or None if the result is not for a deadline."""
    return float(result.probability_bound - result.probability) if "deadline" in result.extras else None


def require_deadline(deadline: object, settings: Settings) -> float:
    if isinstance(deadline, bool) or not isinstance(deadline, Real) or not math.isfinite(deadline):
        raise InputError(f"the deadline must be a finite number, not {deadline!r}")
    if PaperSettings.of(settings).relaxation != "tight":
        raise InputError("a deadline needs the tight relaxation, because the published one does not bound the risk")
    if settings.absolute_gap != Settings().absolute_gap:
        raise InputError("the absolute gap has no effect with a deadline; set the gap, which is then in probability")
    return float(deadline)


def _fastest(problem: Problem, deadline: float, settings: Settings, solve: Solver) -> Result:
    """The solution of least mean. Raises InfeasibleError only if a bound shows that every mean is too late."""
    began, nominal = time.monotonic(), under_omega(problem, 0)
    result = solve.aside(nominal, settings)
    if result.status == "optimal" and result.lower_bound <= deadline and margin_of(result.solution, deadline) < 0:
        limits = _remaining(settings, time.monotonic() - began, result.iterations)  # The deadline lies in the gap.
        result = solve.aside(nominal, replace(limits, gap=0, absolute_gap=0), result.solution)
    if result.lower_bound > deadline and (margin := margin_of(result.solution, deadline)) < 0:
        noun, fastest = noun_of(result.solution), "fastest" if result.status == "optimal" else "fastest one met"
        raise InfeasibleError(
            f"no {noun} meets the deadline {deadline:g} on average, so each is more likely late than not. The "
            f"{fastest} has the mean {result.mean:.7g} and is in time with probability {chance(margin):.3g}; "
            "give a later deadline"
        )
    return result


def _from_earlier_drivers(problem: Problem, solve: Solver) -> tuple[Result | None, list[Any]]:
    """A resumed job's last result, and the solutions that this result and the checkpoint hold."""
    if solve.saved is None:
        return None, []
    result, checkpoint = solve.saved.result(), solve.saved.checkpoint
    solutions: list[Any] = [result and result.solution]
    if checkpoint is not None:
        solutions += [checkpoint.get("likeliest"), problem.feasible.describe(checkpoint["solution"])]
    return result, solutions


def _about(found: Record, result: Result, problem: Problem) -> Result:
    """The result with its bound kept and its solution replaced, in its certificate too."""
    solution = measure(under_omega(problem, result.omega), found)
    claim = {"solution": problem.feasible.parse(found, problem.uncertainty.mean), "cost": solution.cost}
    return replace(result, solution=solution, certificate=result.certificate and result.certificate | claim)


def _just_above(best: Record, deadline: float, gap: float) -> float:
    """An Ω a little above the margin of `best`, whose probability is within the gap of that margin's."""
    if not best.std:
        return _OMEGA_OF_CERTAINTY
    margin, longest_step = margin_of(best, deadline), gap * max(abs(deadline) / best.std, 1)
    probability = chance(margin) + 0.99 * gap
    return float(min(margin + longest_step, NormalDist().inv_cdf(probability) if probability < 1 else _LARGEST_OMEGA))


def _remaining(settings: Settings, seconds: float, iterations: int) -> Settings:
    """The settings with the time and the steps that are left, since the limits hold for all rounds together."""
    steps = None if settings.max_iterations is None else max(settings.max_iterations - iterations, 0)
    return replace(settings.after(seconds), max_iterations=steps)
