"""Which observed values count, and what they measure. Wide and long files share these rules."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.readers.observations.bins import Bins
from pierra_dist.readers.observations.windows import Window
from pierra_dist.readers.tables.cost_labels import Costs
from pierra_dist.readers.tables.files import Hints
from pierra_dist.support.arrays import Indices, Matrix, Vector
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted

log = Notes(__name__)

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
    timezone: str | None = None
    time_unit: str | None = None
    """The unit of the travel times, if the user has stated it."""
    usual_unit: str | None = None
    """The unit of the times or the speeds if nothing states one. For a holdout it is that of the samples."""

    def options_needing_stamps(self, hints: Hints) -> str:
        """The options in force that cannot be applied to observations without stamps, as a phrase."""
        others = {"--bin": self.bins and self.bins.width, "--timezone": self.timezone, "--date-order": hints.date_order}
        return " and ".join(filter(None, [str(self.window), *(option for option, given in others.items() if given)]))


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


@dataclass(frozen=True, eq=False)
class Block:
    """Some observations of some costs. The blocks of all files are then joined."""

    instants: Matrix | None
    values: Matrix
    costs: Indices
    """The cost of each column."""


class Screen:
    """Replaces the codes for missing values by NaN, and counts other suspicious values in order to warn of them."""

    def __init__(self, sampling: Sampling, costs: Costs) -> None:
        self._sampling, self._costs, count = sampling, costs, costs.size
        self._counts = {kind: np.zeros(count) for kind in ("zero", "negative", "code", "plain", "sum")}
        self._code = np.zeros(count)

    @staticmethod
    def labels_of(places: Indices, count: int) -> Indices:
        """For each of a file's `count` labels, the first cost that it is matched to, as `clean` needs it."""
        first, known = np.zeros(count, dtype=np.intp), np.flatnonzero(places >= 0)[::-1]
        first[places[known]] = known
        return first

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

    def warn(self, file: str) -> None:
        """Warn of each kind of doubtful value that was met, once."""
        zero, negative, code, plain, total = self._counts.values()
        far_out = self._code * plain > (3 if self._sampling.speeds else 10) * total

        def tell(counts: Vector, noun: str, what: str, advice: str) -> None:
            if counts.any():
                where = self._costs.label((counts > 0).argmax())
                log.warning("%s: %s %s, first for the %s. %s", file, counted(counts.sum(), noun), what, where, advice)

        if self._sampling.speeds:
            tell(zero + negative, "speed", "of 0 or less", "They give no travel time, and count as missing.")
        elif not self._costs.signed:
            advice = "If such a value stands for a missing one, as from a dead detector, say so with --missing"
            tell(negative, "value", "below 0", f"{advice} VALUE.")
            tell(zero * (plain > 0), "value", "of exactly 0 among others", f"{advice} 0.")
        if (code * far_out).any():
            value = self._code[(code * far_out).argmax()]
            tell(code * far_out, "value", f"like {value:g}", f"If it is a code for no value, give --missing {value:g}.")


def averages(rows: Indices, values: Matrix, count: int) -> Matrix:
    """The mean of the values that fall in each of `count` rows, or NaN where there are none."""
    sums, counts = np.zeros((2, count, *values.shape[1:]))
    np.add.at(sums, rows, np.nan_to_num(values))
    np.add.at(counts, rows, ~np.isnan(values))
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))
