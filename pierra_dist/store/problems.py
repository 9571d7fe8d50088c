"""A problem's document in a store. A dense Σ stays there unless it is small beside the memory."""

from pierra_dist.model.arrays import Document
from pierra_dist.model.memory import local_memory
from pierra_dist.store.arrays import StoredRows
from pierra_dist.store.documents import OnDemand

_SHARE_OF_MEMORY = 1 / 8


def for_storing(problem: Document) -> Document:
    covariance = _dense_covariance(problem)
    if covariance is None or isinstance(covariance["matrix"], StoredRows):
        return problem
    marked = covariance | {"matrix": OnDemand(covariance["matrix"])}
    return problem | {"uncertainty": problem["uncertainty"] | {"covariance": marked}}


def load_covariance_if_small(problem: Document, memory: int | None = None) -> None:
    """Scattered rows come a hundred times faster from memory. `memory` is this process's own limit, if it has one."""
    covariance = _dense_covariance(problem)
    if covariance is not None and isinstance(matrix := covariance["matrix"], StoredRows):
        available = local_memory()
        if matrix.nbytes <= _SHARE_OF_MEMORY * min(available, memory or available):
            covariance["matrix"] = matrix[:]


def _dense_covariance(problem: Document) -> Document | None:
    """None also for a malformed problem, which is for the checker to reject."""
    try:
        covariance: Document = problem["uncertainty"]["covariance"]
        return covariance if hasattr(covariance["matrix"], "shape") else None
    except (LookupError, TypeError):
        return None
