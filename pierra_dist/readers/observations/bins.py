"""Bins of time, which gather readings with slightly different stamps into one observation."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.tables.times import MINUTE
from pierra_dist.support.arrays import Matrix
from pierra_dist.support.clock import parse_duration

_WIDTHS = tuple(minutes * MINUTE for minutes in (1, 2, 5, 10, 15, 30, 60))


@dataclass(frozen=True)
class Bins:
    """Readings in one bin of time are one observation. With the width 0, only those with the same stamp are."""

    width: int = 0
    centred: bool = False
    """Whether a round time lies in the middle of a bin, as suits clocks that run a little early or late."""

    @classmethod
    def parse(cls, text: str | float) -> Self:
        """Read a width such as '30s', '15min', '1h' or '1d', or a number of minutes."""
        if (seconds := parse_duration(text)) is None:
            raise InputError(f"--bin takes a width such as 30s, 15min or 1h, or 0 for no bins, not {text!r}")
        return cls(math.ceil(1000 * seconds))

    @classmethod
    def fitting(cls, instants: Matrix, arcs: Matrix) -> "Bins":
        """Choose the narrowest bins that hold nearly as many arcs each as the best do. The readings are sorted by arc.

        No bins are needed if all arcs use the same stamps, even with gaps. In that case the stamps of the whole file
        lie no closer together than those of one arc.
        """
        steps, between = np.diff(instants)[arcs[1:] == arcs[:-1]], np.diff(np.unique(instants))
        if not steps.any():
            return cls()
        short, usual = np.quantile(steps[steps > 0], [0.1, 0.3])
        if 2 * np.quantile(between, 0.1) > short:
            return cls()
        # Where each arc reports at a steady pace, wider bins would only average its variation away.
        widest = max(1.2 * usual, MINUTE) if short > 0.7 * usual else math.inf
        options = [cls(), *(cls(width, centred) for width in _WIDTHS if width <= widest for centred in (False, True))]

        def arcs_in_a_bin(bins: Bins) -> float:
            times = bins.of(instants)
            return float(1 + np.count_nonzero(np.diff(times) | np.diff(arcs))) / pl.Series(times).n_unique()

        fills = {bins: arcs_in_a_bin(bins) for bins in options}
        width = next(bins.width for bins in options if fills[bins] >= 0.9 * max(fills.values()))
        return max((bins for bins in options if bins.width == width), key=fills.__getitem__)

    def of(self, instants: Matrix) -> Matrix:
        return (instants + self.centred * self.width // 2) // self.width * self.width if self.width else instants

    def __str__(self) -> str:
        length = f"{self.width // MINUTE} min" if self.width % MINUTE == 0 else f"{self.width / 1000:g} s"
        return f"bins of {length}{' around the round times' if self.centred else ''}"
