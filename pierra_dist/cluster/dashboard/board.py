"""A scheduler plug-in that remembers recent runs for the dashboard's page. No job depends on it."""

import logging
import math
import time
from typing import Any
from weakref import WeakKeyDictionary

from distributed.diagnostics.plugin import SchedulerPlugin

from pierra_dist.cluster.dashboard.entries import TOPIC, Ledger

log = logging.getLogger(__name__)

_REGISTER_SECONDS = 60.0
"""A client registers the plug-in again after this long, in case its scheduler has been restarted."""
_registered: WeakKeyDictionary[Any, float] = WeakKeyDictionary()


class Board(SchedulerPlugin):
    name = "pierra-board"
    idempotent = True

    def __init__(self) -> None:
        self.ledger = Ledger()

    async def start(self, scheduler: Any) -> None:
        try:
            from pierra_dist.cluster.dashboard.page import mount

            mount(scheduler, self.ledger)
        except Exception as error:  # the page rests on Dask's internals, and the jobs do not
            log.warning("the dashboard gets no Pierra page: %r", error)

    def log_event(self, topic: str, msg: Any) -> None:
        if topic == TOPIC:
            self.ledger.note(msg)


def add_page(client: Any) -> None:
    if time.monotonic() - _registered.get(client, -math.inf) > _REGISTER_SECONDS:
        client.register_plugin(Board())
        _registered[client] = time.monotonic()


def dask_setup(scheduler: Any) -> None:
    """With `dask scheduler --preload pierra_dist.cluster.board`, the page is there before the first job."""
    scheduler.add_plugin(Board(), idempotent=True)
