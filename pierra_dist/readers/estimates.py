"""Means and covariances from observations with gaps, or from a rule of thumb. Σ is always a factor plus a diagonal."""

import logging
import math
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.model.arrays import Matrix, Vector
from pierra_dist.model.ellipsoid import Ellipsoid, sample_moments
from pierra_dist.phrases import counted
from pierra_dist.readers.columns import plain_name
from pierra_dist.readers.costs import Costs

log = logging.getLogger(__name__)


def from_observations(samples: Matrix, costs: Costs, shrinkage: float | str | None, file: str) -> Ellipsoid:
    """Each cost has the mean and variance of its own observed values. A missing one adds nothing to a covariance."""
    counts = (~np.isnan(samples)).sum(axis=0)
    for cost in np.flatnonzero(counts < 2)[:1]:
        raise InputError(
            f"{file}: the {costs.label(cost)} has {counted(counts[cost], 'observation')}, "
            "but a variance needs at least 2; add more, or remove it from both files"
        )
    if missing := samples.size - counts.sum():
        log.warning(
            "%s: %s of %s missing, in %s. Means and variances use the observed values; "
            "a missing one adds nothing to a covariance, which weakens the correlations.",
            *(file, f"{missing:,}", counted(samples.size, "value")),
            counted((counts < len(samples)).sum(), costs.noun),
        )
    mean, factor = sample_moments(samples)
    variances = np.einsum("ij,ij->j", factor, factor)
    weight = _shrinkage_weight(shrinkage, factor, variances)
    if shrinkage is not None:
        log.info("%s: correlations shrunk by %.3g", file, weight)
    factor *= math.sqrt(1 - weight)
    return Ellipsoid.from_factor(mean, factor.T, weight * variances)


def from_node_shocks(mean: Vector, std: Vector, correlation: float, costs: Costs) -> Ellipsoid:
    """Each node adds a shock of std·sqrt(correlation) to every cost that meets it; the rest is the cost's own."""
    if not 0 <= correlation <= 0.5:
        raise InputError(f"the correlation must lie between 0 and 0.5, not {correlation}")
    if correlation == 0:
        return Ellipsoid(mean, std**2)
    if costs.ends is None:
        raise InputError(f"a correlation comes from shared nodes, and the {costs.noun}s of {costs.name} have none")
    numbers: dict[str, int] = {}
    tails, heads = (np.array([numbers.setdefault(node, len(numbers)) for node in nodes]) for nodes in costs.ends)
    arcs, two_ends = np.arange(costs.count), tails != heads
    rows, nodes = np.concatenate([arcs, arcs[two_ends]]), np.concatenate([tails, heads[two_ends]])
    factor = sp.csr_array((std[rows] * math.sqrt(correlation), (rows, nodes)), shape=(costs.count, len(numbers)))
    return Ellipsoid.from_factor(mean, factor, std**2 * (1 - correlation * (1 + two_ends)))


def _shrinkage_weight(shrinkage: float | str | None, factor: Matrix, variances: Vector) -> float:
    if plain_name(str(shrinkage)) == "ledoitwolf":
        varying = variances > 0
        return _ledoit_wolf(factor[:, varying] / np.sqrt(variances[varying]))
    with suppress(ValueError):
        if 0 <= (weight := float(shrinkage or 0)) <= 1:
            return weight
    raise InputError(f"the shrinkage must be a number between 0 and 1, or 'ledoit-wolf', not {shrinkage!r}")


def _ledoit_wolf(scores: Matrix) -> float:
    """min(1, (Σₖ‖zₖ‖⁴ − ‖R‖²/n) / ‖R − I‖²) for the correlations R = Z'Z, whose norm the smaller Gram matrix gives."""
    observations, size = scores.shape
    gram = scores @ scores.T if observations < size else scores.T @ scores
    norm = float(np.vdot(gram, gram))
    noise = float(np.sum(np.einsum("ij,ij->i", scores, scores) ** 2)) - norm / observations
    return min(1.0, max(noise, 0) / (norm - size)) if norm > size * (1 + 1e-12) else 0.0
