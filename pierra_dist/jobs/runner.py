"""The one place where a run is put together: for one trip or many, for a direct call, a new job or a resumed one."""

import logging
import os
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.cluster.dashboard.feed import Feed, job_feed, passing_feed
from pierra_dist.errors import InputError
from pierra_dist.jobs.trips import answer_trips, work_through
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Progress, Record, Result
from pierra_dist.papers.settings import read_settings
from pierra_dist.questions.inquiry import Inquiry
from pierra_dist.questions.solver import Saved, Solver
from pierra_dist.questions.survey import Answer, shared_part
from pierra_dist.sets.stored_form import problem_document, problem_from_document
from pierra_dist.store.answers import read_trips, unpack
from pierra_dist.store.base.places import Store
from pierra_dist.store.jobs import Location, job_store, probe_file
from pierra_dist.store.journal import StoreJournal
from pierra_dist.store.labels import Labels
from pierra_dist.store.leases import Turn, new_job
from pierra_dist.store.results import earlier_result
from pierra_dist.store.temporary import TemporaryJournal
from pierra_dist.support.arrays import Document
from pierra_dist.support.scalars import plain

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """Where the work runs, who watches it, and what stops it."""

    cluster: ClusterChoice = field(default_factory=ClusterChoice)
    callback: Callable[[Progress], object] | None = None
    cancelled: Callable[[], bool] = bool

    def result(self, inquiry: Inquiry, store: Store | None = None) -> Result:
        """Answer an inquiry without trips. With a store, the run is a job there, and this process is its driver."""
        began = time.monotonic()
        with self._begun(inquiry, store) as (turn, feed):
            return self._solve(inquiry, turn, feed, 0.0 if turn is None else time.monotonic() - began)

    def answers(
        self, inquiry: Inquiry, store: Store | None = None, *, with_proofs: bool = True
    ) -> Generator[Answer, None, None]:
        """Yield the answer to each trip, in order. With a store, the run is a job there.

        Without `with_proofs` the results may lack their certificates, which are most of what a worker sends.
        """
        assert inquiry.trips is not None
        if self.cluster.has_workers:
            self.cluster.booking()  # An unfit cluster is refused before a job is stored.
        survey = inquiry.survey()
        work = survey, inquiry.trips, self.cluster, self.cancelled
        whole = shared_part(problem_document(inquiry.problem)), lambda: survey.network
        with self._begun(inquiry, store) as (turn, _):
            if turn is None:
                with closing(answer_trips(*work, with_proofs)) as answers:
                    is_local = not self.cluster.has_workers
                    yield from answers if is_local else (answer.with_whole_proof(*whole) for answer in answers)
            else:
                with closing(work_through(turn, *work)) as stored:
                    yield from (unpack(packed, trip, turn.job).with_whole_proof(*whole) for trip, packed in stored)

    def drive(self, turn: Turn, memory: int | None = None) -> None:
        """Run a stored job from its newest whole checkpoint to its end. `memory` is this process's limit in bytes."""
        with job_feed(self.cluster.existing_client, turn) as feed, turn:
            problem, question = turn.job.problem(memory)
            inquiry = Inquiry(problem, read_settings(turn.record.settings), question)
            if turn.record.trips is None:
                self._solve(inquiry, turn, feed)
            else:
                deque(work_through(turn, inquiry.survey(), read_trips(turn.job), self.cluster, self.cancelled), 0)

    def store(self, inquiry: Inquiry, store: Store, labels: Labels | None = None) -> Turn:
        """Run the quick methods, and store a new job, and return its first turn. A submitted job has `labels`."""
        if inquiry.trips is not None:
            return new_job(store, inquiry, None, labels)
        require_storable(inquiry.problem)
        solver = Solver(cancelled=self.cancelled)
        checkpoint, needed = inquiry.question.first_checkpoint(inquiry.problem, inquiry.settings, solver)
        (turn := new_job(store, inquiry, checkpoint, labels)).note(memory=needed or None)
        return turn

    def _first_checkpoint_again(self, inquiry: Inquiry, cancelled: Callable[[], bool]) -> Document:
        """Compute the first checkpoint of a job that has none stored.

        Even a job that is being cancelled gets two seconds for this, to reach the bound that its status showed.
        """
        soon = time.monotonic() + 2
        solver = Solver(cancelled=lambda: time.monotonic() > soon and cancelled())
        return inquiry.question.first_checkpoint(inquiry.problem, inquiry.settings, solver)[0]

    @contextmanager
    def _begun(self, inquiry: Inquiry, store: Store | None) -> Iterator[tuple[Turn | None, Feed]]:
        """A new run's turn, if it is kept as a job, and its feed for the dashboard."""
        if store is None:
            with passing_feed(self.cluster.existing_client, inquiry.title) as feed:
                yield None, feed
            return
        with probe_file(store):  # a store that cannot be written should show before any work
            turn = self.store(inquiry, store)
        log.info("job %s in %s", turn.job.id, store)
        with job_feed(self.cluster.existing_client, turn) as feed, turn:
            yield turn, feed

    def _solve(self, inquiry: Inquiry, turn: Turn | None, feed: Feed, spent: float = 0.0) -> Result:
        """Answer the inquiry, and store the result if there is a turn. `spent` seconds of the time limit are gone."""

        def report(progress: Progress) -> object:
            if turn is not None:
                turn.note_progress(progress)
            feed(progress)
            return self.callback is not None and self.callback(progress)

        def cancelled() -> bool:
            return (turn is not None and turn.must_stop()) or self.cancelled()

        def answer(saved: Saved | None) -> Result:
            solver = Solver(self.cluster, report, cancelled, TemporaryJournal, saved)
            return inquiry.question.answer(inquiry.problem, inquiry.settings.after(spent), solver)

        if turn is None:
            result = answer(None)
        else:
            journal = StoreJournal(turn)
            checkpoint = journal.latest() or self._first_checkpoint_again(inquiry, cancelled)
            feed.replay(checkpoint["history"][:])
            with journal.tidy_on_error():
                result = answer(Saved(journal, checkpoint, partial(earlier_result, turn)))
            settings = Record(result.settings, time_limit=inquiry.settings.time_limit)
            result = replace(result, job=turn.job.id, settings=settings)
            turn.require_alive()
            journal.finish(result)
        feed.finish(result)
        return result


def store_for(problem: Problem, location: Location | Literal[False] | None) -> Store | None:
    """The store in which `solve` keeps a run: the one given, none for False, and otherwise that of PIERRA_STORE.

    A problem that cannot be stored is an error only if the caller has named a store.
    """
    if plain(location) is False or not (location or os.environ.get("PIERRA_STORE")):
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
