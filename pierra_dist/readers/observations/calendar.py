"""Place observations in time: read their stamps, convert them to one time zone, and test them against the window."""

import difflib
import re
import zoneinfo
from contextlib import suppress
from datetime import date

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.model.background import Stamps
from pierra_dist.readers.observations.sampling import Sampling
from pierra_dist.readers.tables.files import Hints
from pierra_dist.readers.tables.times import DAY, HOUR, MINUTE, SERIAL, coded, parse_date, parse_dates, split_stamps
from pierra_dist.support.arrays import Mask, Matrix
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import listed, quoted

log = Notes(__name__)

MOMENT = np.dtype([("day", np.int32), ("clock", np.int32), ("offset", np.int16)])
"""A stamp before its date is parsed: the index of its date's text, its time of day in ms, and its minutes from UTC."""

_NO_OFFSET = 32_767
_NO_DATE = -(10**6)
_WINTER_AND_SUMMER = np.array(["2025-01-01", "2025-07-01"], dtype="datetime64[ms]").astype(np.int64)
_QUARTER = 15 * MINUTE
"""Clocks change only at whole quarters of an hour."""


class Calendar:
    """Reads the time labels of some files. `read` takes them piece by piece, and `settle` then fixes their dates.

    The two steps are needed because only all the labels together show whether 03/04 is in March or in April.
    """

    def __init__(self, name: str, sampling: Sampling, hints: Hints) -> None:
        self._name, self._window, self._zone = name, sampling.window, sampling.timezone
        self._bin_width = 0 if sampling.bins is None else sampling.bins.width
        self._order = hints.date_order
        self._days: dict[str, int] = {}
        self._possible_dates: list[list[int]] = []
        self._bare_days: set[str] = set()
        self._offsets: dict[int, None] = {}
        self._first_offset: int | None = None
        self._shifts: dict[int, int] = {}
        self._dates = np.zeros(0, dtype=np.int64)
        self.dated = self.timed = False
        self.rows_read = 0

    @property
    def timezone(self) -> str | None:
        """The zone of the clock that the stamps end up on, if it is known."""
        return self._zone or ("UTC" if list(self._offsets) == [0] else None)

    @property
    def keeps_nights(self) -> bool:
        """Whether readings from the nights around the window's days are kept too, for trips that pass midnight.

        That needs bins that divide the day, so that none mixes such readings with those of the window.
        """
        fitting_bins = self._bin_width < DAY and DAY % (self._bin_width or 1) == 0
        return self.timed and self._window.needs_dates and fitting_bins

    @property
    def span(self) -> str:
        """A clause that gives the first and the last date that were read, if the labels are dates."""
        if not self.dated:
            return ""
        first, last = np.array([self._dates.min(), self._dates.max()]).astype("datetime64[D]")
        return f"; its dates run from {first} to {last}"

    def read(self, labels: pl.Series, titles: str = "") -> tuple[Matrix, Mask]:
        """The MOMENT of each label, and whether its row may be needed. `titles` are those of the labels' columns."""
        distinct, places = coded(labels)
        parts = split_stamps(distinct)
        self._require_own_zone(parts.filter(pl.col("offset").is_null())["zone"].drop_nulls().unique().to_list())
        self._bare_days.update(parts["day"].filter(parts["clock"].is_null()))
        self.timed |= parts["clock"].is_not_null().any()
        days, day_places = coded(parts["day"])
        in_utc = re.search("utc|gmt", titles.casefold()) and parts["clock"].is_not_null().any()
        moments = np.zeros(len(distinct), MOMENT)
        moments["day"] = np.array([self._days.setdefault(day, len(self._days)) for day in days])[day_places]
        moments["clock"] = parts["clock"].fill_null(0)
        moments["offset"] = parts["offset"].fill_null(0 if in_utc else _NO_OFFSET)
        self._offsets |= dict.fromkeys(pl.Series(moments["offset"]).unique(maintain_order=True))
        self.rows_read += len(labels)
        return moments.take(places), self._may_be_needed(moments)[places]

    def settle(self) -> None:
        """Turn the days into dates, once every label is read. Labels that are no dates still tell days apart."""
        try:
            self._dates, self.dated = parse_dates(list(self._days), self._order), True
        except InputError as error:
            if self._window.needs_dates or self._order or self._zone or self._bin_width > (DAY if self.timed else 0):
                raise InputError(f"{self._name}: {error}") from None
            self._dates = 3 * np.arange(len(self._days))  # so far apart that no time zone joins two
        for day in self._bare_days if self._window.hours else ():
            # A spreadsheet leaves out the time at midnight, so a bare date among other stamps means midnight.
            if not self.timed or not (parse_date(day, "dmy") or parse_date(day, "mdy")):
                raise InputError(f"{self._name}: --hours needs times of day such as 08:15, but {quoted(day)} has none")
        if self._window and re.fullmatch(SERIAL, first := next(iter(self._days), "")):
            log.warning("%s: %s is read as a spreadsheet's date, %s.", self._name, first, parse_date(first, "ymd"))
        if self._window and self.timezone == "UTC" and not self._zone:
            log.warning(
                "%s: the stamps are in UTC, so the days and hours are those of UTC. For a local clock, "
                "name its zone, as in --timezone Europe/Copenhagen.",
                self._name,
            )
        if self._zone and _NO_OFFSET in self._offsets:
            log.info("%s: stamps that name no zone are taken to be on the clock of %s already", self._name, self._zone)

    def instants(self, moments: Matrix) -> tuple[Matrix, Mask]:
        """Each moment in milliseconds on a clock without daylight saving changes, and whether its row is needed."""
        local, offsets = self._localised(moments, self._dates)
        on_days = self._window.adjoins_day if self.keeps_nights else self._window.holds_day
        needed, has_offset = self._window.holds_hour(local) & on_days(local), offsets != _NO_OFFSET
        if not has_offset.any() or self._bin_width > HOUR:  # wide bins follow the local clock through its changes
            return local, needed
        if self._first_offset is None:
            self._first_offset = int(offsets[has_offset][0])
        shifts = np.where(has_offset, offsets - self._first_offset, 0) * MINUTE
        seen = pl.DataFrame({"quarter": (local - shifts) // _QUARTER, "shift": shifts}).unique("quarter", keep="first")
        self._shifts = dict(seen.iter_rows()) | self._shifts
        return local - shifts, needed

    def local(self, instants: Matrix) -> Matrix:
        """Convert values from `instants`, or the starts of their bins, back to the local clock."""
        if not self._shifts:
            return instants
        quarters, shifts = np.array(sorted(self._shifts.items())).T
        return np.asarray(instants + shifts[np.searchsorted(quarters[:-1], instants // _QUARTER)])

    def stamps(self, instants: Matrix) -> Stamps | None:
        return (self.local(instants) // 1000).astype("datetime64[s]") if self.dated else None

    def may_come_twice(self, instants: Matrix) -> Mask:
        """The instants at which an arc may have two values: when the clocks go back, and outside the window's days."""
        allowed = ~self._window.holds_day(local := self.local(instants))
        if self._zone and _NO_OFFSET in self._offsets:
            placed = _as_times(local).dt.replace_time_zone(self._zone, ambiguous="null", non_existent="null")
            allowed |= placed.is_null().to_numpy()
        return allowed

    def label(self, moment: Matrix) -> str:
        clock = str(np.datetime64(int(moment["clock"]) // 1000, "s"))[11:] if self.timed else ""
        return f"{list(self._days)[moment['day']]} {clock}".strip()

    def _may_be_needed(self, moments: Matrix) -> Mask:
        """Whether each moment is in or next to the window, under either order of day and month."""
        if not self._window.needs_dates and not (self._window and self._zone):
            return self._window.holds_hour(moments["clock"])
        for day in list(self._days)[len(self._possible_dates) :]:
            found = (parse_date(day, self._order or order) for order in ("dmy", "mdy"))
            self._possible_dates.append([(at - date(1970, 1, 1)).days if at else _NO_DATE for at in found])
        needed = np.zeros(len(moments), dtype=bool)
        for dates in np.array(self._possible_dates).T:
            local = self._localised(moments, dates)[0]
            is_date = dates[moments["day"]] != _NO_DATE
            needed |= is_date & self._window.holds_hour(local) & self._window.adjoins_day(local)
        return needed

    def _localised(self, moments: Matrix, dates: Matrix) -> tuple[Matrix, Matrix]:
        """The local time of each moment and its minutes from UTC. Moments are converted only if a zone was given."""
        local, offsets = dates[moments["day"]] * DAY + moments["clock"], moments["offset"].astype(np.int64)
        if self._zone and (known := offsets != _NO_OFFSET).any():
            utc = local[known] - offsets[known] * MINUTE
            local[known] = _on_clock_of(self._zone, utc).dt.replace_time_zone(None).dt.epoch("ms").to_numpy()
            offsets[known] = (local[known] - utc) // MINUTE
        return local, offsets

    def _require_own_zone(self, abbreviations: list[str]) -> None:
        """Refuse abbreviations other than those of the chosen zone. One such as CST is too ambiguous to convert."""
        if self._zone and abbreviations:
            own = set(_on_clock_of(self._zone, _WINTER_AND_SUMMER).dt.to_string("%Z"))
            for other in sorted(set(abbreviations) - own):
                raise InputError(
                    f"{self._name}: stamps in {quoted(other)} cannot be converted to {self._zone}; "
                    "write their offsets, as in 08:15-05:00, or leave --timezone out"
                )


def require_zone(name: object) -> str:
    """Check a time zone's name, and return it as the time zone database spells it.

    Polars has its own copy of that database. The system's copy serves only to correct the spelling or suggest names.
    """
    with suppress(pl.exceptions.PolarsError):
        if str(name).strip():
            _on_clock_of(str(name), np.zeros(1, dtype=np.int64))
            return str(name)
    known = {zone.casefold(): zone for zone in zoneinfo.available_timezones() - {"localtime", "Factory", "posixrules"}}
    if (typed := str(name).strip().casefold().replace(" ", "_")) in known:
        return known[typed]
    near = [zone for zone in known if zone.endswith(f"/{typed}")] or difflib.get_close_matches(typed, known, 3, 0.8)
    advice = f"did you mean {listed([known[zone] for zone in near])}?" if near else "give one such as Europe/Copenhagen"
    raise InputError(f"--timezone: there is no time zone called {name!r}; {advice}")


def _on_clock_of(zone: str, utc: Matrix) -> pl.Series:
    return _as_times(utc).dt.replace_time_zone("UTC").dt.convert_time_zone(zone)


def _as_times(milliseconds: Matrix) -> pl.Series:
    return pl.Series(milliseconds).cast(pl.Datetime("ms"))
