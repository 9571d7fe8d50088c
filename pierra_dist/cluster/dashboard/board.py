"""A scheduler plug-in that remembers recent runs for the dashboard's page. No job depends on it."""

import logging
import time
from typing import Any

from distributed.diagnostics.plugin import SchedulerPlugin

from pierra_dist.cluster.dashboard.entries import TOPIC, Entry

log = logging.getLogger(__name__)

_MOST_JOBS = 100


class Board(SchedulerPlugin):
    name = "pierra-board"
    idempotent = True

    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}

    async def start(self, scheduler: Any) -> None:
        try:
            from pierra_dist.cluster.dashboard.page import mount

            mount(scheduler, self.entries)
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
