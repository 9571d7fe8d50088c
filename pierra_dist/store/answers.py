"""A job's trips and their answers. The answers are stored some at a time, and are never rewritten."""

import logging
import zlib
from collections.abc import Iterator
from functools import cache
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from pierra_dist.errors import InputError, PierraError
from pierra_dist.questions.deadline import probability_gap
from pierra_dist.questions.prepared import PreparedNetwork
from pierra_dist.questions.survey import Answer, shared_part
from pierra_dist.sets.routes.trip_list import Trip, Trips, trips_from_document
from pierra_dist.store.base.compact import from_json, to_json
from pierra_dist.store.base.documents import read_document, write_document
from pierra_dist.store.base.places import DamagedError
from pierra_dist.store.jobs import TRIPS, StoredJob
from pierra_dist.store.leases import Turn
from pierra_dist.store.problem_documents import load_covariance_if_small
from pierra_dist.store.results import finished_record, result_document, result_from_document
from pierra_dist.support.arrays import Document

log = logging.getLogger(__name__)

_ANSWERS = "answers"


class Stored(NamedTuple):
    """A trip's best stored answer, if it has one, and the last `JobRecord.request` that worked on it."""

    trip: Trip
    answer: Answer | None = None
    request: int = 0


def read_trips(job: StoredJob) -> Trips:
    return trips_from_document(read_document(job.place, TRIPS))


def pack(answer: Answer) -> bytes:
    """An answer as it is stored: compressed JSON, without its trip, its history and what all trips share."""
    if answer.result is None:
        entry = {"error": str(answer.error), "bad_input": isinstance(answer.error, InputError)}
    else:
        small = answer.with_small_proof().result or answer.result
        entry = {
            "result": result_document(small) | {"history": []},
            "problem": small.certificate and small.certificate["problem"],
        }
    return zlib.compress(to_json(entry), level=1)


def unpack(packed: bytes | Document, trip: Trip, job: StoredJob) -> Answer:
    """Undo `pack`. The certificate still lacks what all trips share.

    Release 0.1.0 stored plain documents without certificates, which are accepted too.
    """
    entry = packed if isinstance(packed, dict) else from_json(zlib.decompress(packed))
    if "result" not in entry:
        return Answer(trip, error=(InputError if entry["bad_input"] else PierraError)(entry["error"]))
    proof = entry["result"]["certificate"]
    changes = {"job": job.id, "certificate": proof and proof | {"problem": entry["problem"]}}
    return Answer(trip, result_from_document(entry["result"] | changes))


def write_answers(turn: Turn, packed: dict[int, bytes]) -> None:
    """Store packed answers, keyed by their trips' positions. The file is named after the turn and the first trip."""
    turn.require_held()
    document = {
        "request": turn.record.request,
        "places": np.array(list(packed)),
        "ends": np.cumsum([len(each) for each in packed.values()]),
        "packed": np.frombuffer(b"".join(packed.values()), np.uint8),
    }
    write_document(turn.job.place, f"{_ANSWERS}/{turn.number:06}-{min(packed):09}", document)


def stored_answers(job: StoredJob, trips: Trips) -> Iterator[Stored]:
    """What is stored for each trip, in order. A file is read when its first trip comes up, so memory stays small."""
    files: dict[int, list[str]] = {}
    for name in filter(lambda name: name[0].isdigit(), (job.place / _ANSWERS).names()):
        files.setdefault(int(name.partition("-")[2]), []).append(name)
    waiting: dict[int, list[tuple[int, bytes | Document]]] = {}
    for place, trip in enumerate(trips):
        for name in files.get(place, ()):
            try:
                document = read_document(job.place, f"{_ANSWERS}/{name}")
            except DamagedError as error:
                log.warning("passing over answers that are not whole: %s", error)
                continue
            for other, packed in _contents(document):
                waiting.setdefault(other, []).append((document["request"], packed))
        found = sorted(waiting.pop(place, []), key=itemgetter(0), reverse=True)
        best = min((unpack(packed, trip, job) for _, packed in found), key=_openness, default=None)
        yield Stored(trip, best, found[0][0] if found else 0)


def read_answers(job: StoredJob) -> Iterator[Answer]:
    """The answer to each trip of a job that is done or cancelled. Raises DamagedError on meeting a lost one."""
    record = finished_record(job)
    if record.trips is None:
        raise InputError(f"job {job.id} has a single result, not the answers to many trips")
    problem = read_document(job.place, "problem")
    load_covariance_if_small(problem)
    shared, network = shared_part(problem), cache(lambda: PreparedNetwork(job.problem()[0]))

    def answer_to(stored: Stored) -> Answer:
        if stored.answer is not None:
            return stored.answer.with_whole_proof(shared, network)
        if record.state == "done":
            raise DamagedError(f"the answers to some trips are missing or damaged; resume job {job.id} to get them")
        return Answer(stored.trip, error=PierraError("the job was cancelled before it came to this trip"))

    return map(answer_to, stored_answers(job, read_trips(job)))


def _openness(answer: Answer) -> float:
    if answer.result is None:
        return float("inf")
    if (gap := probability_gap(answer.result)) is not None:
        return gap
    return -1.0 if (gap := answer.result.absolute_gap) is None else gap  # Beyond the cutoff, nothing is open.


def _contents(document: Document) -> Iterator[tuple[int, bytes | Document]]:
    if "answers" in document:
        return ((entry["trip"], entry) for entry in document["answers"])
    parts = np.split(document["packed"], document["ends"][:-1])
    return zip(document["places"].tolist(), map(np.ndarray.tobytes, parts), strict=True)
