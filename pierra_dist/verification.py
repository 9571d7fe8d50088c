"""Find a certificate wherever it is kept, and hand it to the checker."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pierra_dist.checker.certificate import Verification, check
from pierra_dist.checker.covariance import Covariances
from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.result import Result
from pierra_dist.support.arrays import Document
from pierra_dist.support.phrases import unchecked

if TYPE_CHECKING:
    from pierra_dist.jobs.job import Job


_shared_covariances = Covariances()
"""Small certificates of one network share its Σ. No caller can change that copy, so it is checked only once."""


def verify(
    proof: "Mapping[str, Any] | Result | Job | str | os.PathLike[str] | None",
    *,
    network: str | os.PathLike[str] | None = None,
) -> Verification:
    """Check a certificate against its problem's data, with none of the solver's code, and return what it proves.

    `proof` is `result.certificate`, the result itself, a finished Job, or the path of a certificate's file.
    `network` is the saved network of a small certificate, if that file is not beside it.
    Raises CertificateError, which names the part, if a claim is not proved.
    """
    if isinstance(proof, str | os.PathLike):
        from pierra_dist.store.certificates import is_small, read_certificate

        certificate = read_certificate(proof, network)
        return check(certificate, _shared_covariances) if is_small(proof) else check(certificate)
    if network is not None:
        raise InputError("network is only for the file of a small certificate; this proof holds its own problem")
    if isinstance(proof, Mapping):
        return check(proof)
    if proof is None:
        raise PierraError("there is no certificate to verify")
    if isinstance(proof, Result):
        return check(certificate_of(proof))
    from pierra_dist.jobs.job import Job

    if isinstance(proof, Job):
        return verify(proof.result(wait=False))
    raise InputError(f"verify takes a certificate, a result, a Job or a file's path, not a {type(proof).__name__}")


def certificate_of(result: Result) -> Document:
    """Return the result's certificate, or raise a PierraError that says why it has none."""
    if result.proof != "checked":
        raise PierraError(f"this bound cannot be verified: {unchecked(result.proof)}")
    if result.certificate is None:
        raise PierraError("there is no certificate to verify, because this result was made without keeping one")
    return result.certificate
