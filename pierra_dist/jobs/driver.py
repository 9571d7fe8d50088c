"""The driver: the one process at a time that runs a stored job, from its newest whole checkpoint."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.cluster.feed import job_feed
from pierra_dist.errors import PierraError
from pierra_dist.jobs.trips_driver import drive_trips
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Progress, Record, Result
from pierra_dist.model.settings import Settings
from pierra_dist.questions.deadline import Memory
from pierra_dist.questions.question import Question
from pierra_dist.search import engine
from pierra_dist.search.runtime import Callback, Runtime
from pierra_dist.store.journal import StoreJournal
from pierra_dist.store.results import earlier_result
from pierra_dist.store.turns import Turn


def drive(
    turn: Turn,
    cluster: ClusterChoice,
    *,
    memory: int | None = None,
    callback: Callback | None = None,
    cancelled: Callable[[], bool] = bool,
) -> None:
    """Run a job of either kind to its end, which the store then holds. `memory` is this process's limit."""
    if turn.record.trips is None:
        drive_one(turn, cluster, lambda: turn.job.problem(memory), callback, cancelled)
    else:
        drive_trips(turn, cluster, memory, cancelled)


def drive_one(
    turn: Turn,
    cluster: ClusterChoice,
    load: Callable[[], tuple[Problem, Question]],
    callback: Callback | None,
    cancelled: Callable[[], bool],
    spent: float = 0.0,
) -> Result:
    """`spent` are the seconds that the caller has used of the time limit."""
    journal = StoreJournal(turn)

    def report(progress: Progress) -> object:
        turn.note_progress(progress)
        feed(progress)
        return callback is not None and callback(progress)

    def stopped() -> bool:
        return turn.must_stop() or cancelled()

    def solve(problem: Problem, settings: Settings, start: Any) -> Result:
        runtime = Runtime(settings, cluster, journal, report, stopped, lasting=True, notes=memory.notes())
        return engine.run(problem, runtime, unused.pop() if unused else None, start)

    with job_feed(cluster, turn) as feed, turn:
        unused = [state := journal.latest()]  # only the first of a deadline's solves goes on from it
        if state is not None:
            feed.replay(state["history"][:])
        try:
            problem, question = load()
            memory = Memory() if question.deadline is None else Memory.of(problem, state, earlier_result(turn))
            settings = Settings.from_options(turn.record.settings)
            result = question.answer(problem, settings.after(spent), solve, memory)
        except Exception:
            with suppress(PierraError):
                journal.tidy()
            raise
        result = replace(result, job=turn.job.id, settings=Record(result.settings, time_limit=settings.time_limit))
        turn.require_alive()
        journal.finish(result)
        feed.finish(result)
    return result
