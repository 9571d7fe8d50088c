"""A job's many trips, and their answers, which are stored a few at a time, and never rewritten."""

import logging
from dataclasses import replace
from typing import NamedTuple

from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.arrays import Document
from pierra_dist.model.result import Result
from pierra_dist.questions.deadline import probability_gap
from pierra_dist.sets.trips import Trip
from pierra_dist.store.documents import read_document, write_document
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.places import DamagedError
from pierra_dist.store.results import finished_record, result_document, result_from_document
from pierra_dist.store.turns import Turn

log = logging.getLogger(__name__)

TRIPS = "trips"
"""The document whose `pairs` lists each trip's source, target and Ω."""

Answer = Result | PierraError
"""To one trip."""


class Stored(NamedTuple):
    answer: Answer
    request: int


def read_trips(job: StoredJob) -> list[Trip]:
    return [Trip(*pair) for pair in read_document(job.place, TRIPS)["pairs"]]


def write_answers(turn: Turn, answers: dict[int, Answer]) -> None:
    """`answers` is keyed by the trips' places in the list."""
    turn.require_held()
    entries = [{"trip": trip} | _answer_document(answer) for trip, answer in answers.items()]
    name = f"answers/{turn.number:06}-{min(answers):09}"
    write_document(turn.job.place, name, {"request": turn.record.request, "answers": entries})


def stored_answers(job: StoredJob) -> dict[int, Stored]:
    """Each trip's best answer, with the last request that worked on it. What is damaged counts as not answered."""
    found: dict[int, Stored] = {}
    for name in filter(lambda name: name[0].isdigit(), (job.place / "answers").names()):
        try:
            document = read_document(job.place, f"answers/{name}")
        except DamagedError as error:
            log.warning("passing over answers that are not whole: %s", error)
            continue
        for entry in document["answers"]:
            earlier = [found[entry["trip"]].answer] if entry["trip"] in found else []
            found[entry["trip"]] = Stored(min([_answer_from(entry, job), *earlier], key=_rank), document["request"])
    return found


def read_answers(job: StoredJob) -> list[Answer]:
    """For each trip of a job that is done or cancelled, its result or why it has none."""
    record, found = finished_record(job), stored_answers(job)
    trips = range(record.trips or 0)
    if record.state == "done" and (lost := len(trips) - len(found)):
        raise DamagedError(f"the answers to {lost:,} trips are missing or damaged; resume job {job.id} to get them")
    unanswered = Stored(PierraError("the job was cancelled before it came to this trip"), 0)
    return [found.get(trip, unanswered).answer for trip in trips]


def _rank(answer: Answer) -> float:
    if not isinstance(answer, Result):
        return float("inf")
    return answer.absolute_gap if (gap := probability_gap(answer)) is None else gap


def _answer_document(answer: Answer) -> Document:
    if isinstance(answer, Result):
        return {"result": result_document(answer)}
    return {"error": str(answer), "bad_input": isinstance(answer, InputError)}


def _answer_from(entry: Document, job: StoredJob) -> Answer:
    if "result" in entry:
        return replace(result_from_document(entry["result"]), job=job.id)
    return (InputError if entry["bad_input"] else PierraError)(entry["error"])
