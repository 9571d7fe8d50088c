"""Means and covariances from observations with gaps, or from a rule of thumb. Σ is always a factor plus a diagonal."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.model.background import Observations
from pierra_dist.model.covariance import FactorCovariance
from pierra_dist.model.ellipsoid import Ellipsoid, sample_moments
from pierra_dist.model.shrinkage import shrinkage_weight
from pierra_dist.readers.tables.cost_labels import Costs
from pierra_dist.support.arrays import Indices, Mask, Matrix, Vector, spans
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted

log = Notes(__name__)

_CELLS_AT_ONCE = 1_000_000


def from_observations(
    observed: Observations, costs: Costs, file: str, shrinkage: float | str | None = None, least: int | None = None
) -> Ellipsoid:
    """Each cost has the mean and variance of its own observed values. A missing one adds nothing to a covariance.

    Σᵢⱼ = Σₖ (xₖᵢ − μᵢ)(xₖⱼ − μⱼ) / sqrt((nᵢ − 1)(nⱼ − 1)) over the observations k that have both.
    A cost with fewer than `least` values gets a fallback. By default that is a tenth of the observations, kept
    between 2 and 5.
    """
    samples = observed.values
    counts = (~np.isnan(samples)).sum(axis=0)
    if least is None:
        least = max(2, min(5, len(samples) // 10, int(counts.max()))) if costs.noun == "arc" else 2
    few = counts < least
    if few.all():
        raise InputError(
            f"{file}: no {costs.noun} has more than {counted(counts.max(), 'observation')}, "
            f"but a variance needs at least {least}; add more"
        )
    if missing := (len(samples) - counts[~few]).sum():
        log.warning(
            "%s: %s of %s missing, in %s. Means and variances use the observed values; "
            "a missing one adds nothing to a covariance, which weakens the correlations.%s",
            *(file, f"{missing:,}", counted(len(samples) * (~few).sum(), "value")),
            counted((counts[~few] < len(samples)).sum(), costs.noun),
            " --depart and --arrive-by fill such gaps instead." * observed.has_times_of_day,
        )
    (mean, own, totals), factor = np.zeros((3, len(few))), np.zeros(samples.shape[::-1])
    for part in spans(len(few), _CELLS_AT_ONCE // len(samples) + 1):
        which = part.start + np.flatnonzero(~few[part])
        mean[which], deviations = sample_moments(np.take(samples, which, axis=1))
        factor[which] = deviations.T
        totals[part] = np.nansum(samples[:, part], axis=0)
    variances = np.einsum("ij,ij->i", factor, factor)
    weight = shrinkage_weight(shrinkage, factor.T, variances)
    if shrinkage is not None:
        log.info("%s: correlations shrunk by %.3g", file, weight)
    if few.any():
        mean[few], basis = _fallback_means(totals[few], counts[few], mean, few, costs, file)
        spread, common = _typical_variation(mean, factor, variances, few)
        variances[few] = (spread * mean[few]) ** 2
        np.multiply(np.sqrt(variances)[:, None], common, out=factor, where=few[:, None])
        own[few] = variances[few] * max(1 - common @ common, 0)
        log.warning(
            "%s: %s with fewer than %d observations, first the %s. Their means fall back on %s, and their deviations "
            "are %.0f %% of the mean, as is typical of the others.",
            *(file, f"{few.sum():,} of {counted(len(few), costs.noun)}", least, costs.label(few.argmax())),
            *(basis, 100 * spread),
        )
    factor *= math.sqrt(1 - weight)
    ellipsoid = Ellipsoid(mean, FactorCovariance(factor, (1 - weight) * own + weight * variances))
    ellipsoid.observations = replace(observed, fallback=few if few.any() else None)
    return ellipsoid


def _fallback_means(
    totals: Vector, counts: Indices, mean: Vector, few: Mask, costs: Costs, file: str
) -> tuple[Vector, str]:
    """Estimate the means of the costs with too few observations. Also returns a phrase that says what was used.

    Each is the average of the cost's own values and one predicted value. The prediction is a guide, such as the
    free-flow time or the length, scaled by its median ratio to the well-observed means.
    """
    predicted, used = np.full(few.sum(), np.nan), []
    for name, guide in costs.guides.items():
        known, open_still = ~few & (guide > 0), np.isnan(predicted) & ~np.isnan(guide[few])
        if known.any() and open_still.any():
            ratio = float(np.median(mean[known] / guide[known]))
            predicted[open_still] = ratio * guide[few][open_still]
            used.append(f"{name} × {ratio:.3g}")
    weights = counts + ~np.isnan(predicted)
    # Only a network's results say how much rests on a fallback, so the costs of other problems get none.
    for at in np.flatnonzero((weights == 0) | (costs.noun != "arc"))[:1]:
        advice = f"add a column of usual times or of lengths to {costs.name}" if costs.noun == "arc" else "add more"
        raise InputError(
            f"{file}: the {costs.label(np.flatnonzero(few)[at])} has {counted(counts[at], 'observation')}, "
            f"which is too few; {advice}, or remove it from both files"
        )
    own_values = ["their own few values"] if counts.any() else []
    return (totals + np.nan_to_num(predicted)) / weights, " and ".join(own_values + used)


def _typical_variation(mean: Vector, factor: Matrix, variances: Vector, few: Mask) -> tuple[float, Vector]:
    """The median ratio of deviation to mean, and the average of the standardised deviations in each observation.

    A cost with too few observations is taken to vary with that average. If it were independent, a route of unobserved
    arcs would look safer than any other.
    """
    known, varying = ~few & (mean != 0), ~few & (variances > 0)
    spread = float(np.median(np.sqrt(variances[known]) / abs(mean[known]))) if known.any() else 0.0
    weights = np.where(varying, 1 / np.sqrt(np.where(varying, variances, 1)), 0)
    return spread, weights @ factor / max(varying.sum(), 1)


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
    arcs, two_ends = np.arange(len(mean)), tails != heads
    rows, nodes = np.concatenate([arcs, arcs[two_ends]]), np.concatenate([tails, heads[two_ends]])
    factor = sp.csr_array((std[rows] * math.sqrt(correlation), (rows, nodes)), shape=(len(mean), len(numbers)))
    return Ellipsoid.from_factor(mean, factor, std**2 * (1 - correlation * (1 + two_ends)))
