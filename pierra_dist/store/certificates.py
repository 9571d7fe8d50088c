"""Certificates as files, in two forms.

A whole certificate holds its problem, and is a zip file. A small one is a JSON file that holds only what belongs to
its trip, and names the network and its costs by their SHA-256. Many small ones share one file of that network.
"""

import hashlib
import os
import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from pierra_dist.checker.fields import Fields
from pierra_dist.errors import CertificateError, InputError, PierraError
from pierra_dist.questions.departures.proofs import has_own_costs
from pierra_dist.questions.survey import Answer, joined, own_part, shared_part
from pierra_dist.store.base.archives import FileName, read_archive, write_archive
from pierra_dist.store.base.compact import from_json, sha256_of, to_json
from pierra_dist.store.base.places import DamagedError, StoreError, atomic_file
from pierra_dist.store.networks import NETWORK, read_network_document
from pierra_dist.store.problem_documents import for_storing, load_covariance_if_small
from pierra_dist.support.arrays import Document, Indices

ENDING = ".cert"
_WHOLE = "certificate"


def write_certificate(certificate: Document, path: FileName) -> None:
    """Write a certificate with its problem. The file appears whole or not at all."""
    if "problem" in certificate:
        certificate = certificate | {"problem": for_storing(certificate["problem"])}
    write_archive(path, _WHOLE, certificate)


def read_certificate(path: FileName, network: FileName | None = None) -> Document:
    """Read a certificate of either form. A small one finds its `network` in its own folder, unless that is given.

    Large matrices are read on demand, and raise DamagedError then if they are not whole.
    """
    if is_small(path):
        return _read_small(Path(path), network)
    certificate = read_archive(path, _WHOLE)
    if network is not None:
        raise InputError(f"{path} holds its own problem, so it needs no network")
    load_covariance_if_small(certificate.get("problem", {}))
    return certificate


def is_small(path: FileName) -> bool:
    try:
        with open(path, "rb") as file:
            return file.read(1) == b"{"
    except OSError:
        return False


class CertificateFolder:
    """Writes the small certificates of one network. Files are named by their content, so none replaces another."""

    def __init__(self, folder: FileName) -> None:
        self._folder = Path(folder)
        self._sha256: str | None = None
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use {folder} as a folder for certificates: {error.strerror}") from None

    def add(self, answer: Answer) -> Answer:
        """Write an answer's certificate, and with the first one the network. Returns the answer with the path."""
        if answer.result is None:
            return answer
        if (certificate := answer.result.certificate) is None:
            raise PierraError("these results were stored without certificates; solve the trips again to get them")
        ends = "-".join(re.sub(r"\W+", "_", node)[:30] for node in (answer.source, answer.target))
        if has_own_costs(certificate):  # a departure shares no costs with the network, so its proof is a whole one
            write_certificate(certificate, path := self._folder / f"{ends}-{sha256_of(certificate)[:12]}{ENDING}")
            return replace(answer, certificate=str(path))
        if self._sha256 is None:
            self._sha256 = self._write_network(certificate["problem"])
        small = certificate | {"problem": {"sha256": self._sha256} | own_part(certificate["problem"])}
        text = to_json(small)
        path = self._folder / f"{ends}-{hashlib.sha256(text).hexdigest()[:12]}{ENDING}"
        try:
            with atomic_file(path, durable=False) as file:  # waiting for the disk would take longer than the query
                file.write(text + b"\n")
        except OSError as error:
            raise StoreError(f"cannot write the certificate {path}: {error.strerror or error}") from None
        return replace(answer, certificate=str(path))

    def _write_network(self, problem: Document) -> str:
        sha256 = sha256_of(shared_part(problem))
        # The closed arcs are those of one trip, and must not pass for the network's own.
        feasible = {key: value for key, value in problem["feasible"].items() if key != "closed"}
        write_archive(self._folder / _network_name(sha256), NETWORK, for_storing(problem | {"feasible": feasible}))
        return sha256


def _network_name(sha256: str) -> str:
    return f"network-{sha256[:16]}.pierra"


def _read_small(path: Path, network: FileName | None) -> Document:
    try:
        certificate: Document = from_json(path.read_bytes())
        claimed, own = certificate["problem"]["sha256"], own_part(certificate["problem"])
        if not re.fullmatch("[0-9a-f]{64}", claimed):
            raise ValueError("the network's hash is malformed")
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise DamagedError(f"{path} is not a certificate, or is damaged or cut short: {error!r:.200}") from None
    file = path.with_name(_network_name(claimed)) if network is None else Path(network)
    try:
        state = file.stat()
    except OSError as error:
        advice = "put that file beside it, or name a saved network with --network"
        raise InputError(f"{path} refers to the network in {file} ({error.strerror}): {advice}") from None
    sha256, shared, closed = _read_network(os.path.abspath(file), (state.st_ino, state.st_size, state.st_ctime_ns))
    if sha256 != claimed:
        raise CertificateError("problem.sha256", f"it is for the network {claimed}, but {file} holds {sha256}")
    if len(closed):  # They hold for every trip, whether or not its proof was made with them.
        listed = Fields(own["feasible"], "problem.feasible")
        also = listed.indices("closed", 2**62) if "closed" in listed.values else closed
        own["feasible"]["closed"] = np.union1d(closed, also)
    return certificate | {"problem": joined(shared, own)}


@lru_cache(maxsize=1)
def _read_network(file: str, _version: object) -> tuple[str, Document, Indices]:
    """A network's hash, the part that is hashed, and its closed arcs. The last network is remembered."""
    problem = read_network_document(file)
    load_covariance_if_small(problem)
    # Earlier releases left one trip's closed arcs in a folder's network. Only a prepared network has `on_time`.
    closed = problem["feasible"].get("closed", ()) if "on_time" in problem else ()
    return sha256_of(shared_part(problem)), shared_part(problem), np.asarray(closed, dtype=np.intp)
