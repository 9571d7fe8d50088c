"""The further solves that a question needs after its main one. The user's limits hold for all of them together."""

import logging
import math
import time
from dataclasses import replace
from typing import Any

from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Record, Result, Status
from pierra_dist.model.settings import Settings
from pierra_dist.questions.solver import Solver
from pierra_dist.support.arrays import Document

log = logging.getLogger(__name__)

_NEWS_SECONDS = 15


class Rounds:
    """Counts the work of a question's solves, and says when the question has to stop."""

    def __init__(self, settings: Settings, solver: Solver) -> None:
        self.settings, self._solver, self._began = settings, solver, time.monotonic()
        self._iterations = self._subproblems = self._asides = 0
        self._status: Status = "optimal"
        self._main_ended = self._last_news = self._began
        self._main_seconds = 0.0

    def main(self, problem: Problem, start: Any, cutoff: float = math.inf, **gaps: Any) -> Result:
        """Solve the question's own problem, but only until its bound is above `cutoff`."""
        settings = replace(self.settings.after(time.monotonic() - self._began), **gaps) if gaps else self.settings
        result = self._solver(problem, settings, start, cutoff)
        self._main_ended = self._last_news = time.monotonic()
        self._main_seconds += result.seconds
        return self._counted(result, math.inf)

    def aside(self, goal: str, problem: Problem, start: Any = None, *, enough: float = math.inf, **gaps: Any) -> Result:
        """Solve an auxiliary problem until its bound reaches `enough`. During a long wait, the log names the `goal`."""
        if time.monotonic() - self._last_news >= _NEWS_SECONDS:
            log.info("Working on %s, after %s further solves.", goal, f"{self._asides:,}")
            self._last_news = time.monotonic()
        self._asides += 1
        settings = self.settings.after(time.monotonic() - self._began)
        settings = replace(settings, **gaps) if gaps else settings
        if settings.max_iterations is not None:
            settings = replace(settings, max_iterations=max(settings.max_iterations - self._iterations, 0))
        return self._counted(self._solver.aside(problem, settings, start, enough), enough)

    def must_stop(self) -> bool:
        """Whether a solve has left a gap, or the run is interrupted.

        Call it only while work is left, because an interruption that it notices becomes the question's status.
        """
        return self._status != "optimal" or self.is_interrupted()

    def is_interrupted(self) -> bool:
        """Whether the run is cancelled or out of time. Unlike `must_stop`, this ignores a gap that a solve has left."""
        limit = self.settings.time_limit
        if self._solver.stopped():
            self._status = "cancelled"
        elif limit is not None and time.monotonic() - self._began >= limit:
            self._status = "time_limit"
        return self._status in ("cancelled", "time_limit")

    def extended(self, result: Result, claims: Document, **keys: Any) -> Result:
        """The main result with more keys, more claims in its certificate, and the work of all the solves."""
        return replace(
            result,
            status=self._status,
            iterations=self._iterations,
            subproblems=self._subproblems,
            seconds=self._main_seconds + time.monotonic() - self._main_ended,
            certificate=result.certificate and result.certificate | claims,
            extras=Record(result.extras, **keys),
        )

    def _counted(self, result: Result, enough: float) -> Result:
        self._iterations += result.iterations
        self._subproblems += result.subproblems
        if self._status == "optimal" and result.lower_bound < enough:
            self._status = result.status
        return result


def proof_of(result: Result) -> Document:
    """An auxiliary solve's certificate without its problem, which the checker derives from the user's problem."""
    assert result.certificate is not None
    return {key: value for key, value in result.certificate.items() if key != "problem"}
