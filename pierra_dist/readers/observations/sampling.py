"""Which observed values count, and what they measure. Wide and long files share these rules."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.readers.tables.costs import Costs
from pierra_dist.readers.tables.times import Bins, Window
from pierra_dist.support.arrays import Indices, Matrix, Vector
from pierra_dist.support.phrases import counted

log = logging.getLogger(__name__)

_CODES = (255, 999, 9999, 99999, 65535)
"""Values with which instruments often say that they have none."""


@dataclass(frozen=True)
class Sampling:
    """The parsed options that say how to read a file of observations."""

    speeds: bool = False
    window: Window = field(default_factory=Window)
    bins: Bins | None = None
    """None leaves the choice to the reader."""
    missing: tuple[float, ...] = ()
    """Values that stand for a missing one."""


def parse_missing(given: str | float | Sequence[float] | None) -> tuple[float, ...]:
    try:
        values = (
            () if given is None else tuple(map(float, given.split(",") if isinstance(given, str) else np.ravel(given)))
        )
    except (TypeError, ValueError):
        values = (math.nan,)
    if any(map(math.isnan, values)):
        raise InputError(f"--missing takes the numbers that stand for no value, such as 0 or 0,-1, not {given!r}")
    return values


class Screen:
    """Clears the values that stand for none, and counts for each label those that look as if they did."""

    def __init__(self, sampling: Sampling, count: int) -> None:
        self._sampling = sampling
        self._counts = {kind: np.zeros(count) for kind in ("zero", "negative", "code", "plain", "sum")}
        self._code = np.zeros(count)

    def clean(self, values: Vector, labels: Indices) -> Vector:
        """The values with NaN for missing ones. Speeds become their inverses, whose average gives the average time."""
        values = np.where(np.isin(values, self._sampling.missing), np.nan, values)
        code = np.isin(values, _CODES)
        plain = (values > 0) & ~code
        kinds = {"zero": values == 0, "negative": values < 0, "code": code, "plain": plain}
        for kind, weights in (*kinds.items(), ("sum", np.where(plain, values, 0))):
            self._counts[kind] += np.bincount(labels, weights, len(self._code))
        self._code[labels[code]] = values[code]
        return 1 / np.where(values >= 1e-9, values, np.nan) if self._sampling.speeds else values

    def warn(self, file: str, costs: Costs, places: Indices) -> None:
        """Warn of the doubtful values that were met. `places` gives the label of each cost, or -1 if it has none."""
        labels, first = np.unique(places, return_index=True)
        labels, first = labels[labels >= 0], first[labels >= 0]
        zero, negative, code, plain, total = (counts[labels] for counts in self._counts.values())
        far_out = self._code[labels] * plain > (3 if self._sampling.speeds else 10) * total

        def tell(counts: Vector, noun: str, what: str, advice: str) -> None:
            if counts.any():
                where = costs.label(first[counts > 0].min())
                log.warning("%s: %s %s, first for the %s. %s", file, counted(counts.sum(), noun), what, where, advice)

        if self._sampling.speeds:
            tell(zero + negative, "speed", "of 0 or less", "They give no travel time, and count as missing.")
        elif not costs.signed:
            advice = "If such a value stands for a missing one, as from a dead detector, say so with --missing"
            tell(negative, "value", "below 0", f"{advice} VALUE.")
            tell(zero * (plain > 0), "value", "of exactly 0 among others", f"{advice} 0.")
        if (code * far_out).any():
            value = self._code[labels][(code * far_out).argmax()]
            tell(code * far_out, "value", f"like {value:g}", f"If it is a code for no value, give --missing {value:g}.")


def spread(values: Matrix, places: Indices) -> Matrix:
    """A column for each cost, from a column for each label. A cost with the place -1 has only missing values."""
    spread_out = np.take(values, places, axis=1)
    spread_out[:, places < 0] = np.nan
    return spread_out


def averages(rows: Indices, values: Matrix, count: int) -> Matrix:
    """The mean of the values that fall in each of `count` rows, or NaN where there are none."""
    sums, counts = np.zeros((2, count, *values.shape[1:]))
    np.add.at(sums, rows, np.nan_to_num(values))
    np.add.at(counts, rows, ~np.isnan(values))
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))
