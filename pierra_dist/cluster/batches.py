"""Many trips on a cluster. The network goes to the workers once, and the trips follow in batches."""

import asyncio
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, wait
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from itertools import count, islice
from typing import Any

from distributed import KilledWorker, get_worker

from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.cluster.queue.admission import Need
from pierra_dist.cluster.queue.calls import ClusterLost, ask, within_limit
from pierra_dist.errors import PierraError
from pierra_dist.parallel.crew import Abandoned
from pierra_dist.questions.survey import Answer, Survey
from pierra_dist.sets.routes.trip_list import Trip

_BATCH_SECONDS = 0.3
"""The target time for a batch: long beside a task's overhead, yet short enough to lose or to wait for."""
_LARGEST_BATCH = 500
_RUNNING_PER_THREAD = 2
"""One batch runs, and the next is ready."""
_HELD_PER_THREAD = 16
"""Answers are yielded in order. This many batches may pile up behind a slow one, which bounds the memory."""
_POLL_SECONDS = 0.2
_ROSTER_SECONDS = 1.0
_MOST_ATTEMPTS = 3

Digest = Callable[[Answer], Any]
"""Reduces an answer to what the caller needs. It runs on the worker, so that the caller can keep up with many."""


def answers_from_workers(
    cluster: ClusterChoice,
    survey: Survey,
    digest: Digest,
    trips: Iterable[Trip],
    total: int,
    cancelled: Callable[[], bool],
) -> Generator[tuple[Trip, Any], None, None]:
    """Yield `total` trips in their order, each with the digest of its answer.

    Workers may die, freeze or join at any time. While there is none, this waits for one.
    """
    backlog, failures = _Backlog(iter(trips), total), 0
    while backlog.size and not cancelled():
        try:
            with closing(_Stream(cluster, survey, digest, backlog, cancelled)) as stream:
                # After a failure the next trip runs alone, so that we learn whether it is what kills the workers.
                for answered in stream.answers(first_alone=failures > 0):
                    failures = 0
                    yield answered
        except Abandoned:
            return
        except (CancelledError, KilledWorker, OSError) as error:
            try:
                ask(cluster.client, "workers")
            except ClusterLost as loss:
                raise ClusterLost(f"{loss}, with {backlog.size:,} trips left") from None
            failures += 1
            if failures > _MOST_ATTEMPTS and backlog.returned:
                failures = 1
                (trip,) = backlog.take(1)
                complaint = "every worker that took this trip died, perhaps for lack of memory"
                yield trip, digest(Answer(trip, error=PierraError(complaint)))
            elif failures > _MOST_ATTEMPTS:
                raise PierraError(f"the network could not be sent to the workers: {error}") from None


class _Backlog:
    """The trips that no worker has, in their order."""

    def __init__(self, trips: Iterator[Trip], size: int) -> None:
        self._trips, self.size = trips, size
        self.returned: deque[Trip] = deque()

    def take(self, wanted: int) -> list[Trip]:
        taken = [self.returned.popleft() for _ in range(min(wanted, len(self.returned)))]
        taken += islice(self._trips, wanted - len(taken))
        self.size -= len(taken)
        return taken

    def give_back(self, trips: list[Trip]) -> None:
        self.returned.extendleft(reversed(trips))
        self.size += len(trips)


@dataclass(eq=False)
class _Batch:
    trips: list[Trip]
    worker: str
    future: Any
    answers: list[Any] | None = None


class _Stream:
    """The batches that are under way. If it fails or is closed, their trips go back to the backlog."""

    def __init__(
        self, cluster: ClusterChoice, survey: Survey, digest: Digest, backlog: _Backlog, cancelled: Callable[[], bool]
    ) -> None:
        self._client: Any = cluster.client
        self._booking, self._cancelled = cluster.booking(), cancelled
        self._survey, self._digest, self._backlog = survey, digest, backlog
        self._booking.keep_for(self)
        self._name, self._numbers = f"trips-{uuid.uuid4().hex[:8]}", count()
        self._scattered: Any = None
        self._used: set[str] = set()
        self._batches: deque[_Batch] = deque()
        self._batch_size = 1
        self._news = threading.Event()
        self._threads: dict[str, int] = {}
        self._threads_time = -_ROSTER_SECONDS

    def answers(self, first_alone: bool) -> Iterator[tuple[Trip, Any]]:
        while (self._batches or self._backlog.size) and not self._cancelled():
            self._news.clear()
            self._collect()
            self._send(first_alone)
            if self._batches and self._batches[0].answers is not None:
                first_alone, batch = False, self._batches.popleft()
                yield from zip(batch.trips, batch.answers or (), strict=True)
            else:
                self._news.wait(_POLL_SECONDS)

    def close(self) -> None:
        self._backlog.give_back([trip for batch in self._batches for trip in batch.trips])
        for future in filter(None, [*(batch.future for batch in self._batches), self._scattered]):
            with suppress(Exception):  # the cluster may be gone
                future.release()

    def _collect(self) -> None:
        """Fetch what is finished at once, so that no worker's death can cost it."""
        for batch in self._batches:
            if batch.answers is None and batch.future.done():
                batch.answers, seconds = within_limit(self._client, partial(self._client.gather, batch.future))
                batch.future.release()
                fitting = int(len(batch.trips) * _BATCH_SECONDS / max(seconds, 1e-6))
                self._batch_size = max(min(fitting, 4 * len(batch.trips), _LARGEST_BATCH), 1)

    def _send(self, alone: bool) -> None:
        threads = self._roster()
        running = Counter(batch.worker for batch in self._batches if batch.answers is None)
        most_held = 1 if alone else _HELD_PER_THREAD * sum(threads.values())
        while threads and self._backlog.size and len(self._batches) < most_held:
            worker = min(threads, key=lambda address: running[address] / threads[address])
            if running[worker] >= _RUNNING_PER_THREAD * threads[worker]:
                return
            running[worker] += 1
            # Batches shrink towards the end, so that the workers finish together.
            fair_share = self._backlog.size // (2 * sum(threads.values())) + 1
            self._submit(min(self._batch_size, fair_share), worker)

    def _submit(self, size: int, worker: str) -> None:
        self._used.add(worker)
        if self._scattered is None:
            self._scattered = self._scatter(worker)
        self._batches.append(batch := _Batch(self._backlog.take(size), worker, None))
        number = next(self._numbers)
        # The batch is pinned to its worker. Otherwise Dask may move it to a frozen one, which looks idle.
        placement = {"workers": [worker], "priority": -number}
        batch.future = self._client.submit(
            _answer, self._scattered, _Order(batch.trips, self._digest), key=(self._name, number), **placement
        )
        batch.future.add_done_callback(lambda _: self._news.set())

    def _scatter(self, worker: str) -> Any:
        """Send the survey to a worker. A large one takes long, so there is no time limit, but the worker is watched."""

        async def send() -> Any:
            return await self._client.scatter([self._survey], workers=[worker], hash=False, timeout=1)

        sending = asyncio.run_coroutine_threadsafe(send(), self._client.loop.asyncio_loop)
        try:
            while not wait([sending], _ROSTER_SECONDS).done:
                if self._cancelled():
                    raise Abandoned
                self._call_the_roll()
            return sending.result()[0]
        except KeyError:
            raise ConnectionError(f"the worker {worker} is gone") from None
        finally:
            sending.cancel()

    def _call_the_roll(self) -> None:
        """Raise if any worker in use is lost. Even an idle one counts, since others may fetch the network from it."""
        for worker in self._used - ask(self._client, "workers").keys():
            raise ConnectionError(f"the worker {worker} is gone, frozen, or paused for lack of memory")

    def _roster(self) -> dict[str, int]:
        """The threads that the queue gives this run on each worker."""
        if time.monotonic() - self._threads_time > _ROSTER_SECONDS:
            self._call_the_roll()
            need = Need(members=max(self._backlog.size + len(self._batches), 1))
            self._threads, self._threads_time = Counter(self._booking.claim(need, self._cancelled)), time.monotonic()
        return self._threads


@dataclass(frozen=True)
class _Order:
    """A batch as its worker gets it. The class hides the list from Dask, which would search each trip for tasks."""

    trips: list[Trip]
    digest: Digest


def _answer(survey: Survey, order: _Order) -> tuple[list[Any], float]:
    """Runs on a worker. Returns the digests of a batch's answers, and the seconds that they took."""
    worker, began = get_worker(), time.monotonic()
    task = worker.state.tasks[worker.get_current_task()]
    unwanted = False

    def cancelled() -> bool:
        # Dask cannot stop a task's thread, so the task looks for itself whether anyone still wants it.
        nonlocal unwanted
        unwanted = unwanted or task.state == "cancelled"
        return unwanted

    answers = [order.digest(survey.answer(trip, cancelled)) for trip in order.trips if not cancelled()]
    if unwanted:
        raise CancelledError  # Dask may want the task again by now, and must not get half of it
    return answers, time.monotonic() - began
