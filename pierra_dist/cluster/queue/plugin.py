"""The scheduler plug-in.

Each job is a Dask task from the moment it is submitted, and the plug-in decides when and where it may start. If its
worker is lost, Dask releases the task, and it waits again in its old place.
"""

import asyncio
import logging
import math
import os
import secrets
import time
from collections import defaultdict
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from dask.utils import format_bytes
from distributed.diagnostics.plugin import SchedulerPlugin

from pierra_dist.cluster.dashboard.board import Board
from pierra_dist.cluster.dashboard.entries import TOPIC
from pierra_dist.cluster.queue.admission import LOOK_AHEAD, Admission, Need, Ticket
from pierra_dist.cluster.queue.notices import Notice, is_over, record_failure
from pierra_dist.cluster.queue.roster import Roster, store_fault
from pierra_dist.cluster.queue.tasks import JobTask
from pierra_dist.cluster.queue.terms import HANDLER, patience
from pierra_dist.errors import PierraError
from pierra_dist.store.base.places import Store, open_store
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.queues import Held
from pierra_dist.store.status import this_host
from pierra_dist.support.phrases import counted

log = logging.getLogger("distributed.scheduler")

_TICK_SECONDS = 0.25
_CALM_SECONDS = 2.0
"""A crew may grow only if no job has started for this long, or it would move its matrix for every small job."""
_GROWTH_SECONDS = 600.0
"""How long after its last new worker an adaptive cluster is still expected to grow."""


@dataclass(eq=False)
class _Job(Ticket):
    stored: StoredJob = field(kw_only=True)
    request: int = field(kw_only=True)
    task: JobTask = field(kw_only=True)
    waiting_for: str | None = None


class Queue(SchedulerPlugin):
    name = "pierra-queue"
    idempotent = True

    async def start(self, scheduler: Any) -> None:
        self._scheduler, self._id, self._serials = scheduler, secrets.token_hex(4), count()
        self._admission, self._roster = Admission(), Roster(scheduler, self._admit_soon)
        self._jobs: dict[Any, _Job] = {}
        self._visitors: dict[str, tuple[Ticket, float]] = {}
        self._notices: dict[Store, Notice] = {}
        self._stores_in_sight: set[Store] = set()
        self._chores: set[asyncio.Task[Any]] = set()
        self._is_due = False
        self._started_at = self._adapted_at = self._hoping_since = -math.inf
        self._threads_of_a_worker = 1.0
        self._dasks_target = scheduler.handlers["adaptive_target"]
        scheduler.handlers.update({HANDLER: self._answer, "adaptive_target": self._adaptive_target})
        self._ticking = asyncio.create_task(self._tick())
        self._pruning = asyncio.create_task(self._prune())
        await scheduler.register_scheduler_plugin(Board(), idempotent=True)

    # What Dask tells and asks.

    async def before_close(self) -> None:
        self._ticking.cancel()
        self._pruning.cancel()
        self._post_notices(closed=True)
        if writers := [notice.writer for notice in self._notices.values()]:
            await asyncio.wait(writers, timeout=2)

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self._admit_soon()

    def transition(self, key: Any, start: str, finish: str, *args: Any, **details: Any) -> None:
        if (job := self._jobs.get(key)) is None:
            return
        if finish in ("memory", "erred", "forgotten"):
            del self._jobs[key]
            self._admission.remove(job)
            if finish == "erred":
                self._do(self._fail(job, job.task.cause_of_failure()))
        elif start == "processing":
            job.task.hold()
            self._admission.add(job)
        else:
            return
        self._admit_soon()

    def valid_workers_downscaling(self, scheduler: Any, workers: list[Any]) -> list[Any]:
        """Keep booked workers from being retired. Between two calls a crew has no tasks, and looks idle to Dask."""
        held = {worker for ticket in self._admission.running if ticket.grant for worker in ticket.grant.held}
        return [worker for worker in workers if worker.address not in held]

    def _adaptive_target(self, **options: Any) -> int:
        """An adaptive cluster at most doubles at a time, since the jobs may be over before new workers have come."""
        self._adapted_at, workers = time.time(), self._scheduler.workers
        if workers:
            self._threads_of_a_worker = self._scheduler.total_nthreads / len(workers) or 1
        wanted = math.ceil(self._admission.threads_wanted() / self._threads_of_a_worker)
        if self._admission.waiting and self._admission.has_free_thread():
            wanted = max(wanted, len(workers) + 1)  # It is memory that is short.
        return max(int(self._dasks_target(**options)), min(wanted, max(2 * len(workers), 1)))

    # What clients and drivers ask, through calls.py.

    async def _answer(self, call: str, arguments: dict[str, Any]) -> dict[str, Any]:
        answer = getattr(self, f"_on_{call}")(**arguments)
        return {"answer": await answer if asyncio.iscoroutine(answer) else answer}

    async def _on_check(self, store: str | None, probe: str | None) -> dict[str, Any]:
        place = None if store is None else open_store(store)
        file = place and place / str(probe)
        found: dict[str, Any] = await self._roster.check(place, file)
        if place and file and not found["refusals"]:
            if fault := await store_fault(place, file):
                found["warnings"].append(f"the scheduler {fault}, so a job that waits for long will look interrupted")
            else:
                self._stores_in_sight.add(place)
        return found | {"holder": {"queue": self._id, "host": this_host(), "pid": os.getpid()}}

    def _on_enqueue(self, queue: str, store: str, request: int, ticket: Any, work: bytes, status: Any) -> bool:
        """Add a job. Returns False if the caller names another queue, which happens after the scheduler's restart."""
        if queue != self._id:
            return False
        scheduler, stored = self._scheduler, StoredJob(open_store(store), status["job"])
        key, (arrival, need, problem_bytes) = (f"job-{self._id}", next(self._serials), stored.id), ticket
        parts: dict[str, Any] = {"stored": stored, "request": request, "task": JobTask(scheduler, key, work)}
        self._jobs[key] = job = _Job(status["priority"], arrival, Need(*need), problem_bytes, **parts)
        self._admission.add(job)
        scheduler.log_event(TOPIC, status)
        self._admit_soon()
        return True

    def _on_workers(self) -> dict[str, int]:
        self._roster.refresh()
        return {worker: room.threads for worker, room in self._roster.present.items()}

    def _on_offer(self, holder: Any, need: list[int]) -> int:
        """How many members a new crew would have, or 0 if there could be none now."""
        if (ticket := self._ticket(holder)) is None:
            return 0
        grant = self._admission.offer(ticket, Need(*need), time.time() - self._started_at > _CALM_SECONDS)
        return len(grant.crew) if grant else 0

    def _on_claim(self, holder: Any, need: list[int]) -> dict[str, Any]:
        """Answer with `crew` on success, with `available` and `largest` if it can never fit, or with `waiting_for`."""
        self._refresh()
        if (ticket := self._ticket(holder)) is None:
            return {"waiting_for": "its turn in the queue"}
        if not self._admission.could_ever_hold(ticket, Need(*need)):
            rooms = [room.memory for room in self._roster.recent.values()]
            return {"available": sum(rooms), "largest": max(rooms)}
        if (grant := self._admission.claim(ticket, Need(*need))) is None:
            return {"waiting_for": _memory_for(ticket) if self._roster.ready else self._roster.why_none()}
        self._admit_soon()
        return {"crew": grant.crew}

    def _on_release(self, holder: Any) -> None:
        if holder in self._visitors:
            self._admission.remove(self._visitors.pop(holder)[0])
        elif not isinstance(holder, str) and (ticket := self._ticket(holder)) is not None:
            self._admission.release(ticket)
        self._admit_soon()

    def _on_renew(self, holder: Any) -> None:
        self._ticket(holder)

    def _on_checkpoint(self, key: Any) -> None:
        """Reset the job's count of dead workers. A job that has written a checkpoint is not what kills them."""
        if key in self._jobs:
            self._jobs[key].task.pardon()

    async def _on_cannot_read(self, key: Any, worker: str, complaint: str) -> bool:
        """Whether the job should be tried on another worker."""
        if (job := self._jobs.get(key)) is None or await self._is_over(job):
            return False
        job.avoids[worker] = complaint
        asyncio.get_running_loop().call_later(patience(), job.avoids.pop, worker, None)
        return True

    def _ticket(self, holder: Any) -> Ticket | None:
        """The ticket of a booking's holder, or None for a driver whose job has moved to another worker.

        A driver is named by its task and its worker. A visitor is named by a token, and this call renews its ticket.
        """
        if isinstance(holder, str):
            ticket = self._visitors[holder][0] if holder in self._visitors else Ticket(is_visitor=True)
            self._visitors[holder] = ticket, time.time()
            self._admission.running.add(ticket)
            return ticket
        job = self._jobs.get(holder[0])
        return job if job and job.grant and job.grant.home == holder[1] else None

    # The plug-in's own work.

    def _admit_soon(self) -> None:
        """Schedule `_admit` on the event loop. It cannot run now, since Dask may be in the middle of a transition."""
        if not self._is_due:
            self._is_due = True
            asyncio.get_running_loop().call_soon(self._admit)

    def _admit(self) -> None:
        self._is_due = False
        self._refresh()
        for job in list(self._admission.admit()):
            if isinstance(job, _Job) and job.grant and job.grant.home:
                job.waiting_for, self._started_at = None, time.time()
                job.task.start_on(job.grant.home)
        if not self._jobs:
            self._post_notices()

    def _refresh(self) -> None:
        roster, admission, now = self._roster, self._admission, time.time()
        roster.refresh()
        if not (admission.waiting or admission.running):
            self._hoping_since = now
        may_grow = now - self._adapted_at < 60 and now - max(roster.last_joined, self._hoping_since) < _GROWTH_SECONDS
        admission.rooms, admission.present = roster.ready, roster.present
        admission.prospect = None if may_grow or roster.is_settling else roster.recent

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(_TICK_SECONDS + len(self._jobs) / 10_000)
            try:
                self._refresh()
                self._take_back()
                self._admit()
                self._post_notices()
            except Exception:
                log.exception("Pierra's queue has met a fault, and goes on")

    def _take_back(self) -> None:
        """Release silent visitors, and queue again the jobs whose workers are frozen or cannot start them.

        If the old driver wakes up, it finds that its turn is over, and writes nothing more.
        """
        for token, (_, seen) in list(self._visitors.items()):
            if time.time() - seen > patience():
                self._on_release(token)
        for job in list(self._admission.running):
            if isinstance(job, _Job) and job.task.is_sent and job.grant and (home := job.grant.home):
                is_stuck = self._roster.is_frozen(home) if job.task.has_begun else home not in self._roster.ready
                if is_stuck:
                    job.task.take_back()

    async def _prune(self) -> None:
        """Drop the waiting jobs that a user has cancelled. That happens in the store, unknown to the scheduler."""
        for turn in count():
            await asyncio.sleep(1)
            waiting = self._admission.waiting
            some = [waiting[(8 * turn + step) % len(waiting)] for step in range(8)] if waiting else []
            for job in {*waiting[:1], self._admission.blocker, *some}:
                if (
                    isinstance(job, _Job)
                    and await self._is_over(job)
                    and job.task.key in self._jobs
                    and job.grant is None
                ):
                    job.task.drop()
                    self._do(self._tell_outcome(job))

    async def _is_over(self, job: _Job) -> bool:
        return job.stored.store in self._stores_in_sight and await asyncio.to_thread(is_over, job.stored, job.request)

    def _post_notices(self, closed: bool = False) -> None:
        held: dict[Store, Held] = defaultdict(dict)
        has_thread, ahead = self._admission.has_free_thread(), {job: n for n, job in enumerate(self._admission.waiting)}
        for job in self._jobs.values():
            reason = None if job not in ahead else self._reason(job, ahead[job], has_thread)
            if reason != job.waiting_for:
                job.waiting_for = reason
                self._scheduler.log_event(TOPIC, {"job": job.stored.id, "waiting_for": reason})
            behind = f", behind {counted(ahead[job], 'job')}" if ahead.get(job) and self._roster.ready else ""
            held[job.stored.store][job.stored.id] = job.request, reason and reason + behind
        self._notices = {store: notice for store, notice in self._notices.items() if not notice.writer.done()}
        for store in (held.keys() & self._stores_in_sight) - self._notices.keys():
            self._notices[store] = Notice(store, self._id)
        for store, notice in self._notices.items():
            notice.post(held[store], closed=closed)

    def _reason(self, job: _Job, ahead: int, has_thread: bool) -> str:
        if not self._roster.ready:
            return self._roster.why_none()
        if job.avoids and job.avoids.keys() >= self._roster.ready.keys():
            return "a worker that can use its store; the worker {} says: {}".format(*next(iter(job.avoids.items())))
        if ahead < LOOK_AHEAD and self._admission.lacks_memory(job):
            return _memory_for(job)
        is_held_back = has_thread and self._admission.blocker not in (None, job)
        return "an earlier job that needs more memory" if is_held_back else "a free thread"

    async def _fail(self, job: _Job, cause: str) -> None:
        if error := await asyncio.to_thread(record_failure, job.stored, job.request, cause):
            self._scheduler.log_event(TOPIC, {"job": job.stored.id, "state": "failed", "error": error})

    async def _tell_outcome(self, job: _Job) -> None:
        status: dict[str, Any] = {"job": job.stored.id, "state": "cancelled", "waiting_for": None}
        with suppress(PierraError):
            status |= (await asyncio.to_thread(job.stored.record)).status(job.stored.id)
        self._scheduler.log_event(TOPIC, status | {"progress": None})

    def _do(self, chore: Coroutine[Any, Any, None]) -> None:
        self._chores.add(task := asyncio.create_task(chore))
        task.add_done_callback(self._chores.discard)


def _memory_for(ticket: Ticket) -> str:
    return f"{format_bytes(ticket.need.memory)} of memory" if ticket.need.memory else "free memory"
