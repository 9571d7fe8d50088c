"""The loop around a search: progress, stopping, checkpoints, recovery, and the result."""

import logging
from collections.abc import Callable
from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from pierra_dist.errors import PierraError
from pierra_dist.model.arrays import Document, Indices
from pierra_dist.model.objective import Objective
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Progress, Record, Result, Status
from pierra_dist.model.settings import Settings
from pierra_dist.sdp.blocks import WorkLost
from pierra_dist.sdp.sizes import BYTES_PER_ENTRY
from pierra_dist.search.incumbent import Incumbent
from pierra_dist.search.opening import Opening, open_run
from pierra_dist.search.protocol import Search
from pierra_dist.search.runtime import Runtime
from pierra_dist.search.tight import TightSearch
from pierra_dist.sets.documents import problem_document

log = logging.getLogger(__name__)

_LONGEST_HISTORY = 2000
_MOST_LOSSES = 5
"""In a row with no gain between them: the work itself is then probably what kills the workers."""


def prepare(problem: Problem, runtime: Runtime, start: Any = None) -> Document:
    """Run DFW in this process, and give a run's first state."""
    return _Run(problem, runtime, None, start).document()


def memory_needed(problem: Problem, settings: Settings, state: Document) -> int:
    """The bytes that the workers need together for the first SDP after `state`."""
    if settings.closes(state["cost"], state["lower_bound"]):
        return 0
    if settings.relaxation == "published":
        from pierra_dist.search.published import memory_needed

        return memory_needed(problem)
    return max((BYTES_PER_ENTRY * (len(leaf["items"]) + 2) ** 2 for leaf in state["search"]["leaves"]), default=0)


def run(problem: Problem, runtime: Runtime, state: Document | None = None, start: Any = None) -> Result:
    """Solve from the beginning, or go on from a checkpoint's state. One that has another Ω is passed over."""

    def own(found: Document | None) -> Document | None:
        return found if found and found.get("omega", omega) == omega else None

    omega = problem.uncertainty.omega
    state = own(state)
    current, losses, furthest = _Run(problem, runtime, state, start), 0, -1
    while True:
        try:
            return current.finish()
        except WorkLost as loss:
            losses = 1 if current.search.iterations > furthest else losses + 1
            furthest = max(furthest, current.search.iterations)
            if losses > _MOST_LOSSES:
                raise PierraError(
                    f"the workers keep losing the same work, perhaps for lack of memory: {loss}"
                ) from None
            log.warning("A worker was lost with its blocks; going back to the last checkpoint.")
            current.recover(own(runtime.journal.latest()) or state)


def run_alone(problem: Problem, settings: Settings, start: Any, cancelled: Callable[[], bool] = bool) -> Result:
    """In this process, with no checkpoints and no one watching."""
    return run(problem, Runtime(settings, cancelled=cancelled), start=start)


class _Run:
    search: Search
    _opening: Opening
    _improved_at: float

    def __init__(self, problem: Problem, runtime: Runtime, state: Document | None, start: Any) -> None:
        self._problem, self._runtime, self._objective = problem, runtime, Objective.of(problem)
        everything = np.arange(len(self._objective.mean))
        self._best = Incumbent(self._objective, everything, everything[:0])
        self._history: list[Progress] = []
        self._earlier_seconds = 0.0
        self._reached: tuple[float, list[Document]] | None = None
        """The bound and the proof of work that was lost, until the search has caught up with them."""
        if state is None:
            self._begin(start)
        else:
            self._opening = Opening(state["nominal"], state["nominal_bound"], state["extras"])
            self._history = [
                Progress(a, int(b), int(c), d, e, int(f)) for a, b, c, d, e, f in state["history"][:].tolist()
            ]
            self._earlier_seconds = state["seconds"]
            self._best.offer_items(state["solution"])
            self._reached = state.get("reached")
            self._resume(state)
        self._improve()
        self._report()

    def finish(self) -> Result:
        runtime = self._runtime
        while (status := self._status()) is None:
            self.search.advance()
            self._improve()
            self._report()
            if runtime.checkpoint_due:
                self._checkpoint()
        if status in ("cancelled", "time_limit", "iteration_limit"):
            self.search.conclude(hurried=status != "iteration_limit")
            self._report()
            status = "optimal" if self._status() == "optimal" else status
        if runtime.lasting:
            self._checkpoint()
        return self._result(status)

    def recover(self, state: Document | None) -> None:
        self._reached = self._proved()
        if state is None:
            self._begin(None)
        else:
            self._resume(state)

    def document(self) -> Document:
        return {
            "omega": self._objective.omega,
            "solution": self._best.solution,
            "cost": self._best.cost,
            "lower_bound": self._lower_bound,
            "reached": self._reached if self._reached and self._reached[0] > self.search.lower_bound else None,
            "iterations": self.search.iterations,
            "subproblems": self.search.subproblems,
            "seconds": self._seconds,
            "history": np.array([astuple(record) for record in self._history], dtype=np.float64),
            **vars(self._opening),
            **self._runtime.notes,
            "search": self.search.document(),
        }

    def _begin(self, start: Any) -> None:
        runtime, region = self._runtime, self._problem.feasible.region()
        self._opening = open_run(self._problem, region, self._best, runtime, start)
        self._improved_at = self._best.cost
        self.search = TightSearch.begin(region, self._best, runtime)
        if runtime.settings.relaxation == "published":
            self._opening.extras["frank_wolfe_bound"] = self.search.bounds["frank_wolfe"]
            self.search = self._published(None)

    def _resume(self, state: Document) -> None:
        self._improved_at = self._best.cost
        if self._runtime.settings.relaxation == "published":
            self.search = self._published(state["search"])
        else:
            self.search = TightSearch.resume(self._problem.feasible, self._best, self._runtime, state["search"])

    def _published(self, state: Document | None) -> Search:
        from pierra_dist.search.published import PublishedSearch

        return PublishedSearch(self._problem, self._runtime, state)

    def _improve(self) -> None:
        """The set's own local search, on each new best solution."""
        best = self._best
        if best.cost < self._improved_at:
            best.offer_items(self._problem.feasible.improved(best.solution, self._objective))
            self._improved_at = best.cost

    @property
    def _seconds(self) -> float:
        return self._earlier_seconds + self._runtime.elapsed

    @property
    def _lower_bound(self) -> float:
        return min(max(self.search.lower_bound, self._reached[0] if self._reached else -np.inf), self._best.cost)

    def _proved(self) -> tuple[float, list[Document]]:
        behind = self._reached is not None and self._reached[0] > self.search.lower_bound
        return self._lower_bound, self._reached[1] if self._reached and behind else self.search.tree()

    def _status(self) -> Status | None:
        if self._runtime.settings.closes(self._best.cost, self._lower_bound):
            return "optimal"
        return self.search.ended or self._runtime.stop_reason(self.search.iterations)

    def _report(self) -> None:
        search = self.search
        record = Progress(
            self._seconds, search.iterations, search.subproblems, self._best.cost, self._lower_bound, search.items_left
        )
        if len(self._history) >= _LONGEST_HISTORY:
            del self._history[1::2]
        self._history.append(record)
        self._runtime.report(record)

    def _checkpoint(self) -> None:
        self._runtime.journal.commit(self.document())
        self._runtime.checkpoint_written()

    def _describe(self, solution: Indices) -> Record:
        return Record(self._problem.feasible.describe(solution), **self._objective.figures(solution))

    def _result(self, status: Status) -> Result:
        best, search, feasible = self._best, self.search, self._problem.feasible
        bound, tree = self._proved()
        extras = Record(self._opening.extras | search.extras)
        linear_bound = extras.pop("frank_wolfe_bound", None)
        bounds = {"nominal": self._opening.nominal_bound, "frank_wolfe": linear_bound, "sdp": None}
        if feasible.maximize:
            extras.update(value=-best.cost, upper_bound=-bound)
        certificate = None
        if feasible.checkable:
            claim = {"solution": best.solution, "cost": best.cost, "lower_bound": bound}
            certificate = {"format": 1, "problem": problem_document(self._problem), **claim, "tree": tree}
        return Result(
            status=status,
            solution=self._describe(best.solution),
            nominal=self._describe(self._opening.nominal),
            lower_bound=float(bound),
            bounds=Record({k: v if v is None else min(v, best.cost) for k, v in (bounds | search.bounds).items()}),
            iterations=search.iterations,
            subproblems=search.subproblems,
            seconds=self._seconds,
            settings=Record(asdict(self._runtime.settings)),
            history=self._history,
            certificate=certificate,
            extras=extras,
        )
