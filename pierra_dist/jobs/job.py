"""The public class `Job`, with which a stored job is watched, collected, cancelled, resumed and deleted."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict
from typing import Any, Self

from pierra_dist.errors import InputError, PierraError
from pierra_dist.jobs.runner import Run
from pierra_dist.model.result import Record, Result
from pierra_dist.papers.settings import read_settings
from pierra_dist.questions.deadline import require_deadline
from pierra_dist.questions.survey import Answer
from pierra_dist.store.answers import read_answers
from pierra_dist.store.base.places import DamagedError
from pierra_dist.store.certificates import CertificateFolder
from pierra_dist.store.jobs import Location, StoredJob, select_jobs
from pierra_dist.store.labels import Tags
from pierra_dist.store.leases import Superseded, Turn
from pierra_dist.store.queues import remove_lost_queues
from pierra_dist.store.results import read_result
from pierra_dist.store.status import ACTIVE, FINISHED, JobRecord
from pierra_dist.support.notebook import job_html, jobs_html

log = logging.getLogger(__name__)

_RESTART_SECONDS = 60.0
"""For this long after its last heartbeat, an interrupted job on a cluster is expected to be restarted."""
_CANCEL_SECONDS = 60.0
RESUMABLE = ("gap", "absolute_gap", "tolerance", "time_limit", "max_iterations", "checkpoint_every")
_LIMIT_BEHIND = {"time_limit": "time_limit", "iteration_limit": "max_iterations"}


class Job:
    """A job in a store, which is a folder or an s3:// URL: by default $PIERRA_STORE, or else ./pierra-jobs."""

    def __init__(self, id: str, store: Location | None = None) -> None:
        self.stored = StoredJob.open(id, store)

    @classmethod
    def of(cls, stored: StoredJob) -> Self:
        """Wrap a stored job without checking again that it exists."""
        job = cls.__new__(cls)
        job.stored = stored
        return job

    @property
    def id(self) -> str:
        return self.stored.id

    @property
    def store(self) -> str:
        return str(self.stored.store)

    def status(self) -> Record:
        """The keys of `pierra status --json`, which are attributes too: `state`, `cost`, `lower_bound` and more."""
        return self.stored.record().status(self.id)

    def result(self, *, wait: bool = True, timeout: float | None = None) -> Result:
        """Wait for the job's result, and return it.

        Raises TimeoutError after `timeout` seconds, and PierraError if the job failed or was interrupted.
        """
        if wait:
            wait_for(self.stored, timeout)
        return read_result(self.stored)

    def answers(
        self, *, wait: bool = True, timeout: float | None = None, certificates: Location | None = None
    ) -> Iterator[Answer]:
        """For a job of many trips, what `solve_pairs` would yield. `wait` and `timeout` are as for `result`."""
        if wait:
            wait_for(self.stored, timeout)
        answers = read_answers(self.stored)
        return answers if certificates is None else map(CertificateFolder(certificates).add, answers)

    def cancel(self) -> None:
        """Stop the job, so that its result is the best so far. A job that has finished stays as it is."""
        deadline = time.monotonic() + _CANCEL_SECONDS
        while (record := self.stored.record()).state not in FINISHED:
            if record.state != "running":
                with suppress(Superseded):
                    Run(cancelled=lambda: True).drive(Turn(self.stored, record, **_new_request(record)))
            elif time.monotonic() > deadline:
                log.warning("job %s is in the middle of a long step, and will stop after it", self.id)
                return
            else:
                self.stored.cancel_file(record.request).write(b"")
                time.sleep(self.stored.store.poll_seconds / 2)

    def resume(self, *, client: Any = None, **limits: float | None) -> Self:
        """Go on from the newest whole checkpoint: on the cluster of `client`, or else in this process to the end.

        `limits` may be `gap`, `absolute_gap`, `tolerance`, `time_limit`, `max_iterations` and `checkpoint_every`.
        """
        if client is None:
            Run().drive(reopen(self.stored, limits))
        else:
            from pierra_dist.cluster.queue.calls import check_cluster
            from pierra_dist.jobs import service

            check_cluster(require_client(client), self.stored.store)
            service.hand_over(reopen(self.stored, limits), client)
        return self

    def delete(self) -> None:
        """Remove the job from its store, with its result and its certificate."""
        with suppress(DamagedError):  # what cannot be read can still be deleted
            if (state := self.stored.record().state) in ACTIVE:
                raise PierraError(f"job {self.id} is {state}: cancel it before you delete it")
        self.stored.delete()
        remove_lost_queues(self.stored.store)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Job) and self.stored == other.stored

    def __hash__(self) -> int:
        return hash(self.stored)

    def __repr__(self) -> str:
        return f"Job({self.id!r}, store={self.store!r})"

    def _repr_html_(self) -> str:
        return job_html(self.status())


class JobList(list[Job]):
    def statuses(self) -> list[Record]:
        return [job.status() for job in self]

    def _repr_html_(self) -> str:
        return jobs_html(self.statuses())


def list_jobs(store: Location | None = None, tags: Tags | None = None, *, state: str | None = None) -> JobList:
    """The store's jobs, oldest first: all of them, or those that have all these `tags` and this `state`."""
    found = select_jobs(store, tags, state, lambda damage: log.warning("%s", damage))
    return JobList(Job.of(job) for job, _ in found)


def as_completed(jobs: Iterable[Job], timeout: float | None = None) -> Iterator[Job]:
    """Yield each job as soon as it has ended, so that its `result()` returns at once, or raises if it has none.

    Raises TimeoutError if any job is left after `timeout` seconds.
    """
    left = list(dict.fromkeys(jobs))
    for stranger in (job for job in left if not isinstance(job, Job)):
        raise InputError(f"as_completed takes jobs, from submit or list_jobs, not {stranger!r}")
    return _as_completed(left, timeout)


def _as_completed(left: list[Job], timeout: float | None) -> Iterator[Job]:
    started = time.monotonic()
    while left:
        began, unfinished = time.process_time(), []
        for job in left:
            if _goes_on(job.stored.record()):
                unfinished.append(job)
            else:
                spent = time.process_time() - began
                yield job
                began = time.process_time() - spent
        if not (left := unfinished):
            return
        if timeout is not None and (remaining := timeout - (time.monotonic() - started)) <= 0:
            subject = f"job {left[0].id} has" if len(left) == 1 else f"{len(left):,} jobs have"
            raise TimeoutError(f"{subject} not finished within {timeout:g} s; the work goes on")
        # Looking at a thousand jobs must not take much of a core from the workers.
        pause = max(left[0].stored.store.poll_seconds / 5, min(5 * (time.process_time() - began), 5))
        time.sleep(pause if timeout is None else min(pause, remaining))


def require_client(client: Any) -> Any:
    if not hasattr(client, "scheduler_info"):
        raise InputError(f"client must be a distributed.Client, not {client!r}")
    return client


def reopen(job: StoredJob, limits: dict[str, Any]) -> Turn:
    """Take the first turn of a resumed job. The limit that stopped the job is lifted, unless `limits` sets it anew."""
    for name in limits.keys() - RESUMABLE:
        raise InputError(f"resume cannot change {name!r}; it takes {', '.join(RESUMABLE)}")
    record = job.record()
    if record.state in ACTIVE:
        raise PierraError(f"job {job.id} is {record.state} already: cancel it first, or wait for its result")
    spent = _LIMIT_BEHIND.get(record.outcome or "") if record.state == "done" else None
    settings = read_settings(record.settings | ({spent: None} if spent else {}) | limits)
    if "absolute_gap" in limits and (deadline := job.problem()[1].deadline) is not None:
        require_deadline(deadline, settings)
    return Turn(job, record, settings=asdict(settings), **_new_request(record))


def wait_for(job: StoredJob, timeout: float | None = None) -> None:
    next(_as_completed([Job.of(job)], timeout))


def _goes_on(record: JobRecord) -> bool:
    is_recent = record.on_cluster and time.time() - record.heartbeat < _RESTART_SECONDS
    may_restart = is_recent or record.waiting_for is not None
    return record.state in ACTIVE or (record.state == "interrupted" and may_restart)


def _new_request(record: JobRecord) -> dict[str, Any]:
    return {"state": "running", "request": record.turn + 1, "on_cluster": False, "queue": None, "workers": []}
