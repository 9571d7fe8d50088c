"""The random instance of Al Dahik and others: a square grid, crossed corner to corner, with a dense covariance."""

import numpy as np
import scipy.linalg as la

from pierra_dist.errors import InputError
from pierra_dist.model.definiteness import admit_product
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.model.problem import Problem
from pierra_dist.sets.routes.network import Routes
from pierra_dist.support.arrays import Indices, Matrix, Vector
from pierra_dist.support.memory import evict, panels, square_matrix
from pierra_dist.support.scalars import plain


def grid_arcs(side: int) -> tuple[Indices, Indices]:
    """The tails and the heads. For each node in turn come the arcs to the right and back, and then down and back."""
    node = np.arange(side * side)
    neighbour = np.stack([node + 1, node + side], axis=1)
    exists = np.stack([node % side < side - 1, node < side * (side - 1)], axis=1)
    edges = np.stack([np.nonzero(exists)[0], neighbour[exists]], axis=1)
    return edges.ravel(), edges[:, ::-1].ravel()


def grid_costs(arc_count: int, seed: int) -> tuple[Vector, Matrix]:
    """Means uniform on [0, 100], and a covariance with random axes whose deviations are uniform up to the means.

    All work goes by panels of rows, so that a large covariance is never in memory as a whole.
    """
    covariance = square_matrix(arc_count, "drawing the grid")
    random, parts = np.random.default_rng(seed), panels(arc_count)
    mean = random.uniform(0, 100, arc_count)
    deviations = random.uniform(0, mean)
    axes = _random_axes(arc_count, random)
    for rows in parts:
        axes[rows] *= deviations[rows, None]
        evict(axes)
    for number, rows in enumerate(parts):
        left, tile = np.zeros((rows.stop - rows.start, rows.start)), 0
        for some in (axes[part] for part in parts):
            left += some[:, rows].T @ some[:, : rows.start]
            tile += some[:, rows].T @ some[:, rows]
            evict(axes)
        covariance[rows, : rows.start], covariance[rows, rows] = left, tile
        for columns in parts[:number]:
            covariance[columns, rows] = left[:, columns].T
            evict(covariance)
    return mean, covariance


def _random_axes(order: int, random: np.random.Generator) -> Matrix:
    """Q' for the QR factorisation of a Gaussian matrix, up to the signs of its rows, by block Gram-Schmidt."""
    axes, parts = square_matrix(order, "drawing the grid"), panels(order)
    for columns in parts:
        gaussian = random.standard_normal((columns.stop - columns.start, order))
        for rows in parts:
            axes[rows, columns] = gaussian[:, rows].T
            evict(axes)
    del gaussian
    for number, rows in enumerate(parts):
        panel = axes[rows]
        for done in (axes[part] for part in parts[:number]):
            panel -= (panel @ done.T) @ done
            evict(axes)
        # Q = GR⁻¹ with R from the recursive QR takes half the time of LAPACK's usual way to Q.
        triangle = la.lapack.dgeqrt(min(len(panel), 256), panel.T)[0][: len(panel)]
        panel[:] = la.blas.dtrsm(1.0, triangle, panel.T, side=1, overwrite_b=True).T
    return axes


def grid_problem(side: int, seed: int = 0, omega: float | None = None, **level: float | None) -> Problem:
    """The route from node 0 to node side² − 1. `omega`, `on_time` and `confidence` are as for Ellipsoid."""
    side, seed = plain(side), plain(seed)
    if side < 2 or seed < 0:
        raise InputError(f"a grid needs a side of at least 2 and a seed of at least 0, not {side} and {seed}")
    arc_count = 4 * side * (side - 1)
    mean, covariance = grid_costs(arc_count, seed)
    routes = Routes(*grid_arcs(side), 0, side * side - 1)
    return Problem(routes, Ellipsoid(mean, admit_product(covariance), omega, **level))
