"""pierra verify: check the proof of a result."""

import math
import os
from decimal import ROUND_FLOOR

import click

from pierra_dist.checker.certificate import Verification, check
from pierra_dist.cli.options import Command, json_option, store_option
from pierra_dist.cli.output import print_json, print_text
from pierra_dist.errors import CertificateError, InputError
from pierra_dist.model.arrays import Document
from pierra_dist.phrases import gap_text, listing, number
from pierra_dist.report.questions import verified
from pierra_dist.report.text import solution_lines
from pierra_dist.store.certificates import read_certificate
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.places import DamagedError
from pierra_dist.store.problems import load_covariance_if_small
from pierra_dist.store.results import read_result
from pierra_dist.verification import certificate_of


@store_option
@json_option
@click.command(cls=Command)
@click.argument("name", metavar="JOB|FILE")
def verify(name: str, store: str | None, as_json: bool) -> None:
    """Check the certificate of a finished JOB, or a FILE from --certificate, against the problem's own data.

    The check shares no code with the solver, and needs no cluster. If it rejects a claim, the exit status is 1.
    """
    try:
        proved = check(_find(name, store))
    except (CertificateError, DamagedError) as error:
        if as_json:
            print_json({"format": 1, "verified": False, "part": getattr(error, "part", None), "error": str(error)})
        raise
    if as_json:
        print_json({"format": 1, "verified": True} | proved.to_dict())
    else:
        print_text(_report(proved))


def _find(name: str, store: str | None) -> Document:
    if os.path.isfile(name) or "." in name or os.sep in name:  # a job's id has neither sign
        if store is not None:
            raise InputError(f"--store has no effect on {name!r}, which is a file's name and not a job's")
        return read_certificate(name)
    try:
        job = StoredJob.open(name, store)
    except InputError as error:
        raise InputError(f"there is no file {name!r}, and {error}") from None
    certificate = certificate_of(read_result(job))
    load_covariance_if_small(certificate["problem"])
    return certificate


def _report(proved: Verification) -> str:
    mean, std, cost = (number(value, scale=proved.cost) for value in (proved.mean, proved.std, proved.cost))
    bound = "none is claimed"
    if math.isfinite(proved.lower_bound):
        bound = f"none costs less than {number(proved.lower_bound, ROUND_FLOOR, proved.cost)}"
        bound += f" (gap {gap_text(proved.gap)})"
    counts = [f"subproblems: {proved.subproblems:,}", *(f"{kind} steps: {n:,}" for kind, n in proved.steps.items())]
    return "\n".join(
        [
            f"Verified, for {proved.problem}.",
            *solution_lines(proved.solution),
            listing("Cost", [f"{cost} = mean {mean} + {proved.omega:.7g} × std {std}"], ""),
            listing("Bound", [bound], ""),
            listing("Checked", counts, ", "),
            *verified(proved.claims),
        ]
    )
