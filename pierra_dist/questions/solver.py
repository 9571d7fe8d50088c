"""Runs single solves for a question. This is the only module that calls the search."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from pierra_dist.bounds.journal import Journal, Unsaved
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Progress, Result
from pierra_dist.model.settings import Settings
from pierra_dist.papers.settings import PaperSettings
from pierra_dist.parallel.placement import Placement
from pierra_dist.search import engine
from pierra_dist.search.runtime import Callback, Runtime
from pierra_dist.support.arrays import Document


@dataclass
class Saved:
    """What a job has stored in its earlier runs, and the journal that takes its next checkpoints."""

    journal: Journal
    checkpoint: Document | None
    result: Callable[[], Result | None]
    """Reads the job's last result, if it has one."""


@dataclass
class Solver:
    """Solves problems one after another. By default it works in this process, with no callback and no checkpoints."""

    workers: Placement = field(default_factory=Placement)
    callback: Callback | None = None
    cancelled: Callable[[], bool] = bool
    new_journal: Callable[[], Journal] = Unsaved
    """Makes the journal for a solve whose checkpoints are not stored in a job."""
    saved: Saved | None = None
    notes: Document = field(default_factory=dict)
    """Values that the question wants saved with each checkpoint of a job."""

    def __post_init__(self) -> None:
        self._vetoed = False
        self._checkpoint = None if self.saved is None else self.saved.checkpoint

    def __call__(self, problem: Problem, settings: Settings, start: Any = None, cutoff: float = math.inf) -> Result:
        """Solve the question's own problem, at any Ω. The callback sees this solve, and a job keeps its checkpoints.

        The solve stops once its bound is above `cutoff`.
        """
        checkpoint, self._checkpoint = self._checkpoint, None  # it is out of date after the first solve
        journal = self.new_journal() if self.saved is None else self.saved.journal
        lasting = self.saved is not None
        runtime = _runtime(
            settings, self.workers, journal, partial(self._report, cutoff), self.stopped, lasting, self.notes
        )
        return engine.run(problem, runtime, checkpoint, start)

    def quickly(self, problem: Problem, settings: Settings, start: Any = None) -> Result:
        """Like calling the solver, but it takes no steps of the SDP, even if a gap remains."""
        self._checkpoint = self._prepare(problem, settings, start)
        return Solver.__call__(self, problem, replace(settings, max_iterations=0), start)

    def aside(self, problem: Problem, settings: Settings, start: Any = None, enough: float = math.inf) -> Result:
        """Solve an auxiliary problem until its bound reaches `enough`, without the callback or a job's checkpoints."""
        journal = self.new_journal()
        runtime = _runtime(settings, self.workers, journal, lambda now: now.lower_bound >= enough, self.stopped)
        return engine.run(problem, runtime, None, start)

    def first_checkpoint(self, problem: Problem, settings: Settings, start: Any = None) -> tuple[Document, int]:
        """Do the quick first part of a solve. Returns its checkpoint, and the bytes that the next part needs."""
        checkpoint = self._prepare(problem, settings, start)
        if settings.closes(checkpoint["cost"], checkpoint["lower_bound"]) and not settings.bound_only:
            return checkpoint, 0
        return checkpoint, engine.memory_needed(problem, _runtime(settings), checkpoint)

    def stopped(self) -> bool:
        """Whether the user has asked to stop. That holds for all the solves that are left."""
        return self._vetoed or self.cancelled()

    def _prepare(self, problem: Problem, settings: Settings, start: Any) -> Document:
        return engine.prepare(problem, _runtime(settings, cancelled=self.stopped, notes=self.notes), start)

    def _report(self, cutoff: float, progress: Progress) -> bool:
        if self.callback is not None and self.callback(progress):
            self._vetoed = True
        return progress.lower_bound > cutoff


def _runtime(settings: Settings, *args: Any, **kwargs: Any) -> Runtime:
    """Build the search's Runtime. The papers' methods are imported only if the settings ask for them."""
    runtime = Runtime(whole := PaperSettings.of(settings), *args, **kwargs)
    if whole.uses_papers:
        from pierra_dist.papers.approach import PaperApproach

        runtime.approach = PaperApproach(whole)
    return runtime
