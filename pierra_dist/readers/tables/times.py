"""When an observation was made: time stamps as people write them, windows of days and hours, and bins of time."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.model.background import Stamps
from pierra_dist.readers.tables.columns import names, plain_name
from pierra_dist.readers.tables.files import Hints
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.arrays import Indices, Mask, Matrix
from pierra_dist.support.phrases import quoted

log = logging.getLogger(__name__)

STAMP = names("datetime timestamp tstamp stamp", "measurement utc local") | names("measurementtime localtime starttime")
WHEN = STAMP | names("when date time day hour period slot epoch scenario observation obs sample run t", "id")
"""The titles of columns that tell when."""
MOMENT = np.dtype([("day", np.int32), ("clock", np.int32), ("offset", np.int16)])
"""A day's number in the file, the milliseconds on the stamp's own clock, and that clock's minutes from UTC."""

_MINUTE, _HOUR, _DAY = 60_000, 3_600_000, 86_400_000
_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WIDTHS = tuple(minutes * _MINUTE for minutes in (1, 2, 5, 10, 15, 30, 60))
_UNIX = r"^1[0-9]{9}([0-9]{3}|\.[0-9]+)?$"
_SERIAL = r"^((?:3[7-9]|[45][0-9])[0-9]{3})(?:[.,]([0-9]+))?$"  # a spreadsheet's count of days, from 2001 to 2064
_COMPACT = r"^((?:19|20)[0-9]{6})[T_ ]?([0-2][0-9])([0-5][0-9])([0-5][0-9])?(Z|[+-][0-9:]+)?$"
_CLOCK = (
    r"^(?:(?<day>.*?)(?:[\s_,]+|T))?(?<hour>2[0-4]|[01]?[0-9])[:h](?<minute>[0-5][0-9])"
    r"(?::(?<second>[0-5][0-9](?:[.,][0-9]+)?)?)?\s*(?:(?<half>[apAP])\.? ?[mM]\.?)?\s*(?:Z|Uhr|[A-Z]{3,4})?"
    r"(?:(?<sign>[+-])(?<hours>[0-9]{1,2}):?(?<minutes>[0-9]{2})?)?$"
)


@dataclass(frozen=True)
class Window:
    """The days of the week and the hours of the day that count. Either may be empty, which means all."""

    days: frozenset[int] = frozenset()
    """Monday is 0."""
    hours: tuple[tuple[int, int], ...] = ()
    """Starts and ends in milliseconds. An end that is not after its start lies on the next day."""

    @classmethod
    def parse(cls, days: str | Sequence[str] | None, hours: str | Sequence[str] | None) -> Self:
        """Read text such as 'mon-fri' or 'sat,sun', and '07:00-09:00' or '7-9,16:30-18'."""
        return cls(
            frozenset(day for part in _parts(days) for day in _parse_days(part)),
            tuple(map(_parse_hours, _parts(hours))),
        )

    def __bool__(self) -> bool:
        return bool(self.days or self.hours)

    def holds_clock(self, clock: Matrix) -> Mask:
        held = np.full(len(clock), not self.hours)
        for start, end in self.hours:
            held |= (clock - start) % _DAY < ((end - start) % _DAY or _DAY)
        return held


class Calendar:
    """The time labels of one file. They come in pieces, and only all together show how the dates are written."""

    def __init__(self, file: str, window: Window, bins: "Bins | None", hints: Hints) -> None:
        self._bin_width = 0 if bins is None else bins.width
        self._file, self._window, self._order = file, window, hints.date_order
        self._days: dict[str, int] = {}
        self._bare_days: set[str] = set()
        self._dates = np.zeros(0, dtype=np.int64)
        self._first_offset: int | None = None
        self._unix = self._dated = self.timed = False

    def read(self, labels: pl.Series) -> tuple[Matrix, Mask]:
        """The MOMENT of each label, and whether it lies within the window's hours."""
        distinct, places = coded(labels)
        self._unix |= distinct.str.contains(_UNIX).any()
        parts = _split(distinct)
        self._bare_days.update(parts["day"].filter(parts["clock"].is_null()))
        self.timed |= parts["clock"].is_not_null().any()
        days, day_places = coded(parts["day"])
        moments = np.zeros(len(distinct), MOMENT)
        moments["day"] = np.array([self._days.setdefault(day, len(self._days)) for day in days])[day_places]
        moments["clock"], moments["offset"] = parts["clock"].fill_null(0), parts["offset"]
        if self._first_offset is None:
            self._first_offset = int(moments["offset"][0])
        return moments.take(places), self._window.holds_clock(moments["clock"])[places]

    def settle(self) -> None:
        """Turn the days into dates, once every label is read. Labels that are no dates still tell days apart."""
        try:
            self._dates, self._dated = _parse_dates(list(self._days), self._order), True
        except InputError as error:
            if self._window.days or self._order or self._bin_width > (_DAY if self.timed else 0):
                raise InputError(f"{self._file}: {error}") from None
            self._dates = 3 * np.arange(len(self._days))  # so far apart that no time zone joins two
        for day in self._bare_days if self._window.hours else ():
            # A spreadsheet leaves out the time at midnight, so a bare date among other stamps is that.
            if not self.timed or not (_parse_date(day, "dmy") or _parse_date(day, "mdy")):
                raise InputError(f"{self._file}: --hours needs times of day such as 08:15, but {quoted(day)} has none")
        if self._window and re.fullmatch(_SERIAL, first := next(iter(self._days))):
            log.warning("%s: %s is read as a spreadsheet's date, %s.", self._file, first, _parse_date(first, "ymd"))
        if self._unix and self._window:
            log.warning("%s: Unix times have no time zone, so the days and hours are those of UTC.", self._file)

    def instants(self, moments: Matrix) -> tuple[Matrix, Mask]:
        """Milliseconds on the clock of the file's first stamp, and whether each lies on one of the window's days."""
        local = self._dates[moments["day"]] * _DAY + moments["clock"]
        held = np.isin((local // _DAY + 3) % 7, list(self._window.days or range(7)))  # 1970 began on a Thursday
        return local - (moments["offset"].astype(np.int64) - (self._first_offset or 0)) * _MINUTE, held

    def stamps(self, instants: Matrix) -> Stamps | None:
        return (instants // 1000).astype("datetime64[s]") if self._dated else None

    def label(self, moment: Matrix) -> str:
        clock = str(np.datetime64(int(moment["clock"]) // 1000, "s"))[11:] if self.timed else ""
        return f"{list(self._days)[moment['day']]} {clock}".strip()


@dataclass(frozen=True)
class Bins:
    """Readings in one bin of time are one observation. With the width 0, only those with the same stamp are."""

    width: int = 0
    centred: bool = False
    """Whether a round time lies in the middle of a bin, as suits clocks that run a little early or late."""

    @classmethod
    def parse(cls, text: str | float) -> Self:
        """Read a width such as '30s', '15min', '1h' or '1d', or a number of minutes."""
        sizes = {"s": 1000, "m": _MINUTE, "h": _HOUR, "d": _DAY}
        found = re.fullmatch(r"([0-9]{1,6}(?:\.[0-9]*)?) ?(s|sec|m|min|h|d|)", str(text).strip().lower())
        if not found:
            raise InputError(f"--bin takes a width such as 30s, 15min or 1h, or 0 for no bins, not {text!r}")
        return cls(math.ceil(float(found[1]) * sizes[found[2][:1] or "m"]))

    @classmethod
    def fitting(cls, instants: Matrix, arcs: Matrix) -> "Bins":
        """The narrowest bins that bring nearly as many readings together as any do. The readings are sorted by arc.

        Stamps that all arcs share need no bins, however many gaps they have. That shows in the file's stamps lying no
        closer together than those of one arc.
        """
        steps, between = np.diff(instants)[arcs[1:] == arcs[:-1]], np.diff(np.unique(instants))
        if not steps.any():
            return cls()
        short, usual = np.quantile(steps[steps > 0], [0.1, 0.3])
        if 2 * np.quantile(between, 0.1) > short:
            return cls()
        # Where each arc reports at a steady pace, wider bins would only average its variation away.
        widest = max(1.2 * usual, _MINUTE) if short > 0.7 * usual else math.inf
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
        length = f"{self.width // _MINUTE} min" if self.width % _MINUTE == 0 else f"{self.width / 1000:g} s"
        return f"bins of {length}{' around the round times' if self.centred else ''}"


def coded(labels: pl.Series) -> tuple[pl.Series, Indices]:
    """The distinct labels as they first appear, and each label's place among them."""
    distinct = labels.unique(maintain_order=True)
    return distinct, labels.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.intp)


def is_stamp(label: str) -> bool:
    """Whether it plainly holds a date or a time of day."""
    day, clock, _ = _split(pl.Series([label])).row(0)
    return not re.fullmatch(_SERIAL, label) and (
        clock is not None or bool(_parse_date(day, "dmy") or _parse_date(day, "mdy"))
    )


def telling_columns(body: Table, candidates: Sequence[int]) -> list[int]:
    """Those of the candidates that tell when, such as a date and an hour, in the order in which to join them."""
    title = {column: plain_name(body.header[column]) if body.header else "" for column in candidates}
    first = {column: body.rows(slice(1)).column(column)[0] for column in candidates}
    found = [column for column in candidates if title[column] in WHEN]
    found = found or [column for column in candidates if is_stamp(first[column])]
    clock = {column: _split(pl.Series([first[column]])).row(0) for column in found}
    if whole := [column for column in found if title[column] in STAMP and clock[column][0] and is_stamp(first[column])]:
        return [column for column in found if title[column] in ("scenario", "run")] + whole[:1]
    return sorted(found, key=lambda column: (not clock[column][0], title[column] == "hour"))


def time_labels(body: Table, columns: Sequence[int]) -> pl.Series:
    parts = [body.column(column) for column in columns]
    if body.header and plain_name(body.header[columns[-1]]) == "hour":
        parts[-1] = parts[-1].str.replace(r"^([01]?[0-9]|2[0-4])$", "${1}:00")
    return pl.select(pl.concat_str(parts, separator=" ")).to_series() if len(parts) > 1 else parts[0]


def _split(labels: pl.Series) -> pl.DataFrame:
    """For each label its day as text, its clock in milliseconds or null, and its offset in minutes."""
    if len(unix := labels.str.contains(_UNIX).arg_true()):
        counts = labels[unix].cast(pl.Float64).to_numpy()
        stamps = np.where(counts < 1e12, 1000 * counts, counts).round().astype(np.int64).astype("datetime64[ms]")
        labels = labels.clone().scatter(unix, pl.Series(stamps).cast(pl.String))
    if len(serial := (labels.str.contains(_SERIAL) & labels.str.contains("[.,]")).arg_true()):
        seconds = (labels[serial].str.replace(",", ".").cast(pl.Float64) * 86_400).round().cast(pl.Int64)
        clocks = (seconds % 86_400 * 10**9).cast(pl.Time).dt.to_string(" %H:%M:%S")
        labels = labels.clone().scatter(serial, (seconds // 86_400).cast(pl.String) + clocks)
    parts = labels.str.replace(_COMPACT, "${1} ${2}:${3}:${4}${5}").str.extract_groups(_CLOCK).struct.unnest()
    hour, minute, hours, minutes = (pl.col(name).cast(pl.Int32) for name in ("hour", "minute", "hours", "minutes"))
    hour = pl.when(pl.col("half").is_null()).then(hour).otherwise(hour % 12 + 12 * pl.col("half").is_in(["p", "P"]))
    second = pl.col("second").str.replace(",", ".").cast(pl.Float64).fill_null(0)
    return parts.select(
        day=pl.when(minute.is_null()).then(labels).otherwise(pl.col("day").fill_null("")),
        clock=(hour * _HOUR + minute * _MINUTE + 1000 * second).round().cast(pl.Int32),
        offset=((60 * hours + minutes.fill_null(0)) * pl.when(sign="-").then(-1).otherwise(1)).fill_null(0),
    )


def _parse_dates(days: list[str], order: str | None) -> Matrix:
    """The days since 1970. Whether 03/04 is in March or April must follow from the other dates, or be stated."""
    readings, failures = set(), []
    for trying in [order] if order else ["dmy", "mdy"]:
        dates: list[date] = []
        for day in days:
            if (found := _parse_date(day, trying)) is None:
                failures.append((len(dates), day))
                break
            dates.append(found)
        else:
            readings.add(tuple(dates))
    if not readings:
        manner = f" in the order {order}" if order else " like the others" if max(failures)[0] else ""
        raise InputError(f"{quoted(max(failures)[1])} is no date{manner}; write dates as in 2025-03-31")
    if len(readings) > 1:
        doubtful = next(day for day, one, other in zip(days, *readings, strict=True) if one != other)
        raise InputError(f"{quoted(doubtful)} may begin with the day or the month; say which with --date-order dmy|mdy")
    return np.array(readings.pop(), dtype="datetime64[D]").astype(np.int64)


def _parse_date(text: str, order: str) -> date | None:
    text = re.sub(r"[ t]00:00(:00(\.0+)?)?$|(?<=[0-9])(st|nd|rd|th)\b", "", text.casefold())
    words = [word for word in re.findall(r"[0-9]+|[^\W\d_]+", text) if word[:3] not in (day[:3] for day in _WEEK)]
    if len(words) == 1 and re.fullmatch(_SERIAL, words[0]):
        return date(1899, 12, 30) + timedelta(int(words[0]))
    if len(words) == 1 and re.fullmatch("(19|20)[0-9]{6}", words[0]):
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    if len(words) != 3:
        return None
    if len(words[0]) == 4 and words[0].isdecimal():
        order = "ymd"
    elif not words[0].isdecimal():
        order = "mdy"
    elif not words[1].isdecimal() or re.search(r"[0-9]\. ?[0-9]", text):
        order = "dmy"
    elif len(words[2]) == 2 and "/" not in text:  # 25-03-04 may also begin with the year
        return None
    year, month, day = (words[order.index(part)] for part in "ymd")
    try:
        number = int(month) if month.isdecimal() else _MONTHS.index(month[:3]) + 1
        return date(int(year) + 2000 * (len(year) == 2), number, int(day)) if len(year) in (2, 4) else None
    except (ValueError, OverflowError):
        return None


def _parts(given: str | Sequence[str] | None) -> list[str]:
    if given is None:
        return []
    text = ",".join(map(str, given)) if isinstance(given, list | tuple | set) else str(given)
    return [part.strip() for part in text.lower().replace("–", "-").split(",")]


def _parse_days(text: str) -> list[int]:
    ends = {"weekday": "mon-fri", "weekend": "sat-sun"}.get(text.removesuffix("s"), text).split("-")
    days = [day for end in map(str.strip, ends) for day in range(7) if len(end) > 1 and _WEEK[day].startswith(end)]
    if not len(days) == len(ends) <= 2:
        raise InputError(f"--days takes days such as mon-fri or sat,sun, not {text!r}")
    return [(days[0] + step) % 7 for step in range((days[-1] - days[0]) % 7 + 1)]


def _parse_hours(text: str) -> tuple[int, int]:
    found = re.fullmatch(r" ?- ?".join(2 * ["([0-9]{1,2})(?::([0-5][0-9]))?"]), text)
    start, end = (int(found[at]) * _HOUR + int(found[at + 1] or 0) * _MINUTE if found else 0 for at in (1, 3))
    if start == end or max(start, end) > _DAY:
        raise InputError(f"--hours takes a start and another end, such as 07:00-09:00, not {text!r}")
    return start, end
