"""The public class `Job`, with which a stored job is watched, collected, cancelled, resumed and deleted."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from typing import Any, Self

from pierra_dist.cluster.checks import require_fit_cluster
from pierra_dist.errors import InputError, PierraError
from pierra_dist.jobs.run import Run
from pierra_dist.model.result import Record, Result
from pierra_dist.papers.settings import read_settings
from pierra_dist.questions.deadline import require_deadline
from pierra_dist.questions.survey import Answer
from pierra_dist.store.answers import read_answers
from pierra_dist.store.base.places import DamagedError
from pierra_dist.store.certificates import CertificateFolder
from pierra_dist.store.jobs import Location, StoredJob
from pierra_dist.store.leases import Superseded, Turn
from pierra_dist.store.results import read_result
from pierra_dist.store.status import ACTIVE, FINISHED, JobRecord

log = logging.getLogger(__name__)

_RESTART_SECONDS = 60.0
"""How long after a driver's last heartbeat a wait still expects Dask to start it again."""
_CANCEL_SECONDS = 60.0
RESUMABLE = ("gap", "absolute_gap", "time_limit", "max_iterations", "checkpoint_every")
_LIMIT_BEHIND = {"time_limit": "time_limit", "iteration_limit": "max_iterations"}


class Job:
    """A job in a store, which is a folder or an s3:// URL: by default $PIERRA_STORE, or else ./pierra-jobs."""

    def __init__(self, id: str, store: Location | None = None) -> None:
        self._stored = StoredJob.open(id, store)

    @property
    def id(self) -> str:
        return self._stored.id

    @property
    def store(self) -> str:
        return str(self._stored.store)

    def status(self) -> Record:
        """The keys of `pierra status --json`, which are attributes too: `state`, `cost`, `lower_bound` and more."""
        return self._stored.record().status(self.id)

    def result(self, *, wait: bool = True, timeout: float | None = None) -> Result:
        """Wait for the job's result, and return it.

        Raises TimeoutError after `timeout` seconds, and PierraError if the job failed or was interrupted.
        """
        if wait:
            wait_for(self._stored, timeout)
        return read_result(self._stored)

    def answers(
        self, *, wait: bool = True, timeout: float | None = None, certificates: Location | None = None
    ) -> Iterator[Answer]:
        """For a job of many trips, what `solve_pairs` would yield. `wait` and `timeout` are as for `result`."""
        if wait:
            wait_for(self._stored, timeout)
        answers = read_answers(self._stored)
        return answers if certificates is None else map(CertificateFolder(certificates).add, answers)

    def cancel(self) -> None:
        """Stop the job, so that its result is the best so far. A job that has finished stays as it is."""
        deadline = time.monotonic() + _CANCEL_SECONDS
        while (record := self._stored.record()).state not in FINISHED:
            if record.state != "running":
                with suppress(Superseded):
                    Run(cancelled=lambda: True).drive(Turn(self._stored, record, **_new_request(record)))
            elif time.monotonic() > deadline:
                log.warning("job %s is in the middle of a long step, and will stop after it", self.id)
                return
            else:
                self._stored.cancel_file(record.request).write(b"")
                _pause(self._stored)

    def resume(self, *, client: Any = None, **limits: float | None) -> Self:
        """Go on from the newest whole checkpoint: on the cluster of `client`, or else in this process to the end.

        `limits` may be `gap`, `absolute_gap`, `time_limit`, `max_iterations` and `checkpoint_every`.
        """
        if client is None:
            Run().drive(reopen(self._stored, limits))
        else:
            from pierra_dist.jobs import service

            require_fit_cluster(require_client(client), self._stored.store)
            service.hand_over(reopen(self._stored, limits), client)
        return self

    def delete(self) -> None:
        """Remove the job from its store, with its result and its certificate."""
        with suppress(DamagedError):  # what cannot be read can still be deleted
            if (state := self._stored.record().state) in ACTIVE:
                raise PierraError(f"job {self.id} is {state}: cancel it before you delete it")
        self._stored.delete()

    def __repr__(self) -> str:
        return f"Job({self.id!r}, store={self.store!r})"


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
    started = time.monotonic()
    while _goes_on(job.record()):
        if timeout is not None and time.monotonic() - started >= timeout:
            raise TimeoutError(f"job {job.id} has not finished within {timeout:g} s; it goes on")
        _pause(job)


def _pause(job: StoredJob) -> None:
    time.sleep(job.store.poll_seconds / 2)


def _goes_on(record: JobRecord) -> bool:
    may_restart = record.on_cluster and time.time() - record.heartbeat < _RESTART_SECONDS
    return record.state in ACTIVE or (record.state == "interrupted" and may_restart)


def _new_request(record: JobRecord) -> dict[str, Any]:
    return {"state": "running", "request": record.turn + 1, "on_cluster": False}
