"""A problem's document in a store. A dense Σ stays there unless it is small beside the memory."""

from dataclasses import replace

from pierra_dist.model.background import Layout, Observations
from pierra_dist.model.problem import Problem
from pierra_dist.sets.stored_form import problem_document, problem_from_document
from pierra_dist.store.base.documents import OnDemand
from pierra_dist.store.base.zarr_arrays import StoredRows
from pierra_dist.support.arrays import Document
from pierra_dist.support.memory import local_memory

_SHARE_OF_MEMORY = 1 / 8


def whole_problem_document(problem: Problem) -> Document:
    """A problem for storing, together with its observations, its on-time probability and its layout."""
    costs, document = problem.uncertainty, for_storing(problem_document(problem))
    if costs.observations is not None:
        document["observations"] = costs.observations.document() | {"values": OnDemand(costs.observations.values)}
    if problem.layout is not None:
        document["layout"] = problem.layout.document()
    return document | {"on_time": costs.on_time}


def whole_problem_from(document: Document, memory: int | None = None) -> Problem:
    """Undo `whole_problem_document`. `memory` is this process's own limit in bytes, if it has one."""
    load_covariance_if_small(document, memory)
    problem = problem_from_document(document)
    problem.uncertainty.on_time = document.get("on_time")
    if "observations" in document:
        problem.uncertainty.observations = Observations.from_document(document["observations"])
    return replace(problem, layout=Layout.from_document(document["layout"])) if "layout" in document else problem


def for_storing(problem: Document) -> Document:
    covariance = _dense_covariance(problem)
    if covariance is None or isinstance(covariance["matrix"], StoredRows):
        return problem
    marked = covariance | {"matrix": OnDemand(covariance["matrix"])}
    return problem | {"uncertainty": problem["uncertainty"] | {"covariance": marked}}


def load_covariance_if_small(problem: Document, memory: int | None = None) -> None:
    """Load a stored dense Σ into the document if it takes little of the memory, or of the limit `memory`.

    Scattered rows are read a hundred times faster from memory than from the store.
    """
    covariance = _dense_covariance(problem)
    if covariance is not None and isinstance(matrix := covariance["matrix"], StoredRows):
        available = local_memory()
        if matrix.nbytes <= _SHARE_OF_MEMORY * min(available, memory or available):
            covariance["matrix"] = matrix[:]


def _dense_covariance(problem: Document) -> Document | None:
    """The document of a dense Σ, or None. A malformed problem gives None too, and is left for the checker to reject."""
    try:
        covariance: Document = problem["uncertainty"]["covariance"]
        return covariance if hasattr(covariance["matrix"], "shape") else None
    except (LookupError, TypeError):
        return None
