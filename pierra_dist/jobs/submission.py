"""New jobs: checked and stored, and then handed to a cluster or driven by this process."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from pierra_dist.cluster import checks
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.errors import InputError, PierraError
from pierra_dist.jobs.driver import drive_one
from pierra_dist.jobs.job import Job
from pierra_dist.model.arrays import Document
from pierra_dist.model.problem import Problem, under_omega
from pierra_dist.model.result import Result
from pierra_dist.model.settings import Settings
from pierra_dist.questions.deadline import Memory, most_likely
from pierra_dist.questions.question import Question
from pierra_dist.search import engine
from pierra_dist.search.runtime import Callback, Runtime
from pierra_dist.sets.documents import problem_document, problem_from_document
from pierra_dist.sets.trips import Trip
from pierra_dist.store.documents import write_document
from pierra_dist.store.jobs import FIRST_STATE, Location, StoredJob, job_store, probe_file
from pierra_dist.store.places import Store
from pierra_dist.store.status import JobRecord
from pierra_dist.store.trips import TRIPS
from pierra_dist.store.turns import Turn

log = logging.getLogger(__name__)

NO_SCHEDULER = (
    "a job needs a cluster that outlives this process (see docs/cluster.md). Start one with "
    "'dask scheduler --host 127.0.0.1 --dashboard-address 127.0.0.1:8787' and "
    "'dask worker tcp://127.0.0.1:8786 --host 127.0.0.1 --dashboard-address 127.0.0.1:0 --nworkers 2'"
)


def submit(
    problem: Problem,
    *,
    client: Any = None,
    store: Location | None = None,
    start: Any = None,
    name: str | None = None,
    **settings: Any,
) -> Job:
    """Run Frank-Wolfe here, store the problem with that solution, and leave the bound to the cluster of `client`.

    `start` and the settings are as for `solve`. `name` is shown in lists of jobs and on the dashboard.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"submit takes a Problem, not {type(problem).__name__}")
    if not hasattr(client, "scheduler_info"):
        raise InputError(f"{NO_SCHEDULER}; then pass client=distributed.Client('tcp://127.0.0.1:8786')")
    return submit_job(problem, Settings.from_options(settings), Question(start), client, job_store(store), name)


def submit_job(
    problem: Problem,
    settings: Settings,
    question: Question,
    client: Any,
    store: Store,
    name: str | None = None,
    trips: Sequence[Trip] | None = None,
) -> Job:
    """With `trips`, they are all one job on the problem's network."""
    from pierra_dist.jobs.service import hand_over

    _require_storable(problem)
    checks.require_fit_cluster(client, store)
    work = _first_state(problem, settings, question) if trips is None else trips
    if isinstance(work, dict):
        checks.require_cluster_memory(client, engine.memory_needed(problem, settings, work), "the job's first SDP")
    turn = _create(store, problem, settings, question, name, work)
    hand_over(turn, client)
    return Job(turn.job.id, store.root)


def run_here(
    problem: Problem,
    settings: Settings,
    question: Question,
    *,
    cluster: ClusterChoice,
    store: Location,
    callback: Callback | None = None,
    cancelled: Callable[[], bool] = bool,
) -> Result:
    place = job_store(store)
    _require_storable(problem)
    with probe_file(place):
        began = time.monotonic()
        first = _first_state(problem, settings, question, cancelled)
        spent = time.monotonic() - began
    turn = _create(place, problem, settings, question, None, first)
    log.info("job %s in %s", turn.job.id, place)
    return drive_one(turn, cluster, lambda: (problem, question), callback, cancelled, spent)


def _require_storable(problem: Problem) -> None:
    """Raise InputError for a feasible set that no driver could rebuild."""
    problem_from_document(problem_document(problem))


def _first_state(
    problem: Problem, settings: Settings, question: Question, cancelled: Callable[[], bool] = bool
) -> Document:
    """All that Frank-Wolfe finds without an SDP. For a deadline, that includes the Ω at which to go on."""
    start, memory = question.start, Memory()
    if question.deadline is not None:
        solve = partial(engine.run_alone, cancelled=cancelled)
        rough = most_likely(problem, question.deadline, replace(settings, max_iterations=0), solve, start)
        problem = under_omega(problem, rough.omega)
        start = memory.likeliest = rough.solution
    return engine.prepare(problem, Runtime(settings, cancelled=cancelled, notes=memory.notes()), start)


def _create(
    store: Store,
    problem: Problem,
    settings: Settings,
    question: Question,
    name: str | None,
    work: Document | Sequence[Trip],
) -> Turn:
    """A job with its first state or its trips, and its first turn. A failure leaves nothing behind."""
    trips = None if isinstance(work, dict) else len(work)
    title = repr(problem.feasible) if trips is None else f"{trips:,} trips"
    record = JobRecord(title if name is None else str(name), asdict(settings), "running", request=1, trips=trips)
    job, turn = StoredJob.create(store, record), None
    try:
        turn = Turn(job, record)
        turn.start_heartbeats()
        job.write_problem(problem, question)
        if isinstance(work, dict):
            write_document(job.place, FIRST_STATE, work)
            turn.note_checkpoint(work)
        else:
            write_document(job.place, TRIPS, {"pairs": list(work)})
    except BaseException:
        if turn is not None:
            turn.release()
        with suppress(PierraError):
            job.delete()
        raise
    return turn
