"""Choose how far to shrink correlations towards 0, since those from few observations are mostly noise."""

import re
from contextlib import suppress

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.support.arrays import Matrix, Vector


def shrinkage_weight(shrinkage: float | str | None, factor: Matrix, variances: Vector) -> float:
    """The weight that the user gave, or Ledoit and Wolf's for Σ = factor'·factor, whose diagonal is `variances`."""
    if re.sub(r"[\W_]", "", str(shrinkage).casefold()) == "ledoitwolf":
        varying = variances > 0
        return _ledoit_wolf(factor[:, varying] / np.sqrt(variances[varying]))
    with suppress(ValueError):
        if 0 <= (weight := float(shrinkage or 0)) <= 1:
            return weight
    raise InputError(f"the shrinkage must be a number between 0 and 1, or 'ledoit-wolf', not {shrinkage!r}")


def _ledoit_wolf(scores: Matrix) -> float:
    """Ledoit and Wolf's weight min(1, (Σₖ‖zₖ‖⁴ − ‖R‖²/n) / ‖R − I‖²), for the correlations R = Z'Z of n rows zₖ."""
    observations, size = scores.shape
    gram = scores @ scores.T if observations < size else scores.T @ scores
    norm = float(np.vdot(gram, gram))
    noise = float(np.sum(np.einsum("ij,ij->i", scores, scores) ** 2)) - norm / observations
    return min(1.0, max(noise, 0) / (norm - size)) if norm > size * (1 + 1e-12) else 0.0
