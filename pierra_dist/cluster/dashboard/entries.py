"""What the dashboard knows of each run. The feed and the queue send it, the board keeps it, and the page shows it."""

import math
import secrets
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pierra_dist.model.result import relative_gap
from pierra_dist.store.status import ACTIVE, LEASE_SECONDS
from pierra_dist.support.arrays import Document

TOPIC = "pierra"
"""The topic of the Dask events about runs. Each has the key `job`, and may have `points` and any of FACTS."""
FACTS = (
    *("name", "state", "outcome", "error", "tags", "priority", "waiting_for", "workers", "seconds", "memory"),
    *("iterations", "cost", "lower_bound", "checkpoint_age", "trips", "answered"),
)
"""The keys of a job's status that the page shows."""
POINT = ("seconds", "iterations", "subproblems", "cost", "lower_bound", "arcs_left", "primal", "residual", "estimate")
"""The numbers in a point of a run's curves, in the order of a checkpoint's history. The last three may be missing."""
MOST_POINTS = 600
_POINTS_KEPT = 150
"""A run that has ended keeps only this many points, because the scheduler remembers thousands of runs."""
_MOST_ENTRIES, _FORGOTTEN_AT_ONCE = 5_000, 500


class Entry:
    def __init__(self, job: str, arrival: int) -> None:
        self.arrival = self.change = arrival
        """The numbers of the first and the latest change to it."""
        self.facts: Document = {"job": job, "name": "", "state": "queued"}
        self.points = np.zeros((0, len(POINT)))
        self.heard = 0.0
        self.checkpoint_time: float | None = None

    @property
    def is_active(self) -> bool:
        return self.facts["state"] in ACTIVE

    @property
    def has_fallen_silent(self) -> bool:
        return self.facts["state"] == "running" and time.time() - self.heard > LEASE_SECONDS

    def merge(self, event: Mapping[str, Any]) -> None:
        self.facts |= {key: event[key] for key in FACTS if key in event}
        self.heard = time.time()
        if event.get("checkpoint_age") is not None:
            self.checkpoint_time = self.heard - event["checkpoint_age"]
        self._extend(event.get("points", ()))
        self._thin(MOST_POINTS if self.is_active else _POINTS_KEPT)

    def status(self) -> Document:
        """The facts with the latest figures. While a job runs, its curves are ahead of its checkpoints."""
        status = dict(self.facts)
        if len(self.points):
            latest = dict(zip(POINT, self.points[-1].tolist(), strict=True))
            for key in ("seconds", "iterations", "cost", "lower_bound"):
                if key not in status or (status["state"] == "running" and key != "seconds"):
                    status[key] = latest[key]
        cost, bound = status.get("cost"), status.get("lower_bound")
        return status | {"gap": None if cost is None or bound is None else relative_gap(cost, bound)}

    def _extend(self, points: Sequence[Sequence[float]]) -> None:
        if len(points):
            added = [[*point, *[math.nan] * len(POINT)][: len(POINT)] for point in points]
            joined = np.vstack([self.points, added])
            # A driver that went back to a checkpoint reports that stretch again, and the later report counts.
            earliest_after = np.minimum.accumulate(joined[:0:-1, 0])[::-1]
            self.points = joined[np.append(joined[:-1, 0] < earliest_after, True)]

    def _thin(self, most: int) -> None:
        """Keep the last point, and the first of each equal stretch of time."""
        if len(self.points) > most:
            seconds = self.points[:, 0]
            firsts = np.searchsorted(seconds, np.linspace(seconds[0], seconds[-1], most // 2, endpoint=False))
            self.points = self.points[np.union1d(firsts, [len(seconds) - 1])]


class Ledger:
    """The entries of one scheduler. Changes are numbered, so that a browser can ask for those that it has not seen."""

    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}
        self.changes = 0
        self.edition = secrets.token_hex(4)
        """A token that changes when entries are dropped. A browser with another token must fetch them all again."""

    def note(self, event: Mapping[str, Any]) -> None:
        if (job := event["job"]) not in self.entries:
            if len(self.entries) >= _MOST_ENTRIES and len(self.entries) % _FORGOTTEN_AT_ONCE == 0:
                self._forget()
            self.entries[job] = Entry(job, arrival=self.changes)
        self.changes += 1
        self.entries[job].merge(event)
        self.entries[job].change = self.changes

    def changed_since(self, change: int) -> list[Entry]:
        for job in [job for job, entry in self.entries.items() if entry.has_fallen_silent]:
            self.note({"job": job, "state": "interrupted"})
        return [entry for entry in self.entries.values() if entry.change > change]

    def _forget(self) -> None:
        """Drop the runs that ended or fell silent longest ago. The store still has those that were jobs."""
        over = [job for job, entry in self.entries.items() if not entry.is_active or entry.has_fallen_silent]
        excess = len(self.entries) - _MOST_ENTRIES + _FORGOTTEN_AT_ONCE
        for job in sorted(over, key=lambda job: self.entries[job].change)[:excess]:
            del self.entries[job]
        self.edition = secrets.token_hex(4)
