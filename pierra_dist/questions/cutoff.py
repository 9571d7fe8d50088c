"""A cutoff: a trip that is proved to cost more gets no route, and no more work than that proof takes."""

from dataclasses import replace
from numbers import Real
from typing import Any

from pierra_dist.errors import InputError
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Record, Result
from pierra_dist.model.settings import LEAST_GAP, Settings
from pierra_dist.questions.rounds import Rounds
from pierra_dist.sets.routes.network import Routes
from pierra_dist.support.arrays import LARGEST, NEGLIGIBLE, Document


def require_cutoff(cutoff: Any, problem: Problem) -> float:
    if isinstance(cutoff, bool) or not isinstance(cutoff, Real) or not 0 <= float(cutoff) <= LARGEST:
        raise InputError(f"the cutoff must be a finite cost of at least 0, not {cutoff!r}")
    if not isinstance(problem.feasible, Routes):
        raise InputError("a cutoff is only for routes")
    return float(cutoff)


def solved_up_to(cutoff: float, problem: Problem, start: Any, rounds: Rounds) -> Result:
    """The usual result, or one with the status `beyond_cutoff`."""
    result = rounds.main(problem, start, cutoff)
    if result.status == "optimal" and result.lower_bound <= cutoff < result.cost:  # The cutoff lies in the gap.
        settings, result = result.settings, rounds.main(problem, result.solution, cutoff, gap=0.0, absolute_gap=0.0)
        result = rounds.extended(replace(result, settings=settings), {})
    if result.lower_bound <= cutoff or result.is_beyond_cutoff:
        return result
    certificate = result.certificate and result.certificate | claim_beyond(cutoff)
    return replace(result, certificate=certificate, **fields_beyond(cutoff, result.omega))


def fields_beyond(cutoff: float, omega: float) -> dict[str, Any]:
    """The fields of a Result for a trip beyond the cutoff, which has no route."""
    nothing = Record(route=None, arcs=None, arc_ids=None, mean=None, std=None, omega=omega, cost=None)
    return {"status": "beyond_cutoff", "solution": nothing, "nominal": Record(nothing), "extras": Record(cutoff=cutoff)}


def claim_beyond(cutoff: float) -> Document:
    """The keys by which a certificate claims that every route costs more than the cutoff."""
    return {"solution": None, "cost": None, "cutoff": cutoff}


def just_past(cutoff: float, settings: Settings) -> float:
    """A cost so far above the cutoff that a bound within the gap of it is still above the cutoff."""
    return (cutoff + max(settings.absolute_gap, NEGLIGIBLE)) * (1 + max(settings.gap, LEAST_GAP)) * (1 + 1e-8)
