"""The one place where a run is put together: for `solve`, for a new job and for a resumed one."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.cluster.dashboard.feed import Feed, job_feed, passing_feed
from pierra_dist.errors import InputError, PierraError
from pierra_dist.jobs.trips import drive_trips
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Progress, Record, Result
from pierra_dist.model.settings import Settings
from pierra_dist.papers.settings import read_settings
from pierra_dist.questions.question import Question
from pierra_dist.questions.solver import Saved, Solver
from pierra_dist.sets.documents import problem_document, problem_from_document
from pierra_dist.store.base.documents import write_document
from pierra_dist.store.base.places import Store
from pierra_dist.store.jobs import FIRST_STATE, Location, job_store, probe_file
from pierra_dist.store.journal import StoreJournal
from pierra_dist.store.leases import Turn, new_job
from pierra_dist.store.results import earlier_result
from pierra_dist.store.temporary import TemporaryJournal
from pierra_dist.support.arrays import Document

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """Where the work runs, who watches it, and what stops it."""

    cluster: ClusterChoice = field(default_factory=ClusterChoice)
    callback: Callable[[Progress], object] | None = None
    cancelled: Callable[[], bool] = bool

    def answer(self, problem: Problem, settings: Settings, question: Question, store: Store | None = None) -> Result:
        """Answer a question. With a store, the run is a job there, and this process is its driver."""
        if store is None:
            with passing_feed(self.cluster, repr(problem.feasible)) as feed:
                result = question.answer(problem, settings, self._solver(feed))
                feed.finish(result)
            return result
        with probe_file(store):
            began = time.monotonic()
            checkpoint, _ = question.first_checkpoint(problem, settings, Solver(cancelled=self.cancelled))
            spent = time.monotonic() - began
        turn = store_job(store, problem, settings, question, checkpoint)
        log.info("job %s in %s", turn.job.id, store)
        return self._drive(turn, lambda: (problem, question), spent)

    def drive(self, turn: Turn, memory: int | None = None) -> None:
        """Run a stored job from its newest whole checkpoint to its end. `memory` is this process's limit in bytes."""
        if turn.record.trips is None:
            self._drive(turn, partial(turn.job.problem, memory))
        else:
            drive_trips(turn, self.cluster, memory, self.cancelled)

    def _drive(self, turn: Turn, load: Callable[[], tuple[Problem, Question]], spent: float = 0.0) -> Result:
        """`spent` is how many seconds of the time limit the caller has used."""
        with job_feed(self.cluster, turn) as feed, turn:
            journal = StoreJournal(turn)
            saved = Saved(journal, journal.latest(), partial(earlier_result, turn))
            if saved.checkpoint is not None:
                feed.replay(saved.checkpoint["history"][:])
            try:
                (problem, question), settings = load(), read_settings(turn.record.settings)
                result = question.answer(problem, settings.after(spent), self._solver(feed, turn, saved))
            except Exception:
                with suppress(PierraError):
                    journal.tidy()
                raise
            result = replace(result, job=turn.job.id, settings=Record(result.settings, time_limit=settings.time_limit))
            turn.require_alive()
            journal.finish(result)
            feed.finish(result)
        return result

    def _solver(self, feed: Feed, turn: Turn | None = None, saved: Saved | None = None) -> Solver:
        def report(progress: Progress) -> object:
            if turn is not None:
                turn.note_progress(progress)
            feed(progress)
            return self.callback is not None and self.callback(progress)

        def cancelled() -> bool:
            return (turn is not None and turn.must_stop()) or self.cancelled()

        return Solver(self.cluster, report, cancelled, TemporaryJournal, saved)


def store_job(
    store: Store,
    problem: Problem,
    settings: Settings,
    question: Question,
    checkpoint: Document,
    name: str | None = None,
) -> Turn:
    """Store a new job with its first checkpoint, and return its first turn."""
    with new_job(store, problem, settings, question, repr(problem.feasible) if name is None else name) as turn:
        write_document(turn.job.place, FIRST_STATE, checkpoint)
        turn.note_checkpoint(checkpoint)
    return turn


def store_for(problem: Problem, location: Location | Literal[False] | None) -> Store | None:
    """The store in which `solve` keeps a run: the one given, none for False, and otherwise that of PIERRA_STORE.

    A problem that cannot be stored is an error only if the caller has named a store.
    """
    if location is False or not (location or os.environ.get("PIERRA_STORE")):
        return None
    try:
        require_storable(problem)
    except InputError as error:
        if location:
            raise
        log.info("This run is not kept in PIERRA_STORE: %s", error)
        return None
    return job_store(location or None)


def require_storable(problem: Problem) -> None:
    """Raise InputError for a feasible set that no driver could rebuild."""
    problem_from_document(problem_document(problem))
