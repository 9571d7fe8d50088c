"""What the scheduler writes to the stores. It does so in threads, so that a slow store stalls nothing else."""

import asyncio
import logging
import time
from contextlib import suppress

from pierra_dist.errors import InputError, PierraError
from pierra_dist.store.base.places import Store, StoreError
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.queues import Held, remove_lost_queues, write_queue

log = logging.getLogger("distributed.scheduler")

_HEARTBEAT_SECONDS = 5.0


class Notice:
    """Keeps a store's queue file up to date, for as long as the queue holds any of the store's jobs."""

    def __init__(self, store: Store, queue: str) -> None:
        self._store, self._queue = store, queue
        self._held: Held = {}
        self._is_closed = False
        self._news = asyncio.Event()
        self.writer = asyncio.create_task(self._keep_writing())

    def post(self, held: Held, *, closed: bool = False) -> None:
        if held != self._held or closed:
            self._held, self._is_closed = held, closed
            self._news.set()

    async def _keep_writing(self) -> None:
        await asyncio.to_thread(remove_lost_queues, self._store)
        while True:
            self._news.clear()
            held, closed = self._held, self._is_closed
            try:
                await asyncio.to_thread(write_queue, self._store, self._queue, held, closed=closed)
            except StoreError as error:
                log.debug("the queue's heartbeat is not written: %s", error)
            if self._news.is_set():
                continue
            if closed or not held:
                return
            with suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), _HEARTBEAT_SECONDS)


def is_over(job: StoredJob, request: int) -> bool:
    """Whether a job has been cancelled, resumed elsewhere or deleted since it was queued.

    Ask this only of a store that this process is known to see.
    """
    try:
        record = job.record()
    except InputError:
        return True
    except PierraError:
        return False
    return not record.is_open_for(request)


def record_failure(job: StoredJob, request: int, cause: str) -> str | None:
    """Record in the store why a job's task failed, unless its driver has done so. Returns the recorded error."""
    from pierra_dist.store.leases import Turn

    for _ in range(3):
        with suppress(PierraError):
            record = job.record()
            if not record.is_open_for(request):
                return None
            return Turn(job, record, state="failed", error=cause).record.error
        time.sleep(job.store.poll_seconds)
    log.warning("Job %s has failed, and that cannot be recorded in its store: %s", job.id, cause)
    return None
