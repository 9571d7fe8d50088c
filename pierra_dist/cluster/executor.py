"""An Executor on a Dask cluster. Tasks pile up until a value is fetched, and then go out as one graph."""

import itertools
import time
import uuid
import weakref
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, List, Task, TaskRef
from distributed import Client, Future, KilledWorker

from pierra_dist.errors import PierraError
from pierra_dist.sdp.blocks import Abandoned, Handle, WorkLost

_WORKER_WAIT = 600.0
_ROSTER_LIFE = 1.0
_POLL_SECONDS = 0.01


@dataclass(eq=False)
class _Promise:
    """A task's value. While it is referred to, the cluster keeps that value."""

    key: tuple[str, int, int]
    future: "Future[Any] | None" = None


class DaskExecutor:
    def __init__(self, client: Client) -> None:
        self.client = client
        self.stopped: Callable[[], object] | None = None
        self._token, self._numbers = uuid.uuid4().hex[:8], itertools.count()
        self._tasks: list[tuple[Task, int | None]] = []
        self._unsent: weakref.WeakSet[_Promise] = weakref.WeakSet()
        self._inputs: list[Future[Any]] = []
        self._roster: list[str] = []
        self._roster_time = 0.0

    @property
    def width(self) -> int:
        return len(self._slots())

    def task(self, name: str, function: Callable[..., Any], *arguments: Any, block: int | None = None) -> Handle:
        # The dashboard shows a tuple key by the part before its token.
        promise = _Promise((f"{name}-{self._token}", next(self._numbers), block or 0))
        self._tasks.append((Task(promise.key, function, *map(self._argument, arguments)), block))
        self._unsent.add(promise)
        return promise

    def share(self, value: Any, block: int | None = None) -> Handle:
        key = f"shared-{self._token}{next(self._numbers):08x}"
        try:
            future = self.client.scatter({key: value}, workers=[self._worker(block or 0)], hash=False, timeout=10)[key]
        except (OSError, TimeoutError, KeyError) as error:
            raise self._lost(error) from error
        return future

    def fetch(self, *handles: Handle) -> list[Any]:
        try:
            self._send()
            futures: list[Any] = [handle.future if isinstance(handle, _Promise) else handle for handle in handles]
            while self.stopped is not None and any(future.status == "pending" for future in futures):
                if self.stopped():
                    raise Abandoned  # Dask drops the tasks as their futures go
                if self.client.status != "running":
                    break
                time.sleep(_POLL_SECONDS)
            return list(self.client.gather(futures))
        except (CancelledError, KilledWorker) as error:
            raise self._lost(error) from error

    def _send(self) -> None:
        if not self._tasks:
            return
        tasks, promises, inputs = self._tasks, list(self._unsent), self._inputs
        self._tasks, self._unsent, self._inputs = [], weakref.WeakSet(), []
        by_worker: dict[str, dict[Any, Task]] = defaultdict(dict)
        for task, block in tasks:
            by_worker["" if block is None else self._worker(block)][task.key] = task
        # A loose restriction: a strict one would hang if its worker died.
        layers = {
            f"pierra-{worker}": MaterializedLayer(
                graph, {"workers": [worker], "allow_other_workers": True} if worker else None
            )
            for worker, graph in by_worker.items()
        }
        graph = HighLevelGraph(layers, {name: set() for name in layers})
        futures = self.client.get(graph, [promise.key for promise in promises], sync=False)
        for promise, future in zip(promises, futures, strict=True):
            promise.future = future
        del inputs  # the scheduler now knows that the new tasks need them

    def _argument(self, value: Any) -> Any:
        if isinstance(value, list):
            return List(*map(self._argument, value))
        if isinstance(value, _Promise) and value.future is None:
            return TaskRef(value.key)
        if isinstance(value, _Promise | Future):
            future = value.future if isinstance(value, _Promise) else value
            assert future is not None
            self._inputs.append(future)
            return TaskRef(future.key)
        return DataNode(None, value)

    def _worker(self, block: int) -> str:
        slots = self._slots()
        return slots[block % len(slots)]

    def _slots(self) -> list[str]:
        """A worker's address for each of its threads. Those that came first keep their places, and so their blocks."""
        deadline = time.monotonic() + _WORKER_WAIT
        while not self._roster or time.monotonic() - self._roster_time > _ROSTER_LIFE:
            threads = self.client.nthreads()
            known = [worker for worker in self._roster if worker in threads]
            # In an order of its own, so that jobs of one block do not all pick the same worker.
            fresh = sorted(threads.keys() - set(known), key=lambda worker: hash((self._token, worker)))
            most = max(threads.values(), default=0)
            self._roster = known + [worker for turn in range(most) for worker in fresh if turn < threads[worker]]
            self._roster_time = time.monotonic()
            if not self._roster:
                if time.monotonic() > deadline:
                    raise PierraError(f"the cluster has had no workers for {_WORKER_WAIT:.0f} s; start some")
                time.sleep(0.2)
        return self._roster

    def _lost(self, error: BaseException) -> Exception:
        self._tasks, self._unsent, self._inputs, self._roster_time = [], weakref.WeakSet(), [], 0.0
        if self.client.status != "running":
            return PierraError("the connection to the scheduler was lost")
        return WorkLost(str(error))
