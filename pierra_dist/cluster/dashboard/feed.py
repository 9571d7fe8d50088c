"""Send a run's progress to the dashboard's page. A thread does the sending, so that it never holds up the run."""

import logging
import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, Self

from pierra_dist.cluster.dashboard.entries import FACTS, MOST_POINTS, TOPIC
from pierra_dist.model.result import Progress, Result
from pierra_dist.store.leases import Turn
from pierra_dist.support.arrays import Document, Matrix

log = logging.getLogger(__name__)

_SEND_SECONDS = 0.5
"""The time between two events, and before the first. A shorter run costs the scheduler only one."""
_LAST_WORD_SECONDS = 2.0


class Feed:
    """Sends each Progress that it is called with. As a context manager it also tells the page how the run ended."""

    def __init__(self, client: Callable[[], Any], job: str, name: str, details: Callable[[], Document] = dict) -> None:
        """`client` gives the Dask client once there is one. `details` gives what else the page should know."""
        self._client, self._details = client, details
        self._header: Document = {"job": job, "name": name, "state": "running"}
        self._points: deque[list[float]] = deque(maxlen=MOST_POINTS)
        self._looked = -_SEND_SECONDS
        self._over = threading.Event()
        self._sender: threading.Thread | None = None

    def __enter__(self) -> Self:
        self._start_sending()
        return self

    def __call__(self, progress: Progress) -> None:
        self._add(progress)
        if self._sender is None and time.monotonic() - self._looked >= _SEND_SECONDS:
            self._looked = time.monotonic()
            self._start_sending()

    def replay(self, history: Matrix) -> None:
        """Show what came before this run. `history` is a checkpoint's: a row for each Progress."""
        self._points.extend(history[:: len(history) // MOST_POINTS + 1].tolist())

    def finish(self, result: Result) -> None:
        self._header["state"] = "cancelled" if result.status == "cancelled" else "done"
        self._header |= {"outcome": result.status, "cost": result.cost, "lower_bound": result.lower_bound}
        if result.history:
            self._add(result.history[-1])

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._header["state"] == "running":
            self._header |= {"state": "done"} if error is None else {"state": "failed", "error": str(error)}
        self._over.set()
        if self._sender is None:
            self._start_sending()
        if self._sender is not None:
            self._sender.join(_LAST_WORD_SECONDS)

    def _add(self, moment: Progress) -> None:
        self._points.append([math.nan if figure is None else float(figure) for figure in vars(moment).values()])

    def _start_sending(self) -> None:
        if (client := self._client()) is not None:
            self._sender = threading.Thread(target=self._send, args=(client,), name="pierra-feed", daemon=True)
            self._sender.start()

    def _send(self, client: Any) -> None:
        from pierra_dist.cluster.dashboard.board import add_page

        try:
            add_page(client)
            while True:
                last = self._over.wait(_SEND_SECONDS)
                points = [self._points.popleft() for _ in range(len(self._points))]
                client.log_event(TOPIC, self._header | self._details() | {"points": points})
                if last:
                    return
        except Exception as error:  # whatever goes wrong, lose the page and not the job
            log.debug("the dashboard does not show this run: %r", error)


def job_feed(client: Callable[[], Any], turn: Turn) -> Feed:
    def details() -> Document:
        status = turn.record.status(turn.job.id)
        facts = {key: status[key] for key in FACTS if key in status}
        return facts | {"tags": dict(facts.get("tags", {}))}  # Dask sends only a plain dict as it is

    return Feed(client, turn.job.id, turn.record.name, details)


def passing_feed(client: Callable[[], Any], name: str) -> Feed:
    """The feed of a run that is not stored as a job."""
    return Feed(client, f"solve-{secrets.token_hex(4)}", name)
