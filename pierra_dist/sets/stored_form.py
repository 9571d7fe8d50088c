"""Turn a problem into plain data for a store or a certificate, and back. Each kind of feasible set is listed here."""

from collections.abc import Callable

from pierra_dist.errors import InputError
from pierra_dist.model.ellipsoid import ellipsoid_document, ellipsoid_from_document
from pierra_dist.model.feasible import FeasibleSet
from pierra_dist.model.problem import Problem
from pierra_dist.sets.programs.assignment import Assignment
from pierra_dist.sets.programs.binary import BinaryProgram
from pierra_dist.sets.programs.kmedian import KMedian
from pierra_dist.sets.programs.mixed import MixedProgram
from pierra_dist.sets.routes.network import Routes
from pierra_dist.sets.spanning_tree import SpanningTree
from pierra_dist.support.arrays import Document

_KINDS: dict[str, Callable[[Document], FeasibleSet]] = {
    "routes": Routes.from_document,
    "turn_routes": Routes.from_document,
    "program": BinaryProgram.from_document,
    "mixed": MixedProgram.from_document,
    "assignment": Assignment.from_document,
    "kmedian": KMedian.from_document,
    "spanning_tree": SpanningTree.from_document,
}


def problem_document(problem: Problem) -> Document:
    return {"feasible": problem.feasible.document(), "uncertainty": ellipsoid_document(problem.uncertainty)}


def problem_from_document(document: Document) -> Problem:
    kind = document["feasible"]["kind"]
    if kind not in _KINDS:
        raise InputError(f"a feasible set of the kind {kind!r} cannot be rebuilt from stored data")
    return Problem(_KINDS[kind](document["feasible"]), ellipsoid_from_document(document["uncertainty"]))
