"""A job's result as a document. Its certificate shares the job's problem, which is stored once."""

from contextlib import suppress
from dataclasses import asdict, fields
from typing import Any

from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.arrays import Document
from pierra_dist.model.result import Progress, Record, Result
from pierra_dist.store.documents import read_document
from pierra_dist.store.jobs import Location, StoredJob
from pierra_dist.store.places import DamagedError
from pierra_dist.store.problems import load_covariance_if_small
from pierra_dist.store.status import ACTIVE, FINISHED, JobRecord
from pierra_dist.store.turns import Turn


def result_document(result: Result) -> Document:
    document = {field.name: getattr(result, field.name) for field in fields(result)}
    certificate = result.certificate and result.certificate | {"problem": None}
    return document | {"history": [asdict(moment) for moment in result.history], "certificate": certificate}


def result_from_document(document: Document) -> Result:
    records = {name: _records(document[name]) for name in ("solution", "nominal", "bounds", "settings", "extras")}
    records["history"] = [Progress(**moment) for moment in document["history"]]
    return Result(**document | records)


def _records(value: Any) -> Any:
    return Record({key: _records(item) for key, item in value.items()}) if isinstance(value, dict) else value


def finished_record(job: StoredJob) -> JobRecord:
    record = job.record()
    if record.state in ACTIVE:
        raise PierraError(f"job {job.id} is {record.state}, and has no result yet: wait for it, or cancel it")
    if record.state not in FINISHED:
        fate = "failed" if record.state == "failed" else "was interrupted"
        cause = f" ({record.error})" if record.error else ""
        raise PierraError(f"job {job.id} {fate}{cause}: resume it to go on, or cancel it to take the best so far")
    return record


def read_result(job: StoredJob) -> Result:
    """A dense Σ stays in the store, so that a result is quick to collect."""
    record = finished_record(job)
    if record.result is None:
        raise InputError(f"job {job.id} has many trips, without certificates: 'pierra result {job.id}' prints them")
    try:
        document = read_document(job.place, record.result)
    except DamagedError as error:
        raise DamagedError(f"{error}; resume job {job.id} to make its result again") from None
    return _with_problem(document, job)


def earlier_result(turn: Turn) -> Result | None:
    """That of a job which is taken further, if it is whole."""
    if turn.record.result is not None:
        with suppress(DamagedError):
            return _with_problem(read_document(turn.job.place, turn.record.result, check=True), turn.job)
    return None


def _with_problem(document: Document, job: StoredJob) -> Result:
    if document["certificate"] is not None:
        problem = read_document(job.place, "problem")
        costs = problem["uncertainty"] | {"omega": document["solution"]["omega"]}  # a deadline chooses its own
        document["certificate"]["problem"] = {"feasible": problem["feasible"], "uncertainty": costs}
    return result_from_document(document)


def job_certificate(job_id: str, location: Location | None = None) -> Document:
    certificate = read_result(StoredJob.open(job_id, location)).certificate
    if certificate is None:
        raise PierraError(f"the result of job {job_id} has no certificate")
    load_covariance_if_small(certificate["problem"])
    return certificate
