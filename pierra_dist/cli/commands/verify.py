"""`pierra verify`."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from decimal import ROUND_FLOOR
from functools import partial
from itertools import chain
from pathlib import Path

import click

from pierra_dist.checker.certificate import Verification, check
from pierra_dist.checker.covariance import Covariances
from pierra_dist.cli.options import Command, group, json_option, option, store_option
from pierra_dist.cli.output import print_json, print_text, say
from pierra_dist.errors import CertificateError, InputError, PierraError
from pierra_dist.report.departures import verified_profile
from pierra_dist.report.questions import verified
from pierra_dist.report.text import solution_lines
from pierra_dist.store.answers import read_answers
from pierra_dist.store.base.places import DamagedError
from pierra_dist.store.certificates import ENDING, read_certificate
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.problem_documents import load_covariance_if_small
from pierra_dist.store.results import read_result
from pierra_dist.support.arrays import Document
from pierra_dist.support.phrases import counted, gap_text, listing, number
from pierra_dist.verification import certificate_of

_Proof = tuple[dict[str, str], Callable[[], Document]]
"""The keys that identify a certificate in the output, and a function that reads it."""


@group("Input", option("--network", "FILE", "The saved network of a small proof, if it is not beside the proof."))
@store_option
@json_option
@click.command(cls=Command)
@click.argument("names", metavar="JOB|FILE|FOLDER...", nargs=-1, required=True)
def verify(names: Sequence[str], network: str | None, store: str | None, as_json: bool) -> None:
    """Check the proofs of a finished JOB, a FILE from --certificate, or a FOLDER from --certificates.

    The check starts from the problem's own data, shares no code with the solver, and needs no cluster. If it rejects
    a claim, the exit status is 1.
    """
    try:
        found = [_find(name, network, store) for name in names]
        if len(found) > 1 or not isinstance(found[0], tuple):
            _check_many(chain.from_iterable([each] if isinstance(each, tuple) else each for each in found), as_json)
            return
        proved = check(found[0][1]())
    except (CertificateError, DamagedError) as error:
        if as_json:
            print_json({"format": 1} | _rejection(error))
        raise
    if as_json:
        print_json({"format": 1, "verified": True} | proved.to_dict())
    else:
        print_text(_report(proved))


def _find(name: str, network: str | None, store: str | None) -> _Proof | Iterator[_Proof]:
    """The one proof that a name stands for, or else its many proofs."""
    files = sorted(Path(name).glob(f"*{ENDING}")) if os.path.isdir(name) else []
    if files or os.path.isfile(name) or "." in name or os.sep in name:  # a job's id has neither sign
        if store is not None:  # no error, because scripts may give --store to every command
            say(f"Warning: --store has no effect on {name!r}, which is a file's name and not a job's")
        if files:
            return (({"file": str(file)}, partial(read_certificate, file, network)) for file in files)
        return {"file": name}, partial(read_certificate, name, network)
    try:
        job = StoredJob.open(name, store)
    except InputError as error:
        absent = f"the folder {name!r} has no {ENDING} files" if os.path.isdir(name) else f"there is no file {name!r}"
        raise InputError(f"{absent}, and {error}") from None
    if network is not None:
        raise InputError("--network has no effect on a job, which holds its own problem")
    return ({"job": name}, partial(_of_job, job)) if job.record().trips is None else _of_trips(job)


def _of_job(job: StoredJob) -> Document:
    certificate = certificate_of(read_result(job))
    load_covariance_if_small(certificate["problem"])
    return certificate


def _of_trips(job: StoredJob) -> Iterator[_Proof]:
    for answer in read_answers(job):
        if answer.result is not None:
            yield {"source": answer.source, "target": answer.target}, partial(certificate_of, answer.result)


def _check_many(proofs: Iterator[_Proof], as_json: bool) -> None:
    """Print a line for each proof. A rejected one does not stop the rest."""
    covariances, total, rejected = Covariances(), 0, 0
    for keys, read in proofs:
        total += 1
        try:
            proved = check(read(), covariances)
            line, text = {"verified": True} | proved.to_dict(), f"verified; {_summary(proved)}"
        except (CertificateError, DamagedError) as error:
            line, text, rejected = _rejection(error), str(error), rejected + 1
        if as_json:
            print_json({"format": 1} | keys | line)
        else:
            print_text(f"{' to '.join(keys.values())}: {text}")
    if rejected or not total:
        raise PierraError(f"{rejected:,} of {counted(total, 'proof')} rejected" if total else "no trip has a result")
    say(f"Verified {counted(total, 'proof')}.")


def _rejection(error: PierraError) -> Document:
    return {"verified": False, "part": getattr(error, "part", None), "error": str(error)}


def _summary(proved: Verification) -> str:
    if proved.cost is None:
        return f"beyond the cutoff {_cutoff(proved)} at omega {proved.omega:.7g}, for {proved.problem}"
    bound = number(proved.lower_bound, ROUND_FLOOR, proved.cost)
    return f"cost {number(proved.cost)}, bound {bound} at omega {proved.omega:.7g}, for {proved.problem}"


def _cutoff(proved: Verification) -> str:
    return f"{proved.claims['cutoff']['cutoff']:.15g}"


def _report(proved: Verification) -> str:
    if proved.solution is None:
        return f"Verified, for {proved.problem}.\nAt omega {proved.omega:.7g}, each costs more than {_cutoff(proved)}."
    mean, std, cost = (number(value or 0.0, scale=proved.cost) for value in (proved.mean, proved.std, proved.cost))
    parts = f"mean {mean} + {proved.omega:.7g} × std {std}"
    if proved.omega == 0 and proved.cost != proved.mean:
        parts = f"linear {mean} + quadratic {number((proved.cost or 0.0) - (proved.mean or 0.0), scale=proved.cost)}"
    bound = "none is claimed"
    if math.isfinite(proved.lower_bound):
        bound = f"none costs less than {number(proved.lower_bound, ROUND_FLOOR, proved.cost)}"
        bound += f" (gap {gap_text(proved.gap)})"
    counts = [f"subproblems: {proved.subproblems:,}", *(f"{kind} steps: {n:,}" for kind, n in proved.steps.items())]
    return "\n".join(
        [
            f"Verified, for {proved.problem}.",
            *solution_lines(proved.solution),
            listing("Cost", [f"{cost} = {parts}"], ""),
            listing("Bound", [bound], ""),
            listing("Checked", counts, ", "),
            *verified(proved.claims),
            *verified_profile(proved.claims),
        ]
    )
