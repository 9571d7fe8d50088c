"""A prepared network as one file. Opening it repeats neither the reading of the input nor the checks of Σ."""

import zipfile

from pierra_dist.errors import InputError
from pierra_dist.model.problem import Problem
from pierra_dist.questions.prepared import PreparedNetwork, prepared
from pierra_dist.store.base.archives import FileName, read_archive, write_archive
from pierra_dist.store.base.documents import MANIFEST
from pierra_dist.store.base.places import DamagedError
from pierra_dist.store.problem_documents import whole_problem_document, whole_problem_from
from pierra_dist.support.arrays import Document

NETWORK = "network"


def save_network(network: PreparedNetwork | Problem, path: FileName) -> None:
    """Write a network with its costs, its observations and its map to a file, which appears whole or not at all."""
    write_archive(path, NETWORK, whole_problem_document(prepared(network).problem))


def open_network(path: FileName) -> PreparedNetwork:
    """Open a file from `save_network` or `pierra prepare`."""
    return PreparedNetwork(read_saved_problem(path))


def read_saved_problem(path: FileName) -> Problem:
    """Read a saved network as a problem, whose source and target are only placeholders."""
    try:
        return whole_problem_from(read_network_document(path))
    except DamagedError as error:
        raise InputError(f"{error}; prepare the network again") from None


def read_network_document(path: FileName) -> Document:
    document = read_archive(path, NETWORK)
    if not all(isinstance(document.get(part), dict) for part in ("feasible", "uncertainty")):
        raise DamagedError(f"{path} is damaged: it lacks the arcs or their costs")
    return document


def is_saved_network(path: FileName) -> bool:
    """Whether the file is a saved network, by its content. A damaged one is recognised by the ending .pierra."""
    try:
        with zipfile.ZipFile(path) as archive:
            return f"{NETWORK}/{MANIFEST}" in archive.namelist()
    except zipfile.BadZipFile:
        return str(path).endswith(".pierra")
    except (OSError, ValueError, NotImplementedError):
        return False
