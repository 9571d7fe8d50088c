"""The certificates of departures. Their costs are not the network's, but are estimated for a source and a time.

Among many trips, a certificate travels and is stored without those costs, which are estimated again when it is read.
The checker sees only the whole certificate, so a fault in that step can get a proof rejected, but never accepted.
"""

from collections.abc import Callable, Sequence

from pierra_dist.model.ellipsoid import ellipsoid_document
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Result
from pierra_dist.questions.departures.departure import departure_of
from pierra_dist.questions.rounds import proof_of
from pierra_dist.support.arrays import Document

MARK = "departure"
"""The key under which a certificate's costs hold the time of departure, in seconds since midnight."""


def marked(certificate: Document | None, clock: int) -> Document | None:
    return certificate and _with_costs(certificate, lambda costs: costs | {MARK: clock})


def has_own_costs(certificate: Document | None) -> bool:
    return certificate is not None and MARK in certificate["problem"]["uncertainty"]


def profile_claim(results: Sequence[Result]) -> Document:
    """A proof for each departure of a profile, with its costs."""
    proofs = [
        proof_of(each) | {"uncertainty": each.certificate["problem"]["uncertainty"]}
        for each in results
        if each.certificate
    ]
    return {"profile": {"proofs": proofs}} if len(proofs) == len(results) else {}


def without_costs(certificate: Document) -> Document:
    return _with_costs(certificate, lambda costs: {key: costs[key] for key in ("omega", MARK)})


def with_costs(certificate: Document, trip: Problem) -> Document:
    """Undo `without_costs`."""

    def whole(costs: Document) -> Document:
        estimated = departure_of(trip, costs[MARK]).problem_of(trip).uncertainty
        return ellipsoid_document(estimated) | {key: costs[key] for key in ("omega", MARK)}

    return _with_costs(certificate, whole)


def _with_costs(certificate: Document, change: Callable[[Document], Document]) -> Document:
    def changed(holder: Document) -> Document:
        return holder | {"uncertainty": change(holder["uncertainty"])}

    certificate = certificate | {"problem": changed(certificate["problem"])}
    if "profile" in certificate:
        certificate["profile"] = {"proofs": [*map(changed, certificate["profile"]["proofs"])]}
    return certificate
