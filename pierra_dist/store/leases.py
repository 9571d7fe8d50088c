"""A turn is one process's right to write a job.

Turns are numbered, and a process takes the next one by creating its file. Only the holder of the newest turn may write.
"""

import logging
import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any, Self

from pierra_dist.errors import PierraError
from pierra_dist.model.result import Progress, Result
from pierra_dist.questions.inquiry import Inquiry
from pierra_dist.store.base.documents import seal, write_document
from pierra_dist.store.base.places import DamagedError, Store, StoreError, without_secrets
from pierra_dist.store.jobs import FIRST_STATE, TRIPS, StoredJob
from pierra_dist.store.labels import Labels
from pierra_dist.store.problem_documents import whole_problem_document
from pierra_dist.store.status import ACTIVE, JobRecord, State, this_host
from pierra_dist.support.arrays import Document

log = logging.getLogger(__name__)

_QUICKLY_REDONE = 0.02
"""A submitted job's first checkpoint is not stored if computing it took fewer seconds than this."""


class Superseded(PierraError):
    """Someone else has taken the job, or deleted it."""


class GaveWay(PierraError):
    """The driver has stopped and put its job back in the queue, to wait for threads or memory."""


class Turn:
    """A turn that this process holds.

    As a context manager it sends heartbeats, and records how the turn ended if its holder has not done so.
    """

    def __init__(
        self,
        job: StoredJob,
        previous: JobRecord,
        alive: Callable[[], bool] = lambda: True,
        *,
        deferred: bool = False,
        **changes: Any,
    ) -> None:
        """Take the turn after `previous`, or raise Superseded if another process was quicker.

        Once `alive` is false, as when the holder's worker shuts down, the job is recorded as interrupted. A `deferred`
        turn, which suits a job that nobody else knows yet, is taken only with its first heartbeat or its end.
        """
        self.job, self.number, self._holder_lives = job, previous.turn + 1, alive
        holder: Document = {"turn": self.number, "host": this_host(), "pid": os.getpid(), "heartbeat": time.time()}
        self.record = replace(replace(previous, progress=None, error=None, waiting_for=None), **holder | changes)
        self._cancel_requested = self._lost = self._holder_died = False
        self._gives_way = False
        self._ticked = time.monotonic()
        self.after_checkpoint: Callable[[], object] = bool
        self._progress: Progress | None = None
        self._writing = threading.Lock()
        self._over = threading.Event()
        self._heart = threading.Thread(target=self._beat, name=f"pierra-heartbeat-{job.id}", daemon=True)
        self._has_file = False
        if not deferred:
            self._write(self.record)

    def __enter__(self) -> Self:
        self.start_heartbeats()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self.record.state in ACTIVE and not self._over.is_set():
            with suppress(PierraError):
                if isinstance(error, DamagedError):
                    self.job.shared.close()  # so that the job can be submitted again, with a sound copy
                if isinstance(error, Exception) and self.alive():
                    # A store raises StoreError, so an OSError is the network's, and no fault of the job's.
                    self.end("interrupted" if isinstance(error, OSError) else "failed", error=describe(error))
                else:
                    self.end("interrupted")
        self.release()

    def alive(self) -> bool:
        """Whether the holder still runs. Once false it stays false, or a brief outage would look like a cancel."""
        self._holder_died = self._holder_died or not self._holder_lives()
        return not self._holder_died

    def must_stop(self) -> bool:
        return self._cancel_requested or self._lost or self._gives_way or not self.alive()

    def give_way(self) -> None:
        """Ask the run to stop with a checkpoint, so that the job can wait in the queue again."""
        self._gives_way = True

    def require_alive(self) -> None:
        """Call this before the result is recorded. It raises if the run was stopped by anything but its user."""
        if not self.alive():
            raise PierraError(f"job {self.job.id} was interrupted, because its worker is shutting down")
        if self._gives_way and not self._cancel_requested:
            self.end("queued")
            raise GaveWay

    def start_heartbeats(self) -> None:
        if self._heart.ident is None:
            self._heart.start()

    def require_held(self) -> None:
        self._lost = self._lost or self.job.turns()[-1:] != [self.number]
        if self._lost:
            raise Superseded(f"job {self.job.id} was taken over by another driver, or deleted")

    def note_progress(self, progress: Progress) -> None:
        self._progress = progress

    def note_checkpoint(self, state: Document) -> None:
        self._update(**self.figures_of(state))
        self.after_checkpoint()

    def note(self, **changes: Any) -> None:
        """Change the record in memory. The next heartbeat writes it to the store."""
        with self._writing:
            self.record = replace(self.record, **changes)

    def figures_of(self, checkpoint: Document) -> Document:
        figures = self._best_figures(checkpoint["omega"], checkpoint["cost"], checkpoint["lower_bound"])
        return figures | {"checkpoint_iterations": int(checkpoint["iterations"]), "checkpoint_time": time.time()}

    def note_answers(self, count: int) -> None:
        self._update(answered=count, checkpoint_time=time.time())
        self.after_checkpoint()

    def finish(self, result: Result, path: str) -> None:
        figures = self._best_figures(result.omega, result.cost, result.lower_bound)
        self.end("cancelled" if result.status == "cancelled" else "done", result=path, outcome=result.status, **figures)

    def end(self, state: State, **changes: Any) -> None:
        self._update(state=state, **changes)
        self.release()

    def release(self) -> None:
        """Stop the heartbeats and leave the record as it is, for the holder of the next turn."""
        with self._writing:
            self._over.set()

    def _best_figures(self, omega: float, cost: float, lower_bound: float) -> Document:
        same = self.record.omega in (None, omega)  # figures under different values of Ω cannot be compared
        return {
            "omega": omega,
            "cost": _best(min, self.record.cost if same else None, cost),
            "lower_bound": _best(max, self.record.lower_bound if same else None, lower_bound),
        }

    def _update(self, **changes: Any) -> None:
        with self._writing:
            if self._over.is_set():
                return
            now = time.monotonic()
            changes = {"seconds": self.record.seconds + now - self._ticked} | changes
            record = replace(self.record, heartbeat=time.time(), progress=self._progress, **changes)
            self._write(record)
            self.record, self._ticked = record, now

    def _write(self, record: JobRecord) -> None:
        """Write the record. A turn's first one is not flushed: if a crash damages it, it reads as `interrupted`."""
        file = replace(self.job.turn_file(self.number), durable=record.state not in ACTIVE or self._has_file)
        if self._has_file:
            self.require_held()
            file.write(seal(record.document()))
        elif not file.create(seal(record.document())):
            raise Superseded(f"another process has just taken over job {self.job.id}")
        self._has_file = True

    def _beat(self) -> None:
        while not self._over.wait(self.job.store.poll_seconds):
            try:
                if not self.alive():
                    self.end("interrupted")
                self._cancel_requested = self.job.cancel_file(self.record.request).read() is not None
                self._update()
            except Superseded:
                return
            except StoreError as error:  # if the fault lasts, the next checkpoint reports it
                log.debug("no heartbeat: %s", error)
                if not self.alive():
                    return


def new_job(store: Store, inquiry: Inquiry, checkpoint: Document | None, labels: Labels | None = None) -> Turn:
    """Store a job with its first checkpoint, if it has one, and return its first turn. A failure leaves nothing.

    A job with `labels` is a submitted one, and shares its problem's arrays with the store's other such jobs.
    """
    problem, trips, given = inquiry.problem, inquiry.trips, labels or Labels()
    is_submitted = labels is not None
    record = JobRecord(
        inquiry.title if given.name is None else str(given.name),
        asdict(inquiry.settings),
        "running",
        request=1,
        trips=None if trips is None else len(trips),
        priority=given.priority,
        tags=dict(given.tags),
    )
    job, turn = StoredJob.create(store, record), None
    try:
        turn = Turn(job, record, deferred=is_submitted)
        turn.start_heartbeats()
        document = whole_problem_document(problem) | {"question": inquiry.question.document(problem)}
        shared = job.shared if is_submitted else None
        turn.note(problem_bytes=write_document(job.place, "problem", document, shared=shared, inline=is_submitted))
        if trips is not None:
            write_document(job.place, TRIPS, trips.document())
        if checkpoint is not None:
            turn.note(**turn.figures_of(checkpoint))
            if not (is_submitted and checkpoint["seconds"] < _QUICKLY_REDONE):
                write_document(replace(job.place, durable=False), FIRST_STATE, checkpoint, inline=is_submitted)
    except BaseException:
        if turn is not None:
            turn.release()
        with suppress(PierraError):
            job.delete()
        raise
    return turn


def describe(error: BaseException) -> str:
    return without_secrets(str(error) if isinstance(error, PierraError) else f"{type(error).__name__}: {error}")


def _best(choose: Any, known: float | None, new: float | None) -> float | None:
    if new is None or not math.isfinite(new):
        return known
    return float(new if known is None else choose(known, new))
