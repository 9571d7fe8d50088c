"""Robust routes under correlated travel times, with a certified lower bound."""

from pierra_dist.api import solve
from pierra_dist.errors import CertificateError, InfeasibleError, InputError, PierraError
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Progress, Result
from pierra_dist.sets.grid import grid_problem
from pierra_dist.sets.routes import Routes
from pierra_dist.verification import verify
from pierra_dist.version import __version__

__all__ = [
    "CertificateError",
    "Ellipsoid",
    "InfeasibleError",
    "InputError",
    "PierraError",
    "Problem",
    "Progress",
    "Result",
    "Routes",
    "__version__",
    "grid_problem",
    "solve",
    "verify",
]
