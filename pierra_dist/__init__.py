"""Robust routes under correlated travel times, with a certified lower bound."""

from typing import TYPE_CHECKING

from pierra_dist.api import solve
from pierra_dist.cluster.job import Job, submit
from pierra_dist.errors import CertificateError, InfeasibleError, InputError, PierraError
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Progress, Result
from pierra_dist.primal import bertsimas_sim
from pierra_dist.sets.assignment import Assignment
from pierra_dist.sets.grid import grid_problem
from pierra_dist.sets.kmedian import KMedian
from pierra_dist.sets.oracle import Oracle
from pierra_dist.sets.program import BinaryProgram, Knapsack, Selection
from pierra_dist.sets.routes import Routes
from pierra_dist.sets.spanning_tree import SpanningTree
from pierra_dist.verification import verify
from pierra_dist.version import __version__

if TYPE_CHECKING:
    from pierra_dist.readers.problems import read_problem
else:

    def __getattr__(name):
        """The readers load a table library, which workers and most programs do without."""
        if name != "read_problem":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from pierra_dist.readers.problems import read_problem

        return read_problem


__all__ = [
    "Assignment",
    "BinaryProgram",
    "CertificateError",
    "Ellipsoid",
    "InfeasibleError",
    "InputError",
    "Job",
    "KMedian",
    "Knapsack",
    "Oracle",
    "PierraError",
    "Problem",
    "Progress",
    "Result",
    "Routes",
    "Selection",
    "SpanningTree",
    "__version__",
    "bertsimas_sim",
    "grid_problem",
    "read_problem",
    "solve",
    "submit",
    "verify",
]
