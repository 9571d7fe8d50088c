"""The loop around a search: it reports progress, stops, writes checkpoints, recovers, and builds the result."""

import logging
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from pierra_dist.bounds.incumbent import Incumbent
from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.objective import Objective, QuadraticObjective
from pierra_dist.model.problem import Problem
from pierra_dist.model.proof import CHECKED, Node
from pierra_dist.model.result import Progress, Record, Result, Status
from pierra_dist.parallel.crew import WorkLost
from pierra_dist.search.approach import Search
from pierra_dist.search.checkpoint import Baseline, Checkpoint, Proof
from pierra_dist.search.first_solutions import offer_first_solutions
from pierra_dist.search.runtime import Runtime
from pierra_dist.search.schedule import BoundOnly
from pierra_dist.sets.stored_form import problem_document
from pierra_dist.support.arrays import Document, Indices
from pierra_dist.support.compiled import within

log = logging.getLogger(__name__)

_LONGEST_HISTORY = 2000
_MOST_LOSSES = 5
"""After this many lost workers with no progress between them, it is probably the work itself that kills them."""


def run(problem: Problem, runtime: Runtime, state: Document | None = None, start: Any = None) -> Result:
    """Solve from the beginning, or go on from a checkpoint. A checkpoint that has another Ω is passed over."""

    def read(found: Document | None) -> Checkpoint | None:
        checkpoint = None if found is None else Checkpoint.read({"omega": omega} | found)  # early ones lack it
        return checkpoint if checkpoint and checkpoint.omega == omega else None

    omega = problem.uncertainty.omega
    first = read(state)
    current, losses, furthest = _Run(problem, runtime, first, start), 0, -1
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
            current.recover(read(runtime.journal.latest()) or first)


def prepare(problem: Problem, runtime: Runtime, start: Any = None) -> Document:
    """Run the quick methods in this process, and return the first checkpoint."""
    return _Run(problem, runtime, None, start).document()


def memory_needed(problem: Problem, runtime: Runtime, state: Document) -> int:
    """The bytes that the workers need together for the work that comes right after the checkpoint, if any does."""
    following = _Run(problem, runtime, Checkpoint.read(state), None)
    return 0 if following.status() else following.search.memory()


class _Run:
    search: Search
    _baseline: Baseline

    def __init__(self, problem: Problem, runtime: Runtime, checkpoint: Checkpoint | None, start: Any) -> None:
        self._problem, self._runtime, self._objective = problem, runtime, Objective.of(problem)
        self._settings = runtime.settings
        if self._settings.proof == CHECKED and not problem.feasible.checkable:
            raise InputError(
                f"the setting proof='checked' cannot be met: the bound for this problem rests on the word of "
                f"'{problem.feasible.trusts}', and cannot be checked. Leave the setting out to accept that"
            )
        everything = np.arange(len(self._objective.mean))
        self._best = Incumbent(self._objective, everything, everything[:0])
        self._context = runtime.context(self._best)
        self._history: list[Progress] = []
        self._earlier_seconds, self._polished_cost = 0.0, math.inf
        self._lost: Proof | None = None
        if checkpoint is not None:
            checkpoint = checkpoint.within(len(everything))
            self._history, self._earlier_seconds = list(checkpoint.history), checkpoint.progress.seconds
            self._best.offer_items(checkpoint.solution)
            self._baseline, self._lost = checkpoint.baseline, checkpoint.lost
        self._take_up(checkpoint, start)
        self._polish()
        self._report()

    def finish(self) -> Result:
        runtime = self._runtime
        try:
            while (status := self.status()) is None:
                self.search.advance()
                self._polish()
                self._report()
                if runtime.checkpoint_due:
                    self._checkpoint()
        finally:
            runtime.approach.halt(self.search)
        if status in ("cancelled", "time_limit", "iteration_limit"):
            self.search.conclude(hurried=status != "iteration_limit")
            self._report()
            status = "optimal" if self.status() == "optimal" else status
        if runtime.lasting:
            self._checkpoint()
        return self._result(status)

    def status(self) -> Status | None:
        """Why the run ends here, or None if it goes on."""
        if not self._settings.bound_only and self._settings.closes(self._best.cost, self._lower_bound):
            return "optimal"
        return self.search.ended or self._runtime.stop_reason(self.search.iterations)

    def recover(self, checkpoint: Checkpoint | None) -> None:
        """Go back after a worker was lost, but keep the bound that was reached."""
        self._lost = self._proof()
        self._take_up(checkpoint, None)

    def document(self) -> Document:
        checkpoint = Checkpoint(
            omega=self._problem.uncertainty.omega,
            solution=self._best.solution,
            progress=self._progress(),
            history=self._history,
            baseline=self._baseline,
            lost=self._better_proof,
            search=self.search.document(),
        )
        return checkpoint.document() | self._runtime.notes

    def _take_up(self, checkpoint: Checkpoint | None, start: Any) -> None:
        problem, context, approach = self._problem, self._context, self._runtime.approach
        if checkpoint is None:
            region = problem.feasible.region()
            with within(context.seconds_left):
                self._baseline = offer_first_solutions(problem, region, context, approach, start)
            self._polished_cost = self._best.cost
            self.search = approach.begin(problem, region, context, self._baseline.extras)
        else:
            self._polished_cost = self._best.cost
            self.search = approach.resume(problem, context, checkpoint.search)

    def _polish(self) -> None:
        """Run the feasible set's own local search on each new best solution."""
        best = self._best
        if best.cost < self._polished_cost and not isinstance(self._objective, QuadraticObjective):
            best.offer_items(self._problem.feasible.improved(best.solution, self._objective))
            self._polished_cost = best.cost

    @property
    def _better_proof(self) -> Proof | None:
        """The proof from lost work, until the search has caught up with it."""
        return self._lost if self._lost and self._lost.bound > self.search.lower_bound else None

    @property
    def _lower_bound(self) -> float:
        return min(max(self.search.lower_bound, self._lost.bound if self._lost else -math.inf), self._best.cost)

    def _proof(self) -> Proof:
        lost = self._better_proof
        return Proof(self._lower_bound, lost.nodes if lost else self.search.nodes())

    def _progress(self) -> Progress:
        search, cost, seconds = self.search, self._best.cost, self._earlier_seconds + self._runtime.elapsed
        measures = search.measures if isinstance(search, BoundOnly) else {}
        return Progress(
            seconds, search.iterations, search.subproblems, cost, self._lower_bound, search.items_left, **measures
        )

    def _report(self) -> None:
        if len(self._history) >= _LONGEST_HISTORY:
            del self._history[1::2]
        self._history.append(self._progress())
        self._runtime.report(self._history[-1])

    def _checkpoint(self) -> None:
        self._runtime.journal.commit(self.document())
        self._runtime.checkpoint_written()

    def _describe(self, solution: Indices) -> Record:
        return Record(self._problem.feasible.describe(solution), **self._objective.figures(solution))

    def _result(self, status: Status) -> Result:
        best, search, feasible, proof = self._best, self.search, self._problem.feasible, self._proof()
        extras = Record(self._baseline.extras | search.extras)
        bounds = {"nominal": self._baseline.nominal_bound, "frank_wolfe": extras.pop("frank_wolfe_bound", None)}
        bounds |= {"sdp": None} | search.bounds
        if isinstance(self._objective, QuadraticObjective):
            bounds["nominal"] = None  # The linear part alone bounds nothing.
        if feasible.maximize:
            extras.update(value=-best.cost, upper_bound=-proof.bound)
        rests_on, certificate = _rests_on(proof.nodes) if feasible.checkable else feasible.trusts, None
        if rests_on == CHECKED:
            claim = {"solution": best.solution, "cost": best.cost, "lower_bound": proof.bound}
            tree = [node.document() for node in proof.nodes]
            certificate = {"format": 1, "problem": problem_document(self._problem), **claim, "tree": tree}
        solution = self._describe(best.solution)
        return Result(
            status=status,
            solution=solution,
            nominal=min(self._describe(self._baseline.nominal), solution, key=lambda found: found.mean),
            lower_bound=float(proof.bound),
            proof=rests_on,
            bounds=Record({key: None if b is None else min(b, best.cost) for key, b in bounds.items()}),
            iterations=search.iterations,
            subproblems=search.subproblems,
            seconds=self._progress().seconds,
            settings=Record(asdict(self._settings)),
            history=self._history,
            certificate=certificate,
            extras=extras,
            relaxed=search.relaxed if isinstance(search, BoundOnly) else None,
        )


def _rests_on(nodes: list[Node]) -> str:
    """Whose word the bound rests on, or "checked" if the checker can confirm every step."""
    sources = {step.rests_on for node in nodes for step in node.steps} - {CHECKED}
    return ", ".join(sorted(sources)) or CHECKED
