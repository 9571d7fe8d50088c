"""Many queries on one network, a task each. The network and its Σ go to the workers once."""

import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

from pierra_dist.cluster.checks import require_same_version
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.errors import PierraError
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Result
from pierra_dist.model.settings import Settings
from pierra_dist.questions.question import Question
from pierra_dist.questions.solver import Solver
from pierra_dist.sets.trips import Trip
from pierra_dist.store.trips import Answer
from pierra_dist.store.turns import describe

_IN_FLIGHT = 1000
_POLL_SECONDS = 0.02
_WORKER_POLL_SECONDS = 0.5
_MOST_RESENDS = 5


def solve_trips(
    network: Problem,
    trips: Sequence[Trip],
    settings: Settings,
    question: Question,
    *,
    cluster: ClusterChoice,
    cancelled: Callable[[], bool],
) -> Generator[Answer, None, None]:
    """An answer for each trip, in order, until `cancelled`. A trip that fails yields its error, and the rest go on.

    The results carry no certificates and no history.
    """
    work = _Work(network, settings, question.deadline)
    if (client := cluster.client if cluster.chosen else None) is None:
        answers = (work.answer(trip, cancelled) for trip in takewhile(lambda _: not cancelled(), trips))
    else:
        answers = _on_workers(client, work, trips, cancelled)
    with closing(answers):
        for answer in answers:
            yield question.tried(answer) if isinstance(answer, Result) else answer


@dataclass(frozen=True)
class _Work:
    """What all trips share."""

    network: Problem
    settings: Settings
    deadline: float | None

    def answer(self, trip: Trip, cancelled: Callable[[], bool]) -> Answer:
        try:
            solve = Solver(cancelled=cancelled)
            result = Question(deadline=self.deadline).answer(trip.on(self.network), self.settings, solve)
            return replace(result, certificate=None, history=[])
        except PierraError as error:
            return error.with_traceback(None)
        except Exception as error:
            return PierraError(describe(error))


def _answer_on_worker(work: _Work, trip: Trip) -> Answer:
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    # Dask cannot stop a task's thread, so the query looks for itself whether anyone still wants it.
    return work.answer(trip, lambda: task.state == "cancelled")


def _on_workers(
    client: Any, work: _Work, trips: Sequence[Trip], cancelled: Callable[[], bool]
) -> Generator[Answer, None, None]:
    answered = failures = 0
    while answered < len(trips) and not cancelled():
        try:
            if not client.nthreads():
                time.sleep(_WORKER_POLL_SECONDS)
                continue
            require_same_version(client)
            for answer in _stream(client, work, trips[answered:], cancelled):
                answered, failures = answered + 1, 0
                yield answer
        except (CancelledError, OSError) as error:  # every copy of the problem died with its worker
            failures += 1
            if client.status != "running" or failures > _MOST_RESENDS:
                raise PierraError(f"the cluster was lost after {answered} of {len(trips)} queries: {error}") from None


def _stream(
    client: Any, work: _Work, trips: Sequence[Trip], cancelled: Callable[[], bool]
) -> Generator[Answer, None, None]:
    from distributed import KilledWorker

    name = f"query-{uuid.uuid4().hex[:8]}"
    (shared,) = client.scatter([work], broadcast=True, hash=False)
    waiting: deque[Any] = deque()
    sent = 0
    try:
        while (waiting or sent < len(trips)) and not cancelled():
            while sent < len(trips) and len(waiting) < _IN_FLIGHT:
                waiting.append(client.submit(_answer_on_worker, shared, trips[sent], key=(name, sent), priority=-sent))
                sent += 1
            if not waiting[0].done():  # not result(timeout=...): a short timeout would also abort a slow transfer
                time.sleep(_POLL_SECONDS)
                continue
            try:
                answer = waiting[0].result()
            except KilledWorker:
                answer = PierraError("every worker that took this query died, perhaps for lack of memory")
            waiting.popleft()
            yield answer
    finally:
        with suppress(Exception):  # the cluster may be gone
            for future in [*waiting, shared]:
                future.release()
