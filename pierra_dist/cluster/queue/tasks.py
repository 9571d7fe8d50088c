"""A job's Dask task, as the queue handles it. All that the queue needs of the scheduler's internals is here.

A waiting task asks for a resource that no worker has, so Dask keeps it in the state `no-worker`. To start it, the queue
swaps that demand for the name of a worker.
"""

import pickle
import time
from typing import Any

from dask.task_spec import DataNode, Task
from distributed import KilledWorker

from pierra_dist.store.base.places import without_secrets
from pierra_dist.support.phrases import counted

_OWNER = "fire-and-forget"
"""Dask's name for the client that wants a task until it has run, and then forgets it."""
_PRIORITY = (-(10**6), 0, 0)
"""An admitted driver goes before all other tasks. That delays none of them, because it secedes at once."""


class JobTask:
    def __init__(self, scheduler: Any, key: Any, work: bytes) -> None:
        """Create the waiting task, as `Client.submit` would, but at once and without a second message."""
        self._scheduler, self.key = scheduler, key
        self._state = scheduler.new_task(key, Task(key, _perform, DataNode(None, work)), "released")
        self._state.priority = _PRIORITY
        self.hold()
        scheduler.client_desires_keys([key], _OWNER)
        if (spans := scheduler.extensions.get("spans")) is not None:  # A task without a span would kill its worker.
            spans.observe_tasks([self._state], span_metadata=None, code=())
        news = {"tasks": [key], "keys": {key}, "annotations": {}, "priority": {key: _PRIORITY}, "stimulus_id": _now()}
        for plugin in list(scheduler.plugins.values()):
            plugin.update_graph(scheduler, client=_OWNER, **news)
        scheduler.transitions({key: "waiting"}, _now())

    def hold(self) -> None:
        self._state.worker_restrictions, self._state.resource_restrictions = None, {"pierra-admission": 1}

    def start_on(self, worker: str) -> None:
        self._state.worker_restrictions, self._state.resource_restrictions = {worker}, None
        self._scheduler.transitions({self.key: "processing"}, _now())

    def take_back(self) -> None:
        self._scheduler.transitions({self.key: "released"}, _now())

    def drop(self) -> None:
        self._scheduler.client_releases_keys([self.key], _OWNER)

    def pardon(self) -> None:
        """Forget the workers that have died under it. After a few of those, Dask would give the task up."""
        self._state.suspicious = 0

    @property
    def is_sent(self) -> bool:
        return self._state.processing_on is not None

    @property
    def has_begun(self) -> bool:
        """Whether the driver is running. It secedes from Dask's thread pool first of all, which its worker reports."""
        return self.is_sent and self._state in self._state.processing_on.long_running

    def cause_of_failure(self) -> str:
        error = pickle.loads(self._state.exception) if isinstance(self._state.exception, bytes) else None
        if isinstance(error, KilledWorker):
            return (
                f"{counted(error.allowed_failures + 1, 'worker')} died while running it, with no checkpoint in "
                f"between, perhaps for lack of memory; the last was {error.last_worker.address}"
            )
        return without_secrets(f"its driver stopped with {self._state.exception_text}")


def _perform(work: bytes) -> None:
    """Run the pickled driver. The scheduler handles only the bytes, and so need not import the solver."""
    pickle.loads(work)()


def _now() -> str:
    return f"pierra-queue-{time.time()}"
