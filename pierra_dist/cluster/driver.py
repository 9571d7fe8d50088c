"""The driver: the one process at a time that runs a stored job, from its newest whole checkpoint."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace

from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.cluster.feed import Feed
from pierra_dist.errors import PierraError
from pierra_dist.model.arrays import Document
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Progress, Result
from pierra_dist.model.settings import Settings
from pierra_dist.search import engine
from pierra_dist.search.runtime import Callback, Runtime
from pierra_dist.sets.documents import problem_document, problem_from_document
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.journal import StoreJournal
from pierra_dist.store.places import Store
from pierra_dist.store.status import JobRecord
from pierra_dist.store.turns import Turn


def create_job(store: Store, problem: Problem, settings: Settings, first_state: Document, name: str | None) -> Turn:
    """A job with its problem and its first state, and its first turn. A failure leaves nothing behind."""
    record = JobRecord(repr(problem.feasible) if name is None else name, asdict(settings), "running", request=1)
    job = StoredJob.create(store, record)
    turn = None
    try:
        turn = Turn(job, record)
        turn.start_heartbeats()
        job.write_problem(problem_document(problem), first_state)
        turn.note_checkpoint(first_state)
    except BaseException:
        if turn is not None:
            turn.release()
        with suppress(PierraError):
            job.delete()
        raise
    return turn


def require_storable(problem: Problem) -> None:
    """Raise InputError for a feasible set that no driver could rebuild."""
    problem_from_document(problem_document(problem))


def drive(
    turn: Turn,
    cluster: ClusterChoice,
    *,
    problem: Problem | None = None,
    memory: int | None = None,
    callback: Callback | None = None,
    cancelled: Callable[[], bool] = bool,
) -> Result:
    """Run the job to its end and store the result. `problem` spares reading it; `memory` is this process's limit."""
    job, journal = turn.job, StoreJournal(turn)

    def report(progress: Progress) -> object:
        turn.note_progress(progress)
        feed(progress)
        return callback is not None and callback(progress)

    def must_stop() -> bool:
        return turn.cancel_requested or turn.lost or not turn.alive() or cancelled()

    def details() -> Document:
        status = turn.record.status(job.id)
        return {"state": status.state, "checkpoint_age": status.checkpoint_age}

    with Feed(cluster.existing_client, job.id, turn.record.name, details) as feed, turn:
        problem = problem or problem_from_document(job.problem(memory))
        runtime = Runtime(Settings.from_options(turn.record.settings), cluster, journal, report, must_stop, True)
        try:
            if (state := journal.latest()) is not None:
                feed.replay(state["history"][:])
            result = replace(engine.run(problem, runtime, state), job=job.id)
        except Exception:
            with suppress(PierraError):
                journal.tidy()
            raise
        if not turn.alive():
            raise PierraError(f"job {job.id} was interrupted, because its worker is shutting down")
        journal.finish(result)
        feed.finish(result)
    return result
