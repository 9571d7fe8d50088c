"""Python's `solve`, and the run that it shares with the command line."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.cluster.feed import passing_feed
from pierra_dist.errors import InputError
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Progress, Result
from pierra_dist.model.settings import Settings
from pierra_dist.search import engine
from pierra_dist.search.runtime import Callback, Runtime
from pierra_dist.store.temporary import TemporaryJournal

if TYPE_CHECKING:
    from distributed import Client


def solve(
    problem: Problem,
    *,
    client: "Client | None" = None,
    start: Any = None,
    callback: Callback | None = None,
    store: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Result:
    """The best solution found, with a certified bound. Any stop, Ctrl-C included, returns both.

    The SDP runs on the workers of `client`, or else in this process. `start` is a solution to bound and improve on.
    `callback` sees each `Progress`, and stops the run by returning a true value. With a `store` (by default
    PIERRA_STORE) the run is a job that can be resumed. The `settings`, such as `gap`, are listed in docs/python.md.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes a Problem, not {type(problem).__name__}")
    if client is not None and not hasattr(client, "scheduler_info"):
        raise InputError(f"client must be a distributed.Client, not {client!r}")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one Progress, not {callback!r}")
    chosen, store = Settings.from_options(settings), store or os.environ.get("PIERRA_STORE") or None
    cluster = ClusterChoice(workers=0) if client is None else ClusterChoice(client=client)
    with cluster, _first_interrupt() as stop:
        return run(problem, chosen, cluster=cluster, store=store, start=start, callback=callback, stop=stop)


def run(
    problem: Problem,
    settings: Settings,
    *,
    cluster: ClusterChoice,
    store: str | os.PathLike[str] | None = None,
    start: Any = None,
    callback: Callback | None = None,
    stop: threading.Event | None = None,
) -> Result:
    cancelled: Callable[[], bool] = bool if stop is None else stop.is_set
    if store is not None:
        from pierra_dist.cluster.running import run_here

        options = {"start": start, "callback": callback, "cancelled": cancelled}
        return run_here(problem, settings, cluster=cluster, store=store, **options)

    def report(progress: Progress) -> object:
        feed(progress)
        return callback is not None and callback(progress)

    with passing_feed(cluster, repr(problem.feasible)) as feed:
        runtime = Runtime(settings, cluster, TemporaryJournal(), report, cancelled)
        result = engine.run(problem, runtime, start=start)
        feed.finish(result)
    return result


@contextmanager
def _first_interrupt() -> Iterator[threading.Event]:
    """Turn one Ctrl-C into an event; a second raises KeyboardInterrupt. A program's own handler is left alone."""
    stop = threading.Event()
    in_main = threading.current_thread() is threading.main_thread()
    if not (in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield stop
        return

    def note(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
