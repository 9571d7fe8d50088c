"""The networks on which queries are timed."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from pierra_dist import Ellipsoid, Problem, Routes, read_problem
from pierra_dist.sets.routes.grid import grid_arcs


def manhattan(data: Path) -> Problem:
    return read_problem(data / "manhattan/arcs.csv", 1, 4, samples=data / "manhattan/hours.csv")


def england(data: Path) -> Problem:
    return read_problem(data / "england/arcs.csv", 1, 2, samples=data / "england/morning.csv")


def chicago(data: Path) -> Problem:
    _, tails, heads, mean, std = np.loadtxt(data / "independent/links_ChicagoReg.txt", skiprows=1).T
    return Problem(Routes(tails.astype(int), heads.astype(int), 1780, 9883), Ellipsoid(mean, std**2))


def chicago_correlated(data: Path) -> Problem:
    return read_problem(data / "independent/links_ChicagoReg.txt", 1780, 9883, cv=0.3, correlation=0.4)


def street_grid(side: int, form: str, seed: int) -> Problem:
    """Two-way streets in a square, with means from 30 to 90 seconds and a deviation of 20 to 40 % of the mean.

    - "sparse": Σ is a sparse matrix in which arcs that share a node have the correlation 0.4.
    - "shocks": the same Σ as a sparse factor, as `--cv` and `--correlation` make it.
    - "scattered": Σ is a sparse matrix in which each arc is correlated with four random others, by ±0.2.
    - "factor": ten dense factors, which vary smoothly over the map with both signs, carry half of each variance.
    - "districts": each square of 25 by 25 nodes has a factor of its own, which carries half of each variance.
    """
    random, (tails, heads) = np.random.default_rng(seed), grid_arcs(side)
    routes, count = Routes(tails.tolist(), heads.tolist(), 0, 1), len(tails)
    mean = random.uniform(30, 90, count)
    std, arcs, (y, x) = mean * random.uniform(0.2, 0.4, count), np.arange(count), np.divmod(tails, side)
    if form in ("sparse", "shocks"):
        shocks = sp.csr_array((np.tile(std, 2) * 0.4**0.5, (np.tile(arcs, 2), np.concatenate([tails, heads]))))
        if form == "shocks":
            return Problem(routes, Ellipsoid.from_factor(mean, shocks, 0.2 * std**2))
        return Problem(routes, Ellipsoid(mean, shocks @ shocks.T + sp.diags_array(0.2 * std**2)))
    if form == "scattered":
        others = np.concatenate([random.permutation(count), random.permutation(count)])
        links = sp.csr_array((random.choice([-0.2, 0.2], 2 * count), (np.tile(arcs, 2), others)), shape=(count, count))
        links = sp.triu(links + links.T, 1).multiply(std[:, None]).multiply(std)
        return Problem(routes, Ellipsoid(mean, links + links.T + sp.diags_array(std**2)))
    if form == "districts":
        factor = sp.csr_array((std * 0.5**0.5, (arcs, y // 25 * -(-side // 25) + x // 25)))
    else:
        waves = random.normal(0, 6 / side, (2, 10))
        factor = np.cos(x[:, None] * waves[0] + y[:, None] * waves[1] + random.uniform(0, 2 * np.pi, 10))
        factor[:, 0] = 1
        factor *= (std * 0.5**0.5 / np.linalg.norm(factor, axis=1))[:, None]
    return Problem(routes, Ellipsoid.from_factor(mean, factor, 0.5 * std**2))
