"""The run of many trips: in this process or on workers, and with a store as a job whose checkpoint is its answers."""

import logging
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from pierra_dist.cluster.checks import require_fit_cluster, require_same_version
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.cluster.dashboard.feed import job_feed
from pierra_dist.errors import InputError
from pierra_dist.model.settings import Settings
from pierra_dist.papers.settings import read_settings
from pierra_dist.questions.deadline import probability_gap
from pierra_dist.questions.prepared import PreparedNetwork
from pierra_dist.questions.survey import Answer, Survey, joined, own_part, shared_part
from pierra_dist.sets.documents import problem_document
from pierra_dist.sets.routes.trip_list import Trip, Trips
from pierra_dist.store.answers import pack, read_trips, store_trips, stored_answers, unpack, write_answers
from pierra_dist.store.base.places import Store
from pierra_dist.store.leases import Turn
from pierra_dist.support.arrays import Mask

log = logging.getLogger(__name__)

_MOST_UNSAVED = 1000
"""A checkpoint is also due after this many answers, which bounds both the memory and what a crash can cost."""

Digested = TypeVar("Digested")


def solve_trips(
    survey: Survey,
    trips: Trips,
    cluster: ClusterChoice,
    store: Store | None,
    cancelled: Callable[[], bool] = bool,
    *,
    with_proofs: bool = True,
) -> Generator[Answer, None, None]:
    """Yield the answer to each trip, in order, until `cancelled`. With a store, the run is also a job there.

    Without `with_proofs` the results may lack their certificates, which are most of what a worker sends.
    """
    if cluster.has_workers:
        require_same_version(cluster.client)
    restore = partial(joined, shared_part(problem_document(survey.network.problem)))
    if store is None:
        digest = _with_small_proof if with_proofs else _without_proof
        with closing(_digests(survey, digest, trips, len(trips), cluster, cancelled)) as answers:
            yield from (answer.with_problem(restore) for _, answer in answers)
        return
    turn = store_trips(store, survey.network.problem, trips, survey.settings, survey.question)
    log.info("job %s in %s", turn.job.id, store)
    with job_feed(cluster, turn), turn, closing(_work_through(turn, survey, trips, cluster, cancelled)) as stored:
        yield from (unpack(packed, trip, turn.job).with_problem(restore) for trip, packed in stored)


def store_for_cluster(survey: Survey, trips: Trips, client: Any, store: Store, name: str | None) -> Turn:
    """Store a job that the cluster is fit to take, and return its first turn."""
    require_fit_cluster(client, store)
    return store_trips(store, survey.network.problem, trips, survey.settings, survey.question, name)


def drive_trips(turn: Turn, cluster: ClusterChoice, memory: int | None, cancelled: Callable[[], bool]) -> None:
    """Run a stored job to its end. `memory` is this process's limit in bytes."""
    with job_feed(cluster, turn), turn:
        problem, question = turn.job.problem(memory)
        survey = Survey(PreparedNetwork(problem), read_settings(turn.record.settings), question)
        for _ in _work_through(turn, survey, read_trips(turn.job), cluster, cancelled):
            pass


def _digests(
    survey: Survey,
    digest: Callable[[Answer], Digested],
    trips: Iterable[Trip],
    total: int,
    cluster: ClusterChoice,
    cancelled: Callable[[], bool],
) -> Generator[tuple[Trip, Digested], None, None]:
    """Yield each trip with what `digest` makes of its answer, in the place where that is found."""
    if cluster.has_workers:
        from pierra_dist.cluster.batches import answers_from_workers

        yield from answers_from_workers(cluster.client, survey, digest, trips, total, cancelled)
        return
    for trip in trips:
        if cancelled():
            return
        yield trip, digest(survey.answer(trip, cancelled))


def _with_small_proof(answer: Answer) -> Answer:
    return answer.with_problem(own_part)


def _without_proof(answer: Answer) -> Answer:
    return Answer(answer.trip, answer.result and replace(answer.result, certificate=None, history=[]), answer.error)


def _packed_if_finished(answer: Answer) -> bytes | None:
    return None if answer.result is not None and answer.result.status == "cancelled" else pack(answer)


def _work_through(
    turn: Turn, survey: Survey, trips: Trips, cluster: ClusterChoice, cancelled: Callable[[], bool]
) -> Generator[tuple[Trip, bytes], None, None]:
    """Answer the trips that the job has left open, store the answers as they come, and end the turn."""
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
    """A resumed job takes up the trips that are not within its gap, and those that failed by no fault of theirs."""
    if answer.result is None:
        return not isinstance(answer.error, InputError)
    if (gap := probability_gap(answer.result)) is not None:
        return gap > settings.gap
    return not settings.closes(answer.result.cost, answer.result.lower_bound)
