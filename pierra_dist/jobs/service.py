"""Hand a job to a cluster, where it outlives the client that submitted it.

The process that runs a job is called its driver. On a cluster the driver is a Dask task.
"""

import asyncio
import logging
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

from distributed import Reschedule, fire_and_forget, get_worker, worker_client
from distributed.core import Status

from pierra_dist.cluster.checks import SAME_VERSION, require_cluster_memory, require_fit_cluster
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.cluster.dashboard.board import add_page
from pierra_dist.cluster.dashboard.entries import TOPIC
from pierra_dist.errors import PierraError
from pierra_dist.jobs.run import Run
from pierra_dist.questions.inquiry import Inquiry
from pierra_dist.store.base.places import Store
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.leases import Superseded, Turn
from pierra_dist.store.status import ACTIVE, JobRecord

log = logging.getLogger(__name__)

_PRIORITY = 10**6
"""A driver goes before all other tasks. That delays none of them, because it gives its thread back at once."""
_HAND_OVER_SECONDS = 60.0
_UP = (Status.init, Status.running, Status.paused)


def submit_job(inquiry: Inquiry, client: Any, store: Store, name: str | None = None) -> StoredJob:
    """Check the cluster, store a new job, and queue its driver."""
    require_fit_cluster(client, store)
    turn, needed = Run().store(inquiry, store, name)
    try:
        require_cluster_memory(client, needed, "the job's first SDP")
    except PierraError:
        turn.release()
        turn.job.delete()
        raise
    hand_over(turn, client)
    return turn.job


def hand_over(turn: Turn, client: Any) -> None:
    """End `turn` by queueing the job, and return once the scheduler has its driver."""
    with turn:
        turn.end("queued", on_cluster=True, host="")  # without a host, this process may exit and the job stay queued
    job, record = turn.job, turn.record
    key = (f"drive_job-{uuid.uuid4().hex}", job.id)  # the id alone is not unique: a job can be copied to another store
    try:
        _announce(client, job, record)
        driver = client.submit(
            _drive_on_worker, job, record.request, key=key, priority=_PRIORITY, resources=SAME_VERSION
        )
        fire_and_forget(driver)
        client.run_on_scheduler(_hold_in_queue, job, record, key)
    except Exception as error:
        raise PierraError(f"job {job.id} is stored, but the cluster did not take it ({error}): resume it") from None


def _announce(client: Any, job: StoredJob, record: JobRecord) -> None:
    try:
        add_page(client)
        client.log_event(TOPIC, {"job": job.id, "name": record.name, "state": record.state})
    except Exception as error:  # a fault of the dashboard must not stop the job
        log.debug("the dashboard does not show this job: %r", error)


async def _hold_in_queue(job: StoredJob, record: JobRecord, key: Any, dask_scheduler: Any) -> None:
    """Make the scheduler send heartbeats until a driver starts, so that a job is `queued` only while it lives."""

    def waiting() -> bool:
        task = dask_scheduler.tasks.get(key)
        return dask_scheduler.status in _UP and task is not None and task.state not in ("memory", "erred")

    def accepted() -> bool:
        task = dask_scheduler.tasks.get(key)
        return task is not None and (len(task.who_wants or ()) > 1 or not waiting())

    def hold() -> None:
        with suppress(PierraError):  # the driver was quicker, or the scheduler has no access to the store
            job.require_present()
            Turn(job, record, waiting).start_heartbeats()

    deadline = time.monotonic() + _HAND_OVER_SECONDS
    while not accepted():
        if time.monotonic() > deadline:
            raise TimeoutError("the scheduler has not received the driver's task")
        await asyncio.sleep(0.01)
    await asyncio.to_thread(hold)


def _drive_on_worker(job: StoredJob, request: int) -> None:
    """The driver's task. Dask may run it again, even after it has finished, so it first asks the store what is left."""
    worker = get_worker()
    with worker_client() as client:  # gives up the worker's thread, which the job's own tasks may need

        def alive() -> bool:
            return worker.status in _UP and client.status == "running"

        turn = _take_turn(job, request, alive)
        if turn is None:
            _announce(client, job, job.record())
            return
        turn.after_checkpoint = cache(partial(_pardon, client, worker.get_current_task()))  # once is enough
        try:
            with ClusterChoice(client=client, checked=True) as cluster:
                Run(cluster).drive(turn, worker.memory_manager.memory_limit)
        except Superseded:
            return
        except Exception:
            if turn.alive() or (client.status == "closed" and worker.status in _UP):
                raise
            time.sleep(1)  # for the worker to close, or its client to connect again
            raise Reschedule from None


def _pardon(client: Any, key: Any) -> None:
    """Reset Dask's count of the workers that died under this driver, or Dask would drop the task after a few.

    A driver that has written a checkpoint is not what kills them.
    """
    with suppress(Exception):  # this rests on Dask's internals; without it, `resume` is needed sooner
        client.run_on_scheduler(_forget_deaths, key)


def _forget_deaths(key: Any, dask_scheduler: Any) -> None:
    dask_scheduler.tasks[key].suspicious = 0


def _take_turn(job: StoredJob, request: int, alive: Callable[[], bool]) -> Turn | None:
    """Take the job over from any earlier driver. Returns None if the request has been served or replaced."""
    while True:
        record = job.record()
        if record.request != request or record.state not in (*ACTIVE, "interrupted"):
            return None
        with suppress(Superseded):
            return Turn(job, record, alive, state="running")
