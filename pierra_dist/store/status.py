"""What is known of a job at one moment, and whether the process that wrote it down still lives."""

import math
import os
import socket
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Literal, Self, get_args

import psutil

from pierra_dist.model.result import Progress, Record, relative_gap
from pierra_dist.store.labels import Tag
from pierra_dist.support.arrays import Document

State = Literal["queued", "running", "interrupted", "done", "cancelled", "failed"]
STATES = get_args(State)
ACTIVE = ("queued", "running")
FINISHED = ("done", "cancelled")
LEASE_SECONDS = 30.0
"""An active job that is silent for this long is taken to be interrupted."""


@cache
def this_host() -> str:
    """A name that is equal for two processes only if they see the same process ids, which containers may not."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [Path("/proc/sys/kernel/random/boot_id").read_text().strip(), os.readlink("/proc/self/ns/pid")]
    return " ".join(parts)


@dataclass(frozen=True)
class JobRecord:
    """A job as its latest driver wrote it down. Times are seconds since 1970."""

    name: str
    settings: Document
    state: State = "queued"
    created: float = field(default_factory=time.time)
    turn: int = 0
    request: int = 0
    """The number of the turn at which the job was last submitted or resumed.

    It stays the same when a driver is restarted, so a cancellation or a queue entry can name the run that it is for.
    """
    on_cluster: bool = False
    """Whether Dask starts the driver again when its worker dies."""
    heartbeat: float = field(default_factory=time.time)
    host: str = field(default_factory=this_host)
    pid: int = field(default_factory=os.getpid)
    omega: float | None = None
    cost: float | None = None
    lower_bound: float | None = None
    """The best bound of any checkpoint under this Ω, so that the reported bound does not fall after a crash."""
    checkpoint_iterations: int = 0
    checkpoint_time: float | None = None
    progress: Progress | None = None
    """The driver's latest figures, which no checkpoint may hold yet."""
    result: str | None = None
    """The path of the last result."""
    outcome: str | None = None
    """The status of the last result."""
    error: str | None = None
    trips: int | None = None
    """The number of trips, for a job that has many. Such a job has no result or bound of its own."""
    answered: int = 0
    priority: int = 0
    tags: dict[str, Tag] = field(default_factory=dict)
    queue: str | None = None
    """The id of the scheduler's queue that was given the job."""
    problem_bytes: tuple[int, int] = (0, 0)
    """The size of the problem's arrays: those that a driver loads, and those that it can read on demand."""
    memory: int | None = None
    """The most bytes that the job has needed for an SDP."""
    workers: list[str] = field(default_factory=list)
    seconds: float = 0.0
    """How long its drivers have run it."""
    waiting_for: str | None = None
    """What a queued job waits for. This is not stored with the job, but read from its queue's file."""

    def document(self) -> Document:
        """The stored form, as strict JSON. Its keys belong to the store's format, and never change."""
        return {
            "name": self.name,
            "settings": self.settings,
            "state": self.state,
            "created": self.created,
            "turn": self.turn,
            "request": self.request,
            "on_cluster": self.on_cluster,
            "heartbeat": self.heartbeat,
            "host": self.host,
            "pid": self.pid,
            "omega": self.omega,
            "cost": self.cost,
            "lower_bound": self.lower_bound,
            "checkpoint_iterations": self.checkpoint_iterations,
            "checkpoint_time": self.checkpoint_time,
            "progress": self.progress and progress_document(self.progress),
            "result": self.result,
            "outcome": self.outcome,
            "error": self.error,
            "trips": self.trips,
            "answered": self.answered,
            "priority": self.priority,
            "tags": self.tags,
            "queue": self.queue,
            "problem_bytes": self.problem_bytes,
            "memory": self.memory,
            "workers": self.workers,
            "seconds": self.seconds,
        }

    @classmethod
    def from_document(cls, document: Document) -> Self:
        return cls(
            name=document["name"],
            settings=document["settings"],
            state=document["state"],
            created=document["created"],
            turn=document["turn"],
            request=document["request"],
            on_cluster=document["on_cluster"],
            heartbeat=document["heartbeat"],
            host=document["host"],
            pid=document["pid"],
            omega=document.get("omega"),
            cost=document["cost"],
            lower_bound=document["lower_bound"],
            checkpoint_iterations=document["checkpoint_iterations"],
            checkpoint_time=document["checkpoint_time"],
            progress=document["progress"] and progress_from_document(document["progress"]),
            result=document["result"],
            outcome=document["outcome"],
            error=document["error"],
            trips=document.get("trips"),
            answered=document.get("answered", 0),
            priority=document.get("priority", 0),
            tags=document.get("tags", {}),
            queue=document.get("queue"),
            problem_bytes=tuple(document.get("problem_bytes", (0, 0))),
            memory=document.get("memory"),
            workers=document.get("workers", []),
            seconds=document.get("seconds", 0.0),
        )

    def is_open_for(self, request: int) -> bool:
        """Whether this request still needs a driver: it has not ended, and no later one has replaced it."""
        return self.request == request and self.state in (*ACTIVE, "interrupted")

    @property
    def abandoned(self) -> bool:
        """Whether the job claims to be active, although its process has died or fallen silent."""
        return self.state in ACTIVE and has_fallen_silent(self.heartbeat, self.host, self.pid)

    def status(self, job_id: str) -> Record:
        """The job's status, as `pierra status --json` prints it."""
        progress = progress_document(self.progress) if self.progress and self.state == "running" else None
        cost, bound = self.cost, self.lower_bound
        fields: dict[str, Any] = {
            "job": job_id,
            "name": self.name,
            "state": self.state,
            "iterations": progress["iterations"] if progress else self.checkpoint_iterations,
            "omega": self.omega,
            "cost": cost,
            "lower_bound": bound,
            "gap": _gap(cost, bound),
            "error": self.error,
            "outcome": self.outcome if self.state in FINISHED else None,
            "progress": progress and Record(progress, gap=_gap(progress["cost"], progress["lower_bound"])),
            "checkpoint_iterations": self.checkpoint_iterations,
            "checkpoint_age": None if self.checkpoint_time is None else max(time.time() - self.checkpoint_time, 0.0),
            "created": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(self.created)),
            "priority": self.priority,
            "tags": dict(self.tags),
            "waiting_for": self.waiting_for,
            "workers": list(self.workers) if self.state not in ("queued", "interrupted") else [],
            "seconds": self.seconds,
            "memory": self.memory,
        }
        return Record(fields if self.trips is None else fields | {"trips": self.trips, "answered": self.answered})


_MEASURES = ("primal", "residual", "estimate")
"""The fields that only a run with `bound_only` fills."""


def progress_document(progress: Progress) -> Document:
    """The stored form of a progress record, in which a cost or a bound that is not finite is null."""
    return {
        "seconds": float(progress.seconds),
        "iterations": int(progress.iterations),
        "subproblems": int(progress.subproblems),
        "cost": float(progress.cost) if math.isfinite(progress.cost) else None,
        "lower_bound": float(progress.lower_bound) if math.isfinite(progress.lower_bound) else None,
        "arcs_left": int(progress.arcs_left),
    } | {name: float(value) for name in _MEASURES if (value := getattr(progress, name)) is not None}


def progress_from_document(document: Document) -> Progress:
    return Progress(
        seconds=document["seconds"],
        iterations=document["iterations"],
        subproblems=document["subproblems"],
        cost=math.inf if document["cost"] is None else document["cost"],
        lower_bound=-math.inf if document["lower_bound"] is None else document["lower_bound"],
        arcs_left=document["arcs_left"],
        **{name: document.get(name) for name in _MEASURES},
    )


def _gap(cost: float | None, bound: float | None) -> float | None:
    return None if cost is None or bound is None else relative_gap(cost, bound)


def has_fallen_silent(heartbeat: float, host: str, pid: int) -> bool:
    """Whether a process is late with its heartbeat, or is seen to have died on this host."""
    return time.time() - heartbeat > LEASE_SECONDS or (host == this_host() and not _lives(pid))


def _lives(pid: int) -> bool:
    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.AccessDenied:
        return True
    except psutil.NoSuchProcess:
        return bool(psutil.pid_exists(pid))  # /proc may hide other users' processes
