"""The loop over many trips, in this process or on workers. In a job, the answers so far serve as the checkpoint."""

import time
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import replace
from itertools import compress
from typing import TypeVar

import numpy as np

from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.errors import InputError
from pierra_dist.model.settings import Settings
from pierra_dist.questions.deadline import probability_gap
from pierra_dist.questions.survey import Answer, Survey
from pierra_dist.sets.routes.trip_list import Trip, Trips
from pierra_dist.store.answers import pack, stored_answers, write_answers
from pierra_dist.store.leases import Turn
from pierra_dist.support.arrays import Mask

_MOST_UNSAVED = 1000
"""A checkpoint is also due after this many answers, which bounds both the memory and what a crash can cost."""

Digested = TypeVar("Digested")


def answer_trips(
    survey: Survey, trips: Trips, cluster: ClusterChoice, cancelled: Callable[[], bool], with_proofs: bool
) -> Generator[Answer, None, None]:
    """Yield the answer to each trip, and store none. The certificates from workers lack what all trips share."""
    digest = Answer.with_small_proof if with_proofs else _without_proof
    if not cluster.has_workers:
        digest = _unchanged
    with closing(_digests(survey, digest, trips, len(trips), cluster, cancelled)) as answers:
        yield from (answer for _, answer in answers)


def _digests(
    survey: Survey,
    digest: Callable[[Answer], Digested],
    trips: Iterable[Trip],
    total: int,
    cluster: ClusterChoice,
    cancelled: Callable[[], bool],
) -> Generator[tuple[Trip, Digested], None, None]:
    """Yield each trip with what `digest` makes of its answer. On a cluster, `digest` runs on the worker."""
    if cluster.has_workers:
        from pierra_dist.cluster.batches import answers_from_workers

        yield from answers_from_workers(cluster, survey, digest, trips, total, cancelled)
        return
    for trip in trips:
        if cancelled():
            return
        yield trip, digest(survey.answer(trip, cancelled))


def _unchanged(answer: Answer) -> Answer:
    return answer


def _without_proof(answer: Answer) -> Answer:
    return Answer(answer.trip, answer.result and replace(answer.result, certificate=None, history=[]), answer.error)


def _packed_if_finished(answer: Answer) -> bytes | None:
    return None if answer.result is not None and answer.result.status == "cancelled" else pack(answer)


def work_through(
    turn: Turn, survey: Survey, trips: Trips, cluster: ClusterChoice, cancelled: Callable[[], bool]
) -> Generator[tuple[Trip, bytes], None, None]:
    """Answer the trips that the job has left open, store and yield the packed answers, and end the turn."""
    answered, is_open = _take_stock(turn, trips, survey.settings)
    unsaved: dict[int, bytes] = {}
    left, saved_at = int(is_open.sum()), time.monotonic()

    def save() -> None:
        nonlocal saved_at
        if unsaved:
            write_answers(turn, unsaved)
            answered[list(unsaved)] = True
            unsaved.clear()
            turn.note_answers(int(np.count_nonzero(answered)))
        saved_at = time.monotonic()

    def must_stop() -> bool:
        return turn.must_stop() or cancelled()

    answers = _digests(survey, _packed_if_finished, compress(trips, is_open), left, cluster, must_stop)
    try:
        with closing(answers):
            for (trip, packed), place in zip(answers, compress(range(len(trips)), is_open), strict=False):
                if packed is None:
                    break
                unsaved[place], left = packed, left - 1
                if len(unsaved) >= _MOST_UNSAVED or time.monotonic() - saved_at >= survey.settings.checkpoint_every:
                    save()
                yield trip, packed
    finally:
        save()
    turn.require_alive()
    turn.end("cancelled" if left else "done", answered=int(np.count_nonzero(answered)))


def _take_stock(turn: Turn, trips: Trips, settings: Settings) -> tuple[Mask, Mask]:
    """Which trips have an answer, and which are to be worked on."""
    answered, is_open = np.zeros(len(trips), dtype=bool), np.ones(len(trips), dtype=bool)
    for place, stored in enumerate(stored_answers(turn.job, trips)):
        if stored.answer is not None:
            answered[place] = True
            is_open[place] = stored.request != turn.record.request and _can_improve(stored.answer, settings)
    return answered, is_open


def _can_improve(answer: Answer, settings: Settings) -> bool:
    """Whether a resumed job should try the trip again: it has a gap, or it failed for a cause other than bad input."""
    if answer.result is None:
        return not isinstance(answer.error, InputError)
    if answer.result.is_beyond_cutoff:
        return False
    if (gap := probability_gap(answer.result)) is not None:
        return gap > settings.gap
    return not settings.closes(answer.result.cost, answer.result.lower_bound)
