"""Many queries on one network, a task each. The network and its Σ go to the workers once."""

import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.problem import Problem
from pierra_dist.model.settings import Settings
from pierra_dist.search import engine
from pierra_dist.search.runtime import Runtime
from pierra_dist.sets.routes import Routes
from pierra_dist.store.answers import Answer
from pierra_dist.store.turns import describe

Pair = tuple[Hashable, Hashable, float | None]
"""A source, a target, and an Ω other than the problem's."""

_IN_FLIGHT = 1000
_POLL_SECONDS = 0.02
_WORKER_POLL_SECONDS = 0.5
_MOST_RESENDS = 5


def solve_pairs(
    problem: Problem,
    pairs: Sequence[Pair],
    settings: Settings,
    *,
    cluster: ClusterChoice,
    cancelled: Callable[[], bool],
) -> Generator[Answer, None, None]:
    """An answer for each pair, in order, until `cancelled`. A query that fails yields its error, and the rest go on.

    The results carry no certificates.
    """
    client = cluster.client if cluster.chosen else None
    if client is not None:
        yield from _on_workers(client, problem, pairs, settings, cancelled)
        return
    for pair in pairs:
        if cancelled():
            return
        yield _answer(problem, pair, settings, cancelled)


def _answer(problem: Problem, pair: Pair, settings: Settings, cancelled: Callable[[], bool]) -> Answer:
    source, target, omega = pair
    try:
        if not isinstance(problem.feasible, Routes):
            raise InputError("pairs of nodes make sense only for routes")
        costs = problem.uncertainty if omega is None else problem.uncertainty.with_omega(omega)
        trip = Problem(problem.feasible.between(source, target), costs)
        return replace(engine.run(trip, Runtime(settings, cancelled=cancelled)), certificate=None)
    except PierraError as error:
        return error.with_traceback(None)
    except Exception as error:
        return PierraError(describe(error))


def _answer_on_worker(problem: Problem, pair: Pair, settings: Settings) -> Answer:
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    # Dask cannot stop a task's thread, so the query looks for itself whether anyone still wants it.
    return _answer(problem, pair, settings, lambda: task.state == "cancelled")


def _on_workers(
    client: Any, problem: Problem, pairs: Sequence[Pair], settings: Settings, cancelled: Callable[[], bool]
) -> Iterator[Answer]:
    from pierra_dist.cluster.checks import require_same_version

    answered = failures = 0
    while answered < len(pairs) and not cancelled():
        try:
            if not client.nthreads():
                time.sleep(_WORKER_POLL_SECONDS)
                continue
            require_same_version(client)
            for answer in _stream(client, problem, pairs[answered:], settings, cancelled):
                answered, failures = answered + 1, 0
                yield answer
        except (CancelledError, OSError) as error:  # every copy of the problem died with its worker
            failures += 1
            if client.status != "running" or failures > _MOST_RESENDS:
                raise PierraError(f"the cluster was lost after {answered} of {len(pairs)} queries: {error}") from None


def _stream(
    client: Any, problem: Problem, pairs: Sequence[Pair], settings: Settings, cancelled: Callable[[], bool]
) -> Iterator[Answer]:
    from distributed import KilledWorker

    name = f"query-{uuid.uuid4().hex[:8]}"
    (shared,) = client.scatter([problem], broadcast=True, hash=False)
    waiting: deque[Any] = deque()
    sent = 0
    try:
        while (waiting or sent < len(pairs)) and not cancelled():
            while sent < len(pairs) and len(waiting) < _IN_FLIGHT:
                task = (_answer_on_worker, shared, pairs[sent], settings)
                waiting.append(client.submit(*task, key=(name, sent), priority=-sent))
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
