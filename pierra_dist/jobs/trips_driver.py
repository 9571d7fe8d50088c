"""The driver of a job that has many trips. Its checkpoint is the answers so far."""

import time
from collections.abc import Callable
from contextlib import closing

from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.cluster.feed import job_feed
from pierra_dist.jobs.trips import solve_trips
from pierra_dist.model.result import Result
from pierra_dist.model.settings import Settings
from pierra_dist.questions.deadline import probability_gap
from pierra_dist.store.trips import Answer, Stored, read_trips, stored_answers, write_answers
from pierra_dist.store.turns import Turn


def drive_trips(turn: Turn, cluster: ClusterChoice, memory: int | None, cancelled: Callable[[], bool]) -> None:
    def must_stop() -> bool:
        return turn.must_stop() or cancelled()

    with job_feed(cluster, turn), turn:
        job, settings = turn.job, Settings.from_options(turn.record.settings)
        trips, stored = read_trips(job), stored_answers(job)
        left = [trip for trip in range(len(trips)) if trip not in stored or _is_open(stored[trip], turn, settings)]
        answered, unsaved, saved = set(stored), dict[int, Answer](), time.monotonic()

        def save() -> None:
            nonlocal saved
            if unsaved:
                write_answers(turn, unsaved)
                answered.update(unsaved)
                turn.note_answers(len(answered))
                unsaved.clear()
            saved = time.monotonic()

        (network, question), todo = job.problem(memory), [trips[trip] for trip in left]
        answers = solve_trips(network, todo, settings, question, cluster=cluster, cancelled=must_stop)
        whole = 0
        try:
            with closing(answers):
                for trip, answer in zip(left, answers, strict=False):
                    if isinstance(answer, Result) and answer.status == "cancelled":
                        break
                    unsaved[trip], whole = answer, whole + 1
                    if time.monotonic() - saved >= settings.checkpoint_every:
                        save()
        finally:
            save()
        turn.require_alive()
        turn.end("done" if whole == len(left) else "cancelled", answered=len(answered))


def _is_open(stored: Stored, turn: Turn, settings: Settings) -> bool:
    """A resumed job takes up again the trips that are not within its gap."""
    answer = stored.answer
    if stored.request == turn.record.request:
        return False
    if not isinstance(answer, Result):
        return True
    gap = probability_gap(answer)
    return not settings.closes(answer.cost, answer.lower_bound) if gap is None else gap > settings.gap
