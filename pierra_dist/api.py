"""Python's `solve`, and the run that it shares with the command line."""

import os
import signal
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.cluster.feed import passing_feed
from pierra_dist.errors import InputError
from pierra_dist.interrupts import stopping_on
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Progress, Result
from pierra_dist.model.settings import Settings
from pierra_dist.questions.question import Question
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
    own_handler = signal.getsignal(signal.SIGINT) is not signal.default_int_handler  # a program's is left alone
    with cluster, stopping_on(*([] if own_handler else [signal.SIGINT])) as stop:
        return run(problem, chosen, Question(start), cluster=cluster, store=store, callback=callback, cancelled=stop)


def run(
    problem: Problem,
    settings: Settings,
    question: Question,
    *,
    cluster: ClusterChoice,
    store: str | os.PathLike[str] | None = None,
    callback: Callback | None = None,
    cancelled: Callable[[], bool] = bool,
) -> Result:
    if store is not None:
        from pierra_dist.jobs.submission import run_here

        return run_here(
            problem, settings, question, cluster=cluster, store=store, callback=callback, cancelled=cancelled
        )

    def report(progress: Progress) -> object:
        feed(progress)
        return callback is not None and callback(progress)

    def solve_once(problem: Problem, settings: Settings, start: Any) -> Result:
        return engine.run(problem, Runtime(settings, cluster, TemporaryJournal(), report, cancelled), start=start)

    with passing_feed(cluster, repr(problem.feasible)) as feed:
        result = question.answer(problem, settings, solve_once)
        feed.finish(result)
    return result
