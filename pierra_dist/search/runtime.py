"""What surrounds a run: its workers, its journal, its clock, its callback and its signal to stop."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from pierra_dist.bounds.incumbent import Incumbent
from pierra_dist.bounds.journal import Journal, Unsaved
from pierra_dist.bounds.method import Context
from pierra_dist.model.result import Progress, Status
from pierra_dist.model.settings import Settings
from pierra_dist.parallel.placement import Placement
from pierra_dist.search.approach import Approach
from pierra_dist.support.arrays import Document

Callback = Callable[[Progress], object]
"""It is called with each progress record, and stops the run by returning a true value."""


@dataclass
class Runtime:
    settings: Settings
    workers: Placement = field(default_factory=Placement)
    journal: Journal = field(default_factory=Unsaved)
    callback: Callback | None = None
    cancelled: Callable[[], bool] = bool
    """It is asked between units of work whether to stop."""
    lasting: bool = False
    """Whether someone may resume from the journal, so that the run must end with a checkpoint."""
    notes: Document = field(default_factory=dict)
    """The caller's own entries in each checkpoint."""
    approach: Approach = field(default_factory=Approach)

    def __post_init__(self) -> None:
        self._started = self._saved = time.monotonic()
        self._vetoed = False

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    def seconds_left(self) -> float:
        return math.inf if self.settings.time_limit is None else self.settings.time_limit - self.elapsed

    def context(self, best: Incumbent) -> Context:
        """The part of the runtime that the bounding methods see."""
        limits = self.settings, self.interrupted, self.seconds_left
        return Context(best, *limits, workers=self.workers, journal=self.journal)

    def report(self, progress: Progress) -> None:
        if self.callback is not None and self.callback(progress):
            self._vetoed = True

    def interrupted(self) -> bool:
        """Whether the run is cancelled or out of time. The iteration limit does not count here."""
        return self.stop_reason(-1) is not None

    def stop_reason(self, iterations: int) -> Status | None:
        """Why the run must stop, or None.

        The time limit is for this runtime, and the iteration limit for the whole job.
        """
        limits = self.settings
        if self._vetoed or self.cancelled():
            return "cancelled"
        if limits.max_iterations is not None and iterations >= limits.max_iterations:
            return "iteration_limit"
        if limits.time_limit is not None and self.elapsed >= limits.time_limit:
            return "time_limit"
        return None

    @property
    def checkpoint_due(self) -> bool:
        return (
            not isinstance(self.journal, Unsaved) and time.monotonic() - self._saved >= self.settings.checkpoint_every
        )

    def checkpoint_written(self) -> None:
        self._saved = time.monotonic()
