"""The papers' random instance: a square grid, crossed from corner to corner, with a dense covariance."""

import numpy as np
import scipy.linalg as la

from pierra_dist.errors import InputError
from pierra_dist.model.arrays import Indices, Matrix, Vector
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.model.memory import require_local_memory
from pierra_dist.model.problem import Problem
from pierra_dist.sets.routes import Routes


def grid_arcs(side: int) -> tuple[Indices, Indices]:
    """Tails and heads. Node by node: to the right and back, then down and back."""
    node = np.arange(side * side)
    neighbour = np.stack([node + 1, node + side], axis=1)
    exists = np.stack([node % side < side - 1, node < side * (side - 1)], axis=1)
    edges = np.stack([np.nonzero(exists)[0], neighbour[exists]], axis=1)
    return edges.ravel(), edges[:, ::-1].ravel()


def grid_costs(arc_count: int, seed: int) -> tuple[Vector, Matrix]:
    """Means uniform on [0, 100], and a covariance with random axes whose deviations are uniform up to the means."""
    random = np.random.default_rng(seed)
    mean = random.uniform(0, 100, arc_count)
    deviations = random.uniform(0, mean)
    gaussian = random.standard_normal((arc_count, arc_count))
    # Q = GR⁻¹, with R from the recursive QR: half the time of LAPACK's usual way to Q.
    triangle = la.lapack.dgeqrt(min(arc_count, 256), gaussian)[0]
    axes = la.blas.dtrsm(1.0, triangle, gaussian.T, trans_a=True, overwrite_b=True).T
    del triangle
    axes *= deviations
    return mean, axes @ axes.T


def grid_problem(side: int, seed: int = 0, omega: float | None = None, **level: float | None) -> Problem:
    """The route from node 0 to node side² − 1. `omega`, `on_time` and `confidence` are as for Ellipsoid."""
    if side < 2 or seed < 0:
        raise InputError(f"a grid needs a side of at least 2 and a seed of at least 0, not {side} and {seed}")
    arc_count = 4 * side * (side - 1)
    require_local_memory(3 * 8 * arc_count**2, f"drawing a grid of side {side}")
    routes = Routes(*grid_arcs(side), 0, side * side - 1)
    mean, covariance = grid_costs(arc_count, seed)
    return Problem(routes, Ellipsoid(mean, covariance, omega, **level))
