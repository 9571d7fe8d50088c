"""What is known of a job at one moment, and whether the process that wrote it down still lives."""

import os
import socket
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from pierra_dist.model.arrays import Document
from pierra_dist.model.result import Record, relative_gap

ACTIVE = ("queued", "running")
FINISHED = ("done", "cancelled")
LEASE_SECONDS = 30.0
"""An active job that is silent for this long is taken to be interrupted."""


@cache
def this_host() -> str:
    """Equal for two processes only if they see the same process ids: containers may share a name, or a kernel."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [Path("/proc/sys/kernel/random/boot_id").read_text().strip(), os.readlink("/proc/self/ns/pid")]
    return " ".join(parts)


@dataclass(frozen=True)
class JobRecord:
    """Times are seconds since 1970."""

    name: str
    settings: Document
    state: str = "queued"
    created: float = field(default_factory=time.time)
    turn: int = 0
    request: int = 0
    """The turn at which the job was last submitted or resumed. A driver serves one request, in one turn or more."""
    on_cluster: bool = False
    """Whether Dask starts the driver again when its worker dies."""
    heartbeat: float = field(default_factory=time.time)
    host: str = field(default_factory=this_host)
    pid: int = field(default_factory=os.getpid)
    omega: float | None = None
    cost: float | None = None
    lower_bound: float | None = None
    """The best that any checkpoint under this Ω has held, so that no crash takes it back."""
    checkpoint_iterations: int = 0
    checkpoint_time: float | None = None
    progress: Document | None = None
    """The driver's latest figures, which no checkpoint may hold yet."""
    result: str | None = None
    """The path of the last result."""
    outcome: str | None = None
    """That result's status."""
    error: str | None = None
    trips: int | None = None
    """Given for a job with many trips, which has no result or bound of its own."""
    answered: int = 0

    @property
    def abandoned(self) -> bool:
        if self.state not in ACTIVE:
            return False
        return time.time() - self.heartbeat > LEASE_SECONDS or (self.host == this_host() and not _lives(self.pid))

    def status(self, job_id: str) -> Record:
        """As `pierra status --json` prints it."""
        progress = self.progress if self.state == "running" else None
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
        }
        return Record(fields if self.trips is None else fields | {"trips": self.trips, "answered": self.answered})


def _gap(cost: float | None, bound: float | None) -> float | None:
    return None if cost is None or bound is None else relative_gap(cost, bound)


def _lives(pid: int) -> bool:
    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.AccessDenied:
        return True
    except psutil.NoSuchProcess:
        return bool(psutil.pid_exists(pid))  # /proc may hide other users' processes
