"""The driver: the one process at a time that runs a stored job, from its newest whole checkpoint."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace

from pierra_dist.cluster.batch import drive_batch
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.cluster.feed import job_feed
from pierra_dist.cluster.pairs import Pair
from pierra_dist.errors import PierraError
from pierra_dist.model.arrays import Document
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Progress, Result
from pierra_dist.model.settings import Settings
from pierra_dist.search import engine
from pierra_dist.search.runtime import Callback, Runtime
from pierra_dist.sets.documents import problem_document, problem_from_document
from pierra_dist.store.answers import TRIPS
from pierra_dist.store.jobs import FIRST_STATE, StoredJob
from pierra_dist.store.journal import StoreJournal
from pierra_dist.store.places import Store
from pierra_dist.store.status import JobRecord
from pierra_dist.store.turns import Turn


def create_job(store: Store, problem: Problem, settings: Settings, first_state: Document, name: str | None) -> Turn:
    """A job with its problem and its first state, and its first turn."""
    record = _first_record(repr(problem.feasible) if name is None else name, settings)
    with _new_job(store, record) as turn:
        turn.job.write_problem(problem_document(problem), {FIRST_STATE: first_state})
        turn.note_checkpoint(first_state)
    return turn


def create_batch(store: Store, problem: Problem, settings: Settings, pairs: Sequence[Pair], name: str | None) -> Turn:
    """As `create_job`, for many trips on the problem's network."""
    record = replace(_first_record(f"{len(pairs):,} trips" if name is None else name, settings), trips=len(pairs))
    with _new_job(store, record) as turn:
        turn.job.write_problem(problem_document(problem), {TRIPS: {"pairs": list(pairs)}})
    return turn


def require_storable(problem: Problem) -> None:
    """Raise InputError for a feasible set that no driver could rebuild."""
    problem_from_document(problem_document(problem))


def drive(
    turn: Turn,
    cluster: ClusterChoice,
    *,
    memory: int | None = None,
    callback: Callback | None = None,
    cancelled: Callable[[], bool] = bool,
) -> None:
    """Run a job of either kind to its end, which the store then holds. `memory` is this process's limit."""
    if turn.record.trips is None:
        drive_one(turn, cluster, lambda: problem_from_document(turn.job.problem(memory)), callback, cancelled)
    else:
        drive_batch(turn, cluster, memory, cancelled)


def drive_one(
    turn: Turn,
    cluster: ClusterChoice,
    problem: Callable[[], Problem],
    callback: Callback | None,
    cancelled: Callable[[], bool],
) -> Result:
    journal = StoreJournal(turn)

    def report(progress: Progress) -> object:
        turn.note_progress(progress)
        feed(progress)
        return callback is not None and callback(progress)

    with job_feed(cluster, turn) as feed, turn:
        settings = Settings.from_options(turn.record.settings)
        runtime = Runtime(settings, cluster, journal, report, lambda: turn.must_stop() or cancelled(), lasting=True)
        if (state := journal.latest()) is not None:
            feed.replay(state["history"][:])
        try:
            result = replace(engine.run(problem(), runtime, state), job=turn.job.id)
        except Exception:
            with suppress(PierraError):
                journal.tidy()
            raise
        turn.require_alive()
        journal.finish(result)
        feed.finish(result)
    return result


def _first_record(name: str, settings: Settings) -> JobRecord:
    return JobRecord(name, asdict(settings), "running", request=1)


@contextmanager
def _new_job(store: Store, record: JobRecord) -> Iterator[Turn]:
    """A failure within it leaves nothing behind."""
    job, turn = StoredJob.create(store, record), None
    try:
        turn = Turn(job, record)
        turn.start_heartbeats()
        yield turn
    except BaseException:
        if turn is not None:
            turn.release()
        with suppress(PierraError):
            job.delete()
        raise
