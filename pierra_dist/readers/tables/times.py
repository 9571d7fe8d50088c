"""Time stamps as people write them, in one column or spread over several."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.tables.columns import names, plain_name
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.arrays import Indices, Matrix
from pierra_dist.support.phrases import quoted

MINUTE, HOUR, DAY = 60_000, 3_600_000, 86_400_000
"""The readers count time in milliseconds."""
WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
SERIAL = r"^((?:3[7-9]|[45][0-9])[0-9]{3})(?:[.,]([0-9]+))?$"  # a spreadsheet's count of days, from 2001 to 2064

STAMP = names("datetime timestamp tstamp stamp", "measurement utc local") | names(
    "measurementtime localtime starttime utctime timeutc timelocal tx"
)
_PARTS = {
    "year": names("year yr yyyy jahr", "utc local"),
    "month": names("month monat", "utc local"),
    "day": names("day dd dayofmonth tag", "utc local"),
    "hour": names("hour hr hh hourofday stunde", "utc local"),
    "minute": names("minute minuteofhour", "utc local"),
    "second": names("second", "utc local"),
}
_SHORT_PARTS = {
    ("hour", "min"): "minute",
    ("hour", "mm"): "minute",
    ("year", "mm"): "month",
    ("year", "mo"): "month",
    ("year", "mon"): "month",
    ("minute", "sec"): "second",
}
"""Titles that name a part of a stamp only right after another part. Elsewhere 'min' may be the least speed."""
WHEN = STAMP.union(
    names("when date time period slot epoch scenario observation obs sample run t", "id"), *_PARTS.values()
)
"""The titles of columns that hold a stamp, a part of one, or another label of an observation."""
WHEN |= {"dayid", "idday", "hourid", "idhour"}
"""The titles of columns that tell when."""

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_UNIX = r"^1[0-9]{9}([0-9]{3}|\.[0-9]+)?$"
_COMPACT = r"^((?:19|20)[0-9]{6})[T_ ]?([0-2][0-9])([0-5][0-9])([0-5][0-9])?(Z|[+-][0-9:]+)?$"
_CLOCK = (
    r"^(?:(?<day>.*?)(?:[\s_,]+|T))?(?<hour>2[0-4]|[01]?[0-9])[:h](?<minute>[0-5][0-9])"
    r"(?::(?<second>[0-5][0-9](?:[.,][0-9]+)?)?)?\s*(?:(?<half>[apAP])\.? ?[mM]\.?)?\s*(?:Uhr|(?<zone>Z|[A-Z]{3,4}))?"
    r"(?:(?<sign>[+-])(?<hours>[0-9]{1,2}):?(?<minutes>[0-9]{2})?)?(?:\[[\w/+-]+\])?$"
)


def coded(labels: pl.Series) -> tuple[pl.Series, Indices]:
    """The distinct labels as they first appear, and each label's place among them."""
    distinct = labels.unique(maintain_order=True)
    return distinct, labels.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.intp)


def is_stamp(label: str) -> bool:
    """Whether the label plainly holds a date or a time of day."""
    day, clock, *_ = split_stamps(pl.Series([label])).row(0)
    return not re.fullmatch(SERIAL, label) and (clock is not None or _is_date(day))


class _Teller(NamedTuple):
    """A column that may hold a stamp or a part of one, as judged by its title and its first cell."""

    column: int
    title: str
    part: str | None
    has_date: bool
    has_clock: bool
    has_day: bool
    """Whether anything stands before the clock: a date, or a label such as 'Monday' or '17'."""


def telling_columns(body: Table, candidates: Sequence[int]) -> list[int]:
    """The candidates that make up the stamp, such as a date and an hour, in the order in which to join them."""
    titles = [plain_name(body.header[column]) if body.header else "" for column in candidates]
    cells = [body.rows(slice(1)).column(column)[0] for column in candidates]
    listed = list(zip(candidates, titles, parts_named(titles), cells, strict=True))
    named = [each for each in listed if each[1] in WHEN or each[2]] or [each for each in listed if is_stamp(each[3])]
    found = []
    for column, title, part, cell in named:
        day, clock, *_ = split_stamps(pl.Series([cell])).row(0)
        found.append(_Teller(column, title, part, _is_date(day), clock is not None, bool(day)))

    # One column with a whole stamp is enough. But the local time, even in parts, is preferred to UTC.
    stamps = [each for each in found if each.title in STAMP and each.has_day and (each.has_date or each.has_clock)]
    local = [each for each in stamps if "utc" not in each.title]
    if local or (stamps and not {"year", "month", "day", "hour"} <= {each.part for each in found}):
        return [each.column for each in found if each.title in ("scenario", "run")] + [(local or stamps)[0].column]
    found = [each for each in found if each not in stamps]
    # Beside a whole date, a year says nothing new; nor does an hour beside a whole time of day.
    if any(each.has_date for each in found):
        found = [each for each in found if each.has_date or each.part not in ("year", "month", "day")]
    if any(each.has_clock for each in found):
        found = [each for each in found if each.has_clock or each.part not in ("hour", "minute", "second")]
    found.sort(key=lambda each: (not each.has_day, [None, *_PARTS].index(each.part)))
    return [each.column for each in found]


def time_labels(body: Table, columns: Sequence[int]) -> pl.Series:
    """One label for each row, from the columns that `telling_columns` gives."""
    parts = parts_named([plain_name(body.header[column]) if body.header else "" for column in columns])
    pieces: list[pl.Series | pl.Expr] = []
    for column, part, before in zip(columns, parts, [None, *parts], strict=False):
        cells = body.column(column).str.strip_suffix(".0") if part else body.column(column)
        if (before, part) in (("hour", "minute"), ("minute", "second")):
            pieces += [pl.lit(":"), cells.str.zfill(2)]
            continue
        if part == "hour" and "minute" not in parts:
            cells = cells.str.replace(r"^([01]?[0-9]|2[0-4])$", "${1}:00")
        elif part == "year":
            cells = cells.str.replace(r"^([0-9]{2})$", "20${1}")
        pieces += [pl.lit("-" if (before, part) in (("year", "month"), ("month", "day")) else " "), cells]
    return pl.select(pl.concat_str(pieces[1:])).to_series()


def parts_named(titles: Sequence[str]) -> list[str | None]:
    """The part of a stamp, such as 'month', that each title names."""
    parts: list[str | None] = []
    for title in titles:
        short = _SHORT_PARTS.get((parts[-1] or "", title)) if parts else None
        parts.append(next((part for part, usual in _PARTS.items() if title in usual), short))
    return parts


def _is_date(text: str) -> bool:
    return bool(parse_date(text, "dmy") or parse_date(text, "mdy"))


def split_stamps(labels: pl.Series) -> pl.DataFrame:
    """Take each label apart into `day` (text), `clock` (milliseconds), `offset` (minutes ahead of UTC) and `zone`.

    `zone` is an abbreviation such as CEST. The last three are null where the label does not state them.
    """
    if len(unix := labels.str.contains(_UNIX).arg_true()):
        counts = labels[unix].cast(pl.Float64).to_numpy()
        stamps = np.where(counts < 1e12, 1000 * counts, counts).round().astype(np.int64).astype("datetime64[ms]")
        labels = labels.clone().scatter(unix, pl.Series(stamps).cast(pl.String) + "Z")
    if len(serial := (labels.str.contains(SERIAL) & labels.str.contains("[.,]")).arg_true()):
        seconds = (labels[serial].str.replace(",", ".").cast(pl.Float64) * 86_400).round().cast(pl.Int64)
        clocks = (seconds % 86_400 * 10**9).cast(pl.Time).dt.to_string(" %H:%M:%S")
        labels = labels.clone().scatter(serial, (seconds // 86_400).cast(pl.String) + clocks)
    parts = labels.str.replace(_COMPACT, "${1} ${2}:${3}:${4}${5}").str.extract_groups(_CLOCK).struct.unnest()
    hour, minute, hours, minutes = (pl.col(name).cast(pl.Int32) for name in ("hour", "minute", "hours", "minutes"))
    hour = pl.when(pl.col("half").is_null()).then(hour).otherwise(hour % 12 + 12 * pl.col("half").is_in(["p", "P"]))
    second = pl.col("second").str.replace(",", ".").cast(pl.Float64).fill_null(0)
    offset = (60 * hours + minutes.fill_null(0)) * pl.when(sign="-").then(-1).otherwise(1)
    return parts.select(
        day=pl.when(minute.is_null()).then(labels).otherwise(pl.col("day").fill_null("")),
        clock=(hour * HOUR + minute * MINUTE + 1000 * second).round().cast(pl.Int32),
        offset=offset.fill_null(pl.when(pl.col("zone").is_in(["Z", "UTC", "GMT"])).then(0)),
        zone="zone",
    )


def parse_dates(days: list[str], order: str | None) -> Matrix:
    """The days since 1970. Whether 03/04 is in March or April must follow from the other dates, or be stated."""
    readings, failures = set(), []
    for trying in [order] if order else ["dmy", "mdy"]:
        dates: list[date] = []
        for day in days:
            if (found := parse_date(day, trying)) is None:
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


def parse_date(text: str, order: str) -> date | None:
    text = re.sub(r"[ t]00:00(:00(\.0+)?)?$|(?<=[0-9])(st|nd|rd|th)\b", "", text.casefold())
    words = [word for word in re.findall(r"[0-9]+|[^\W\d_]+", text) if word[:3] not in (day[:3] for day in WEEK)]
    if len(words) == 1 and re.fullmatch(SERIAL, words[0]):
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
