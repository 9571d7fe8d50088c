"""What the scheduler remembers of each job, for the dashboard's page. The store, not this, is the truth."""

import logging
import time
from dataclasses import dataclass, field
from typing import Any

from distributed.diagnostics.plugin import SchedulerPlugin

from pierra_dist.cluster.feed import MOST_POINTS, TOPIC
from pierra_dist.store.status import LEASE_SECONDS

log = logging.getLogger(__name__)

_MOST_JOBS = 100


@dataclass
class Entry:
    name: str = ""
    reported_state: str = "queued"
    heard: float = 0.0
    checkpoint_time: float | None = None
    points: list[list[float]] = field(default_factory=list)
    """Seconds, iterations, cost, lower bound and arcs left."""

    @property
    def state(self) -> str:
        silent = self.reported_state == "running" and time.time() - self.heard > LEASE_SECONDS
        return "interrupted" if silent else self.reported_state

    def extend(self, points: list[list[float]]) -> None:
        for point in points:
            while self.points and self.points[-1][0] >= point[0]:
                self.points.pop()  # a driver that went back to a checkpoint tells that stretch again
            self.points.append(point)
        if len(self.points) > MOST_POINTS:
            step = 2 * (self.points[-1][0] - self.points[0][0]) / MOST_POINTS
            first_of_step = {int(point[0] / step): point for point in reversed(self.points[:-1])}
            self.points = [*reversed(first_of_step.values()), self.points[-1]]


class Board(SchedulerPlugin):
    name = "pierra-board"
    idempotent = True

    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}

    async def start(self, scheduler: Any) -> None:
        try:
            from pierra_dist.cluster.page import mount

            mount(scheduler, self)
        except Exception as error:  # the page rests on Dask's internals, and the jobs do not
            log.warning("the dashboard gets no Pierra page: %r", error)

    def log_event(self, topic: str, msg: Any) -> None:
        if topic != TOPIC:
            return
        entry = self.entries.setdefault(msg["job"], Entry())
        entry.name, entry.reported_state, entry.heard = msg["name"], msg["state"], time.time()
        if msg.get("checkpoint_age") is not None:
            entry.checkpoint_time = entry.heard - msg["checkpoint_age"]
        entry.extend(msg.get("points", []))
        if len(self.entries) > _MOST_JOBS:
            del self.entries[min(self.entries, key=lambda job: self.entries[job].heard)]


def add_page(client: Any) -> None:
    client.register_plugin(Board())


def dask_setup(scheduler: Any) -> None:
    """With `dask scheduler --preload pierra_dist.cluster.board`, the page is there before the first job."""
    scheduler.add_plugin(Board(), idempotent=True)
