"""Find a certificate wherever it is kept, and hand it to the checker."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pierra_dist.checker.certificate import Verification, check
from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.arrays import Document
from pierra_dist.model.result import Result
from pierra_dist.phrases import unchecked

if TYPE_CHECKING:
    from pierra_dist.jobs.job import Job


def verify(proof: "Mapping[str, Any] | Result | Job | str | os.PathLike[str] | None") -> Verification:
    """Check a certificate against its problem's data, with none of the solver's code, and return what it proves.

    `proof` is `result.certificate`, the result itself, a finished Job, or the path of a certificate's file.
    Raises CertificateError, which names the part, if a claim is not proved.
    """
    if isinstance(proof, Mapping):
        return check(proof)
    if proof is None:
        raise PierraError("there is no certificate to verify")
    if isinstance(proof, Result):
        return check(certificate_of(proof))
    if isinstance(proof, str | os.PathLike):
        from pierra_dist.store.certificates import read_certificate

        return check(read_certificate(proof))
    from pierra_dist.jobs.job import Job

    if isinstance(proof, Job):
        return verify(proof.result(wait=False))
    raise InputError(f"verify takes a certificate, a result, a Job or a file's path, not a {type(proof).__name__}")


def certificate_of(result: Result) -> Document:
    """Raises PierraError, with the reason, if the result has none."""
    if result.proof != "checked":
        raise PierraError(f"this bound cannot be verified: {unchecked(result.proof)}")
    if result.certificate is None:
        raise PierraError("there is no certificate to verify, because this result was made without keeping one")
    return result.certificate
