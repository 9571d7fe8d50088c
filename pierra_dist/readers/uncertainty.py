"""The uncertain costs of any problem, from whichever source the user has."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.readers.costs import Costs
from pierra_dist.readers.covariances import read_covariance, read_diagonal, read_factor
from pierra_dist.readers.estimates import from_node_shocks, from_observations
from pierra_dist.readers.files import FileName, Hints, blaming
from pierra_dist.readers.samples import read_samples

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Uncertainty:
    """The options that say how the costs vary. Without any, the costs' own variances count."""

    samples: FileName | None = None
    shrinkage: float | str | None = None
    covariance: FileName | None = None
    factor: FileName | None = None
    diagonal: FileName | None = None
    cv: float | None = None
    correlation: float | None = None

    def __post_init__(self) -> None:
        groups = (("samples",), ("covariance",), ("factor", "diagonal"), ("cv", "correlation"))
        given = [[f"--{name}" for name in group if getattr(self, name) is not None] for group in groups]
        if len(sources := [names[0] for names in given if names]) > 1:
            raise InputError(f"{' and '.join(sources)} each say how the costs vary; give only one")
        if self.shrinkage is not None and self.samples is None:
            raise InputError("--shrinkage applies to a covariance estimated from --samples; give them, or leave it out")
        if self.cv is not None and not 0 <= self.cv < math.inf:
            raise InputError(f"--cv must be a finite number of at least 0 (say 0.3), not {self.cv}")

    @property
    def wanted(self) -> frozenset[str]:
        """What the list of costs must itself supply."""
        if self.samples is not None:
            return frozenset()
        elsewhere = any(source is not None for source in (self.covariance, self.factor, self.diagonal, self.cv))
        return frozenset({"mean"} if elsewhere else {"mean", "std", "variance"})

    def read(self, costs: Costs, hints: Hints, **level: float | None) -> Ellipsoid:
        """`level` is one of Ellipsoid's `omega`, `on_time` and `confidence`."""
        moments = self._moments(costs, hints)
        return Ellipsoid(moments.mean, moments.covariance, **level)

    def _moments(self, costs: Costs, hints: Hints) -> Ellipsoid:
        if self.samples is not None:
            samples = read_samples(self.samples, costs, hints)
            return from_observations(samples, costs, self.shrinkage, str(self.samples))
        if costs.mean is None:
            raise InputError(f"{costs.name} has no column known to hold the mean: {costs.no_mean}, or give --samples")
        if self.covariance is not None:
            matrix = read_covariance(self.covariance, costs, hints)
            with blaming(self.covariance):
                ellipsoid = Ellipsoid(costs.mean, matrix)
            if not ellipsoid.covariance.is_diagonal and np.allclose(ellipsoid.covariance.variances, 1):
                log.warning("%s: every variance is 1. Correlations are not covariances.", self.covariance)
            return ellipsoid
        if self.factor is not None or self.diagonal is not None:
            factor = np.zeros((costs.count, 0)) if self.factor is None else read_factor(self.factor, costs, hints)
            own = None if self.diagonal is None else read_diagonal(self.diagonal, costs, hints)
            with blaming(" and ".join(str(name) for name in (self.factor, self.diagonal) if name is not None)):
                return Ellipsoid.from_factor(costs.mean, factor, own)
        if self.cv is not None:
            return from_node_shocks(costs.mean, self.cv * abs(costs.mean), self.correlation or 0, costs)
        if costs.variance is None:
            column = "a column of standard deviations (--columns std=NAME)" if costs.noun == "arc" else "--diagonal"
            raise InputError(
                f"nothing says how the costs in {costs.name} vary: give --samples, --covariance, "
                f"{column}, or a guess such as --cv 0.3"
            )
        if not self.correlation:
            return Ellipsoid(costs.mean, costs.variance)
        return from_node_shocks(costs.mean, np.sqrt(costs.variance), self.correlation, costs)
