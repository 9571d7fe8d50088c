"""The root relaxation as docs/relaxations.md states it, and a check of a primal and a dual point against that."""

import numpy as np
import scipy.linalg as la

from pierra_dist import Ellipsoid, Problem, Routes


def grid_arcs(side):
    cells = np.arange(side * side).reshape(side, side)
    one, other = np.append(cells[:, :-1], cells[:-1]), np.append(cells[:, 1:], cells[1:])
    return np.append(one, other), np.append(other, one)


def hedged_grid(side, factors, omega, seed):
    """A grid under factors of mixed sign, and its Σ."""
    random, (tails, heads) = np.random.default_rng(seed), grid_arcs(side)
    mean, factor = random.uniform(5, 15, len(tails)), random.normal(0, 3 / factors**0.5, (len(tails), factors))
    routes = Routes(tails, heads, 0, side * side - 1)
    return Problem(routes, Ellipsoid.from_factor(mean, factor, omega=omega)), factor @ factor.T


def check_route_relaxation(result, side, mean, matrix, omega=None):
    """`matrix` is Σ, or without an omega the Q of a quadratic cost."""
    arcs, tolerance, lead = result.sdp_items, result.settings.tolerance, 1 if omega is None else 2
    tails, heads = (ends[arcs] for ends in grid_arcs(side))
    one, items = lead - 1, slice(lead, None)
    cost = np.zeros((lead + len(arcs),) * 2)
    cost[0, items] = cost[items, 0] = mean[arcs] / 2
    block = matrix[np.ix_(arcs, arcs)]
    cost[0, 0], cost[items, items] = (0, (block + block.T) / 2) if omega is None else (0.5, omega**2 * block / 2)
    reverse = (tails[:, None] == heads) & (heads[:, None] == tails)
    rivals = ((tails[:, None] == tails) | (heads[:, None] == heads) | reverse) & ~np.eye(len(arcs), dtype=bool)
    flow = np.zeros((side * side, len(cost)))
    flow[:, items] = np.eye(side * side)[tails].T - np.eye(side * side)[heads].T
    flow[[0, -1], one] = -1, 1
    through = []
    for corner in (side - 1, side * (side - 1)):  # A route that enters a corner leaves it by the other street.
        for arc in np.flatnonzero(heads == corner):
            onward = np.flatnonzero((tails == corner) & (heads != tails[arc]))
            through.append(np.eye(len(cost))[lead + arc] - np.eye(len(cost))[lead + onward].sum(axis=0))
    face = la.null_space(np.vstack([flow, *through]))
    assert np.allclose(result.sdp_equations @ face, 0)
    assert result.sdp_equations.shape[0] == len(cost) - face.shape[1]

    factor = result.primal_factor
    primal = factor @ factor.T
    assert factor.shape[1] == result.sdp.rank
    assert np.linalg.norm(factor - face @ (face.T @ factor)) < 1e-5 * np.linalg.norm(factor)
    assert abs(np.vdot(cost, primal) - result.sdp.primal) < 1e-6 * abs(result.sdp.primal)
    sizes = np.sqrt(np.append(primal[0, 0], np.full(len(cost) - 1, primal[one, one])))
    unit = primal / np.outer(sizes, sizes)
    broken = np.minimum(unit, 0)
    broken[items, items] = np.where(rivals, unit[items, items], broken[items, items])
    broken[items, items] += np.diag(unit.diagonal()[items] - unit[one, items])
    residual = max(abs(primal[0, one] - 1), np.linalg.norm(broken) / (1 + np.linalg.norm(unit)))
    assert abs(residual - result.sdp.residual) < 0.1 * tolerance
    assert result.sdp.residual < tolerance

    dual = result.dual_matrix()
    assert np.array_equal(dual, dual.T)
    assert np.linalg.eigvalsh(face.T @ (cost - dual) @ face)[0] > -1e-12 * np.linalg.norm(cost)
    assert (dual[items, items][~rivals & ~np.eye(len(arcs), dtype=bool)] >= 0).all()
    assert (2 * dual[one, items] + dual.diagonal()[items] >= 0).all()
    if omega is not None:
        assert (dual[0, items] >= 0).all()
        assert min(dual[0, 0], dual[1, 1]) >= 0
    value = dual[0, 0] if omega is None else 2 * dual[0, 1]
    assert max(abs(value - result.lower_bound), abs(result.sdp.primal - result.lower_bound)) <= tolerance * abs(value)
