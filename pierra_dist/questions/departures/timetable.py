"""Stamped observations arranged by day and by time of day, with their gaps filled.

The day is cut into slots of the feed's own interval. A reading holds from its stamp to the end of its slot.
"""

import logging
import math
from statistics import NormalDist
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.model.background import Observations
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.support.arrays import Indices, Mask, Matrix, Vector
from pierra_dist.support.clock import SECONDS_A_DAY, SECONDS_IN, clock_text
from pierra_dist.support.memory import require_local_memory

log = logging.getLogger(__name__)

_HOUR = 3600
_STEPS = (10, 15, 30, *(60 * minutes for minutes in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240, 360)))
"""The intervals that a feed may have, in seconds. Each divides the day."""
_ENOUGH_TO_FILL_FROM = 5


class Readings(NamedTuple):
    values: Matrix
    filled: Mask
    """The values that were gaps."""
    beyond: Mask
    """The values that were asked for outside the hours of the data. Each is the last reading before its time."""


class Timetable:
    """The reading of each arc at any moment. Moments and days are counted from 1970, in local seconds and in days.

    A gap gets one of the arc's readings at that time on other days: a high one if the network as a whole was slow on
    this day, and a low one if it was fast. So the filled values vary as much as the others, and they vary together.
    Filling with a mean would hide risk.
    """

    def __init__(self, observed: Observations, usual: Ellipsoid, seconds_in_unit: float) -> None:
        """`usual` gives the mean and the deviation of an arc that has hardly any reading."""
        parts = [observed, observed.nights] if observed.nights else [observed]
        moments = np.concatenate([part.stamps.astype(np.int64) for part in parts if part.stamps is not None])
        self.seconds_in_unit, self.arc_count = seconds_in_unit, len(usual.mean)
        self._values = [part.values for part in parts]
        self._usual = usual.mean, np.sqrt(usual.covariance.variances)
        self.step, self._phase = _grid(moments)
        days, slots = np.divmod((moments - self._phase + self.step // 2) // self.step, SECONDS_A_DAY // self.step)
        self.days = np.unique(days[: len(observed.values)])
        self._dates, places = np.unique(days, return_inverse=True)
        # The last column stands for any day that the feed lacks.
        self._rows = np.full((SECONDS_A_DAY // self.step, len(self._dates) + 1), -1)
        self._rows[slots[::-1], places[::-1]] = np.arange(len(moments))[::-1]
        if (self._rows >= 0).sum() < 0.9 * len(moments):
            raise InputError("a departure needs one observation at a time, but many share one; gather them with --bin")
        self._observed = np.flatnonzero((self._rows >= 0).sum(axis=1) >= min(2, len(self.days)))
        if not len(self._observed):
            raise InputError("a departure needs readings at the same time on several days; gather them with --bin")
        self._back, self._outside = self._stand_ins()
        shape = (len(self._observed), self._rows.shape[1], self.arc_count)
        require_local_memory(9 * math.prod(shape), "arranging the observations by time of day")
        # A slot is filled when it is first read, and takes no memory until then.
        self._cube, self._gaps = np.empty(shape), np.empty(shape, dtype=bool)
        self._means, self._ready = np.empty(shape[::2]), np.zeros(len(self._observed), dtype=bool)

    @property
    def hours(self) -> str:
        """The times of day that the data covers, as in '07:00-09:00'."""
        inside = ~self._outside
        starts, ends = (
            np.flatnonzero(edge & np.roll(~edge, 1)) * self.step + self._phase for edge in (inside, ~inside)
        )
        ends = np.roll(ends, -int(len(ends) and ends[0] < starts[0]))
        return ", ".join(
            f"{clock_text(start)}-{clock_text(end)}" for start, end in zip(starts.tolist(), ends.tolist(), strict=True)
        )

    def covers(self, clock: float) -> bool:
        return not self._locate(np.array([clock]))[2][0]

    def days_with(self, clock: float) -> Indices:
        """The days on which the feed has a row at this time. The time may lie in the night before or after."""
        slots, places, _ = self._locate(self.days * SECONDS_A_DAY + clock)
        return self.days[self._rows[self._observed[slots], places] >= 0]

    def read(self, moments: Matrix, arcs: Indices | int) -> Readings:
        """The readings of the arcs at the moments. The two are broadcast against each other."""
        slots, places, beyond = self._locate(moments)
        self._prepare(slots)
        return Readings(self._cube[slots, places, arcs], self._gaps[slots, places, arcs], beyond)

    def means(self, clocks: Vector) -> Vector:
        """Each arc's mean over the days, at its own time of day."""
        self._prepare(slots := self._locate(clocks)[0])
        return self._means[slots, np.arange(self.arc_count)]

    def _locate(self, moments: Matrix) -> tuple[Indices, Indices, Mask]:
        """Each moment's place among the observed slots and among the days, and whether it is outside the data."""
        counts = np.clip((moments - self._phase) // self.step, -1e15, 1e15).astype(np.intp)
        asked = counts % len(self._rows)
        days, slots = np.divmod(counts - self._back[asked], len(self._rows))
        places = np.asarray(self._dates[:-1].searchsorted(days))
        places = np.where(self._dates[places] == days, places, len(self._dates))
        return np.asarray(self._observed.searchsorted(slots)), places, self._outside[asked]

    def _stand_ins(self) -> tuple[Indices, Mask]:
        """For each slot, how many slots back the last observed one lies, and whether it is outside the data's hours.

        A feed may report less often at night, so a pause of up to an hour still counts as inside.
        """
        slots = np.arange(len(self._rows))
        around = np.concatenate([self._observed[-1:] - len(slots), self._observed, self._observed[:1] + len(slots)])
        after = np.searchsorted(around, slots, side="right")
        back = slots - around[after - 1]
        return back, (back > 0) & ((around[after] - around[after - 1]) * self.step > _HOUR)

    def _prepare(self, slots: Indices) -> None:
        for slot in () if self._ready[slots].all() else np.unique(slots[~self._ready[slots]]):
            rows = self._rows[self._observed[slot]]
            block = np.full((len(rows), self.arc_count), np.nan)
            block[rows >= 0] = self._take(rows[rows >= 0])
            self._gaps[slot] = gaps = np.isnan(block)
            self._cube[slot] = np.where(gaps, self._fills(block, self._observed[slot]), block)
            self._means[slot], self._ready[slot] = self._cube[slot, rows >= 0].mean(axis=0), True

    def _take(self, rows: Indices, arcs: Indices | None = None) -> Matrix:
        """Some rows of the observations. The rows of the nights are numbered after the others."""
        arcs = np.arange(self.arc_count) if arcs is None else arcs
        taken, first = np.empty((len(rows), len(arcs))), 0
        for values in self._values:
            here = (first <= rows) & (rows < first + len(values))
            taken[here], first = values[np.ix_(rows[here] - first, arcs)], first + len(values)
        return taken

    def _fills(self, block: Matrix, slot: int) -> Matrix:
        """A substitute for each reading of one slot.

        An arc with too few readings there draws on those within an hour, then on the whole day, and last on `usual`.
        """
        ranks, enough = _ranks_of_days(block), max(2, min(_ENOUGH_TO_FILL_FROM, len(self.days) // 2))
        fills, counts = _quantiles(block, ranks)
        distance = abs(
            (np.arange(len(self._rows)) - slot + len(self._rows) // 2) % len(self._rows) - len(self._rows) // 2
        )
        for reach in (_HOUR, SECONDS_A_DAY):
            if len(thin := np.flatnonzero(counts < enough)):
                rows = self._rows[distance * self.step <= reach]
                fills[:, thin], counts[thin] = _quantiles(self._take(rows[rows >= 0], thin), ranks)
        thin, scores = np.flatnonzero(counts < 2), np.array([NormalDist().inv_cdf(rank) for rank in ranks])
        fills[:, thin] = np.maximum(self._usual[0][thin] + scores[:, None] * self._usual[1][thin], 0)
        return fills


_kept: WeakKeyDictionary[Observations, Timetable] = WeakKeyDictionary()


def timetable_of(observed: Observations, usual: Ellipsoid, name: str = "observations") -> Timetable:
    """The timetable of these observations, which is made once. `usual` are the costs that were learnt."""
    if (timetable := _kept.get(observed)) is not None:
        return timetable
    if not observed.has_times_of_day:
        lack = "no stamps, or none that are dates" if observed.stamps is None else "dates, but no times of day"
        raise InputError(
            f"a departure time needs stamps such as 2025-03-31 08:15, but the {name} have {lack}; "
            "if a date can be read in two ways, give --date-order"
        )
    if (unit := observed.unit or (usual.observations.unit if usual.observations else None)) is None:
        raise InputError("a departure time needs the unit of the travel times; give --time-unit s|min|h")
    if observed.timezone == "UTC" and not observed.origin.get("options", {}).keys() & {
        "timezone",
        "days",
        "hours",
        "dates",
    }:
        log.warning("The %s are stamped in UTC, so the times of day are too. --timezone gives a local clock.", name)
    return _kept.setdefault(observed, Timetable(observed, usual, SECONDS_IN[unit]))


def _grid(moments: Indices) -> tuple[int, int]:
    """The feed's interval in seconds, and how long after each multiple of that its stamps lie."""
    pauses = np.diff(np.unique(moments)).astype(np.float64)
    short = float(np.quantile(pauses, 0.1)) if len(pauses) else math.inf
    step = _HOUR if short > 1.1 * _STEPS[-1] else min(_STEPS, key=lambda step: abs(math.log(step / short)))
    phase = np.angle(np.exp(2j * np.pi * (moments % step) / step).sum()) / (2 * np.pi) * step
    return step, (60 * round(phase / 60) if step > 60 else round(phase)) % step


def _ranks_of_days(block: Matrix) -> Vector:
    """For each day a share between 0 and 1 that says how slow the network was, compared with the other days."""
    present = ~np.isnan(block)
    totals = np.where(present, block, 0)
    means = totals.sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    expected = present @ means
    known = expected > 0
    # Days of which nothing is known get ranks that are evenly spread, and the same in every slot.
    ranks = 0.01 + 0.98 * ((np.arange(len(block)) * (math.sqrt(5) - 1) / 2 + 0.75) % 1)
    order = np.argsort(totals[known].sum(axis=1) / expected[known], kind="stable")
    ranks[known] = (np.argsort(order) + 0.5) / max(known.sum(), 1)
    return np.asarray(ranks)


def _quantiles(values: Matrix, ranks: Vector) -> tuple[Matrix, Indices]:
    """For each rank and each column, the value of that rank among those that are present, and how many those are."""
    counts = (~np.isnan(values)).sum(axis=0)
    return np.take_along_axis(np.sort(values, axis=0), (ranks[:, None] * counts).astype(np.intp), axis=0), counts
