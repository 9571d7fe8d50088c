"""A job's result as a document. Its certificate shares the job's problem, which is stored once."""

from contextlib import suppress
from typing import Any

from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.relaxed import RelaxedSolution
from pierra_dist.model.result import Record, Result
from pierra_dist.questions.departures.proofs import has_own_costs
from pierra_dist.store.base.documents import read_document
from pierra_dist.store.base.places import DamagedError
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.leases import Turn
from pierra_dist.store.status import ACTIVE, FINISHED, JobRecord, progress_document, progress_from_document
from pierra_dist.support.arrays import Document


def result_document(result: Result) -> Document:
    """The stored form of a result. Its keys belong to the store's format, and never change."""
    own = has_own_costs(result.certificate) and result.certificate and result.certificate["problem"]["uncertainty"]
    return {
        "format": result.format,
        "version": result.version,
        "job": result.job,
        "status": result.status,
        "solution": result.solution,
        "nominal": result.nominal,
        "lower_bound": result.lower_bound,
        "proof": result.proof,
        "bounds": result.bounds,
        "iterations": result.iterations,
        "subproblems": result.subproblems,
        "seconds": result.seconds,
        "settings": result.settings,
        "extras": result.extras,
        "details": result.known_details(),
        "history": [progress_document(moment) for moment in result.history],
        "certificate": result.certificate and result.certificate | {"problem": {"uncertainty": own} if own else None},
        "relaxed": result.relaxed and result.relaxed.document(),
    }


def result_from_document(document: Document) -> Result:
    return Result(
        format=document["format"],
        version=document["version"],
        job=document["job"],
        status=document["status"],
        solution=_records(document["solution"]),
        nominal=_records(document["nominal"]),
        lower_bound=document["lower_bound"],
        proof=document.get("proof", "checked"),  # release 0.1.0 stored no other kind
        bounds=_records(document["bounds"]),
        iterations=document["iterations"],
        subproblems=document["subproblems"],
        seconds=document["seconds"],
        settings=_records(document["settings"]),
        extras=_records(document["extras"]),
        details=_records(document.get("details", {})),
        history=[progress_from_document(moment) for moment in document["history"]],
        certificate=document["certificate"],
        relaxed=RelaxedSolution.read(document["relaxed"]) if document.get("relaxed") else None,
    )


def _records(value: Any) -> Any:
    """The same value, with attribute access to the keys of every dict in it."""
    if isinstance(value, list):
        return [_records(item) for item in value]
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
    """Read a finished job's result. A dense Σ stays in the store, so that this is quick."""
    record = finished_record(job)
    if record.result is None:
        raise InputError(f"job {job.id} has many trips, and no single result; Job.answers() gives one for each")
    try:
        document = read_document(job.place, record.result)
    except DamagedError as error:
        raise DamagedError(f"{error}; resume job {job.id} to make its result again") from None
    return _with_problem(document, job)


def earlier_result(turn: Turn) -> Result | None:
    """The last result of a job that has been resumed, if it has one and that is whole."""
    if turn.record.result is not None:
        with suppress(DamagedError):
            return _with_problem(read_document(turn.job.place, turn.record.result, check=True), turn.job)
    return None


def _with_problem(document: Document, job: StoredJob) -> Result:
    if document["certificate"] is not None:
        problem = read_document(job.place, "problem")
        costs = problem["uncertainty"] | {"omega": document["solution"]["omega"]}  # a deadline chooses its own
        own = document["certificate"]["problem"] or {}  # a departure has costs of its own
        document["certificate"]["problem"] = {"feasible": problem["feasible"], "uncertainty": costs} | own
    return result_from_document(document)
