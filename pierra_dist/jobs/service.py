"""Hand a job to a cluster, where it outlives the client that submitted it.

The process that runs a job is called its driver. On a cluster the driver is a Dask task.
"""

import gc
import logging
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

from distributed import Reschedule, get_client, get_worker, secede
from distributed.core import Status

from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.cluster.queue.admission import Need, usable_memory
from pierra_dist.cluster.queue.booking import JobBooking
from pierra_dist.cluster.queue.calls import ClusterLost, ask, check_cluster
from pierra_dist.errors import InputError, PierraError
from pierra_dist.jobs.runner import Run
from pierra_dist.parallel.placement import SMALL_ORDER, bytes_needed, members_for
from pierra_dist.questions.inquiry import Inquiry
from pierra_dist.store.base.places import Store, StoreError
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.labels import Labels
from pierra_dist.store.leases import GaveWay, Superseded, Turn
from pierra_dist.support.threads import one_blas_thread

log = logging.getLogger(__name__)

_UP = (Status.init, Status.running, Status.paused)


def submit_job(inquiry: Inquiry, client: Any, store: Store, labels: Labels) -> StoredJob:
    """Check the cluster, store a new job, and queue it."""
    check_cluster(client, store)
    turn = Run().store(inquiry, store, labels)
    hand_over(turn, client)
    return turn.job


def hand_over(turn: Turn, client: Any) -> None:
    """End `turn` by queueing the job, and return once the scheduler has it."""
    job = turn.job
    try:
        if not _enqueue(turn, client, afresh=False):  # The scheduler has been restarted since the last check.
            turn = Turn(job, turn.record, state="running")
            if not _enqueue(turn, client, afresh=True):
                raise ClusterLost("the scheduler keeps changing")
    except PierraError as error:
        with suppress(PierraError):
            if (record := job.record()).turn == turn.number:
                Turn(job, record, state="interrupted", on_cluster=False, error=f"the cluster did not take it: {error}")
        raise PierraError(f"job {job.id} is stored, but the cluster did not take it ({error}): resume it") from None


def _enqueue(turn: Turn, client: Any, afresh: bool) -> bool:
    """End the turn, and queue the job. Returns False if the scheduler has been restarted since it was checked.

    The record names the scheduler's process as its holder, so that this process may exit.
    """
    with turn:
        holder = check_cluster(client, turn.job.store, afresh=afresh)
        turn.end("queued", on_cluster=True, seconds=turn.record.seconds, **holder)
    job, record = turn.job, turn.record
    need = (
        Need(members_for(record.memory, record.settings.get("block_rows")), record.memory) if record.memory else Need()
    )
    return bool(
        ask(
            client,
            "enqueue",
            queue=record.queue,
            store=str(job.store),
            request=record.request,
            ticket=[record.created, list(need), list(record.problem_bytes)],
            work=pickle.dumps(partial(_drive_on_worker, job, record.request)),
            status=dict(record.status(job.id)),
        )
    )


def _drive_on_worker(job: StoredJob, request: int) -> None:
    """The driver's task. Dask may run it again, even after it has finished, so it first asks the store what is left."""
    secede()  # The queue counts this thread. Dask must not, or the job's own tasks could not start on this worker.
    worker, client = get_worker(), get_client()
    key = worker.get_current_task()

    def alive() -> bool:
        return worker.status in _UP and client.status == "running"

    try:
        turn = _take_turn(job, request, alive, worker.address)
    except (InputError, StoreError) as error:
        if ask(client, "cannot_read", key=key, worker=worker.address, complaint=str(error)):
            raise Reschedule from None
        return
    if turn is None:
        return
    turn.after_checkpoint = cache(partial(_tell_of_checkpoint, client, key))  # once is enough
    booking = JobBooking(client, key, worker.address, turn)
    try:
        with ClusterChoice(client=client, booking=booking) as cluster, one_blas_thread():
            Run(cluster).drive(turn, usable_memory(worker.memory_manager.memory_limit))
    except Superseded:
        return
    except GaveWay:
        raise Reschedule from None
    except Exception as error:
        is_own_fault = turn.alive() and not isinstance(error, ClusterLost)
        if is_own_fault or (client.status == "closed" and worker.status in _UP):
            raise
        time.sleep(1)  # for the worker to close, or its client to connect again
        raise Reschedule from None
    finally:
        if (turn.record.memory or 0) > bytes_needed(SMALL_ORDER):
            gc.collect()  # The next job is about to be given this memory.


def _tell_of_checkpoint(client: Any, key: Any) -> None:
    with suppress(PierraError):
        ask(client, "checkpoint", key=key)


def _take_turn(job: StoredJob, request: int, alive: Callable[[], bool], worker: str) -> Turn | None:
    """Take the job over from any earlier driver. Returns None if the request has been served or replaced."""
    while True:
        record = job.record()
        if not record.is_open_for(request):
            return None
        with suppress(Superseded):
            return Turn(job, record, alive, state="running", workers=[worker])
