"""A job's trips and their answers. The answers are stored some at a time, and are never rewritten."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.arrays import Document
from pierra_dist.model.problem import Problem
from pierra_dist.model.settings import Settings
from pierra_dist.questions.deadline import probability_gap
from pierra_dist.questions.question import Question
from pierra_dist.questions.trips import Answer, joined, own_part, shared_part
from pierra_dist.sets.trips import Trip, Trips, trips_from_document
from pierra_dist.store.documents import read_document, write_document
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.places import DamagedError, Store
from pierra_dist.store.problems import load_covariance_if_small
from pierra_dist.store.results import finished_record, result_document, result_from_document
from pierra_dist.store.turns import Turn, new_job

log = logging.getLogger(__name__)

_TRIPS, _ANSWERS = "trips", "answers"


class Stored(NamedTuple):
    """A trip's best stored answer, if it has one, and the last request that worked on it."""

    trip: Trip
    answer: Answer | None = None
    request: int = 0


def store_trips(
    store: Store, network: Problem, trips: Trips, settings: Settings, question: Question, name: str | None = None
) -> Turn:
    """Store a new job of many trips, and return its first turn."""
    name = f"{len(trips):,} trips" if name is None else name
    with new_job(store, network, settings, question, name, trips=len(trips)) as turn:
        write_document(turn.job.place, _TRIPS, trips.document())
    return turn


def read_trips(job: StoredJob) -> Trips:
    return trips_from_document(read_document(job.place, _TRIPS))


def write_answers(turn: Turn, answers: dict[int, Answer]) -> None:
    """`answers` is keyed by the trips' places in the job. The file is named after the turn and its first trip."""
    turn.require_held()
    entries = [{"trip": place} | _entry_of(answer) for place, answer in answers.items()]
    name = f"{_ANSWERS}/{turn.number:06}-{min(answers):09}"
    write_document(turn.job.place, name, {"request": turn.record.request, "answers": entries})


def stored_answers(job: StoredJob, trips: Trips) -> Iterator[Stored]:
    """What is stored for each trip, in order. A file is read when its first trip comes up, so memory stays small."""
    files: dict[int, list[str]] = {}
    for name in filter(lambda name: name[0].isdigit(), (job.place / _ANSWERS).names()):
        files.setdefault(int(name.partition("-")[2]), []).append(name)
    entries: dict[int, list[tuple[Document, int]]] = {}
    for place, trip in enumerate(trips):
        for name in files.get(place, ()):
            try:
                document = read_document(job.place, f"{_ANSWERS}/{name}")
            except DamagedError as error:
                log.warning("passing over answers that are not whole: %s", error)
                continue
            for entry in document["answers"]:
                entries.setdefault(entry["trip"], []).append((entry, document["request"]))
        found = sorted(entries.pop(place, []), key=lambda pair: pair[1], reverse=True)
        best = min((_answer_from(entry, trip, job) for entry, _ in found), key=_openness, default=None)
        yield Stored(trip, best, found[0][1] if found else 0)


def read_answers(job: StoredJob) -> Iterator[Answer]:
    """The answer to each trip of a job that is done or cancelled. Raises DamagedError on meeting a lost one."""
    record = finished_record(job)
    if record.trips is None:
        raise InputError(f"job {job.id} has a single result, not the answers to many trips")
    problem = read_document(job.place, "problem")
    load_covariance_if_small(problem)
    restore = partial(joined, shared_part(problem))

    def answer_to(stored: Stored) -> Answer:
        if stored.answer is not None:
            return stored.answer.with_problem(restore)
        if record.state == "done":
            raise DamagedError(f"the answers to some trips are missing or damaged; resume job {job.id} to get them")
        return Answer(stored.trip, error=PierraError("the job was cancelled before it came to this trip"))

    return map(answer_to, stored_answers(job, read_trips(job)))


def _openness(answer: Answer) -> float:
    if answer.result is None:
        return float("inf")
    return answer.result.absolute_gap if (gap := probability_gap(answer.result)) is None else gap


def _entry_of(answer: Answer) -> Document:
    if answer.result is None:
        return {"error": str(answer.error), "bad_input": isinstance(answer.error, InputError)}
    proof = answer.result.certificate
    return {
        "result": result_document(replace(answer.result, history=[])),
        "problem": proof and own_part(proof["problem"]),
    }


def _answer_from(entry: Document, trip: Trip, job: StoredJob) -> Answer:
    if "result" not in entry:
        return Answer(trip, error=(InputError if entry["bad_input"] else PierraError)(entry["error"]))
    result = result_from_document(entry["result"])
    proof = result.certificate and result.certificate | {"problem": entry["problem"]}
    return Answer(trip, replace(result, job=job.id, certificate=proof))
