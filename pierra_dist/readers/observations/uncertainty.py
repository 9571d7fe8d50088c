"""The uncertain costs of any problem, from whichever source the user has."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from numbers import Integral

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.model.quadratic import Quadratic
from pierra_dist.readers.observations.bins import Bins
from pierra_dist.readers.observations.calendar import require_zone
from pierra_dist.readers.observations.covariances import read_covariance, read_diagonal, read_factor, read_quadratic
from pierra_dist.readers.observations.estimates import from_node_shocks, from_observations
from pierra_dist.readers.observations.samples import read_samples, title_of
from pierra_dist.readers.observations.sampling import Sampling, parse_missing
from pierra_dist.readers.observations.sources import FileNames
from pierra_dist.readers.observations.windows import Choices, Window, dates_text, parts_of
from pierra_dist.readers.tables.columns import FEED_ROLES
from pierra_dist.readers.tables.cost_labels import Costs
from pierra_dist.readers.tables.files import FileName, Hints, blaming
from pierra_dist.readers.tables.quantities import TIME
from pierra_dist.support.arrays import Document
from pierra_dist.support.notes import Notes

log = Notes(__name__)

SAMPLING = ("days", "hours", "dates", "timezone", "time_unit", "bin", "missing")
"""The options that say how observations are read."""


@dataclass(frozen=True)
class Uncertainty:
    """The options that say how the costs vary. Without any, the costs' own variances count."""

    samples: FileNames | None = None
    speeds: FileNames | None = None
    days: Choices = None
    hours: Choices = None
    dates: Choices = None
    timezone: str | tzinfo | None = None
    time_unit: str | None = None
    bin: str | float | None = None
    missing: str | float | Sequence[float] | None = None
    min_observations: int | None = None
    shrinkage: float | str | None = None
    covariance: FileName | None = None
    factor: FileName | None = None
    diagonal: FileName | None = None
    cv: float | None = None
    correlation: float | None = None
    quadratic: FileName | None = None
    """The file of a matrix that makes the cost quadratic. Such a cost has no uncertainty."""

    def __post_init__(self) -> None:
        groups = (("samples",), ("speeds",), ("covariance",), ("factor", "diagonal"), ("cv", "correlation"))
        given = [[f"--{name}" for name in group if getattr(self, name) is not None] for group in groups]
        if len(sources := [names[0] for names in given if names]) > 1:
            raise InputError(f"{' and '.join(sources)} each say how the costs vary; give only one")
        if self.quadratic is not None and sources:
            raise InputError(f"--quadratic cannot go with {sources[0]}: a quadratic cost does not vary")
        self.require_observations(("shrinkage", "min_observations"))
        least = self.min_observations
        if least is not None and not (isinstance(least, Integral) and least >= 2):
            raise InputError(f"--min-observations must be a whole number of at least 2, not {least!r}")
        if self.cv is not None and not 0 <= self.cv < math.inf:
            raise InputError(f"--cv must be a finite number of at least 0 (say 0.3), not {self.cv}")
        if self.time_unit not in (None, *TIME.sizes):
            raise InputError(f"--time-unit must be {TIME.choices}, not {self.time_unit!r}")
        if self.speeds is not None and self.time_unit not in (None, "min"):
            raise InputError("--time-unit is for --samples; the costs that come from --speeds are minutes")
        self.sampling()  # refuses a mistyped window before any file is read

    @property
    def observed(self) -> FileNames | None:
        """The files of samples or speeds, if there are any."""
        return self.speeds if self.samples is None else self.samples

    @property
    def wanted(self) -> frozenset[str]:
        """What must be read from the file that lists the costs, such as the network. See `arcs.Wanted`."""
        if self.observed is not None:
            return frozenset({"guides"} if self.speeds is None else {"guides", "length"})
        elsewhere = any(
            source is not None for source in (self.covariance, self.factor, self.diagonal, self.cv, self.quadratic)
        )
        return frozenset({"mean"} if elsewhere else {"mean", "std", "variance"})

    def require_observations(self, options: Sequence[str]) -> None:
        for name in (name for name in options if getattr(self, name) is not None and self.observed is None):
            raise InputError(f"--{name.replace('_', '-')} applies to --samples or --speeds; give one, or leave it out")

    def read(self, costs: Costs, hints: Hints, **level: float | None) -> Ellipsoid | Quadratic:
        """Read the costs' means and covariance. `level` is one of Ellipsoid's `omega`, `on_time` and `confidence`."""
        if self.quadratic is None:
            return at_level(self._moments(costs, hints), **level)
        for name in level:
            raise InputError(f"--quadratic cannot go with --{name.replace('_', '-')}: a quadratic cost has no risk")
        if costs.mean is None:
            raise InputError(f"{costs.name} has no column known to hold the linear costs: {costs.no_mean}")
        matrix = read_quadratic(self.quadratic, costs, hints)
        with blaming(self.quadratic):
            return Quadratic(costs.mean, matrix)

    def sampling(self) -> Sampling:
        return Sampling(
            speeds=self.speeds is not None,
            window=Window.parse(self.days, self.hours, self.dates),
            bins=None if self.bin is None else Bins.parse(self.bin),
            missing=parse_missing(self.missing),
            timezone=None if self.timezone is None else require_zone(self.timezone),
            time_unit=self.time_unit,
        )

    def options(self) -> Document:
        """Those of the options in SAMPLING that are given, as plain data in one spelling."""
        sampling = self.sampling()
        plain = {name: ",".join(parts_of(getattr(self, name))) for name in ("days", "hours")}
        plain |= {
            "dates": dates_text(self.dates),
            "timezone": sampling.timezone or "",
            "time_unit": self.time_unit or "",
        }
        plain["bin"] = "" if sampling.bins is None else f"{sampling.bins.width / 60_000:.10g}min"
        plain["missing"] = ",".join(map(repr, sampling.missing))
        return {name: text for name, text in plain.items() if text}

    def _from_observations(self, names: FileNames, costs: Costs, hints: Hints) -> Ellipsoid:
        observed = read_samples(names, costs, hints, self.sampling())
        origin = observed.origin | {
            "options": self.options(),
            "hints": {"decimal": hints.decimal, "encoding": hints.encoding, "date_order": hints.date_order},
            "columns": {role: name for role, name in hints.columns.items() if role in FEED_ROLES},
            "costs": {"sensors": costs.sensors, "metres": costs.metres, "backward": costs.backward},
            "shrinkage": self.shrinkage,
            "min_observations": self.min_observations,
        }
        observed = replace(observed, origin=origin)
        return from_observations(observed, costs, title_of(names), self.shrinkage, self.min_observations)

    def _moments(self, costs: Costs, hints: Hints) -> Ellipsoid:
        if self.observed is not None:
            return self._from_observations(self.observed, costs, hints)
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
            factor = np.zeros((len(costs.mean), 0)) if self.factor is None else read_factor(self.factor, costs, hints)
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


def at_level(costs: Ellipsoid, **level: float | None) -> Ellipsoid:
    """The same costs and observations under the Ω that `level` gives."""
    weighted = Ellipsoid(costs.mean, costs.covariance, **level)
    weighted.observations = costs.observations
    return weighted
