"""Find a certificate wherever it is kept, and hand it to the checker."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pierra_dist.checker.certificate import Verification, check
from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.result import Result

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
        return verify(proof.certificate)
    if isinstance(proof, str | os.PathLike):
        from pierra_dist.store.certificates import read_certificate

        return check(read_certificate(proof))
    from pierra_dist.jobs.job import Job

    if isinstance(proof, Job):
        return verify(proof.result(wait=False))
    raise InputError(f"verify takes a certificate, a result, a Job or a file's path, not a {type(proof).__name__}")
