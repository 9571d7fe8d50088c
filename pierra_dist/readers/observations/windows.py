"""The dates, days of the week and hours of the day whose observations count."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Self

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.readers.tables.times import DAY, HOUR, MINUTE, WEEK
from pierra_dist.support.arrays import Mask, Matrix

Choices = str | Sequence[Any] | None
"""Text with commas, as on the command line, or a list."""

_OVERNIGHT = 6 * HOUR
"""A trip may pass midnight, so the readings that lie this close to a day of the window are kept for replays."""


@dataclass(frozen=True)
class Window:
    """A selection of weekdays, hours and dates. A field that is empty restricts nothing.

    Times are milliseconds since 1970 on the local clock, and dates are days since 1970.
    """

    days: frozenset[int] = frozenset()
    """Monday is 0."""
    hours: tuple[tuple[int, int], ...] = ()
    """Starts and ends. An end that is not after its start lies on the next day."""
    dates: tuple[tuple[int, int], ...] = ()
    """First and last dates, both included."""
    excluded: tuple[int, ...] = ()
    """Dates that do not count in any case."""

    @classmethod
    def parse(cls, days: Choices, hours: Choices, dates: Choices) -> Self:
        """Read text such as 'mon-fri' or 'sat,sun'; '07:00-09:00' or '7-9,16:30-18'; and '2025-03-01:2025-03-31'."""
        return cls(
            frozenset(day for part in parts_of(days) for day in _parse_days(part)),
            tuple(map(_parse_hours, parts_of(hours))),
            tuple(map(_parse_dates, parts_of(None if dates is None else dates_text(dates)))),
        )

    def __bool__(self) -> bool:
        return bool(self.hours) or self.needs_dates

    def __str__(self) -> str:
        given = {"--days": self.days, "--hours": self.hours, "--dates": self.dates}
        parts = [option for option, value in given.items() if value]
        return " and ".join(parts + ["the days that were not learnt from"] * bool(self.excluded))

    @property
    def needs_dates(self) -> bool:
        return bool(self.days or self.dates or self.excluded)

    def holds_hour(self, times: Matrix) -> Mask:
        held = np.full(len(times), not self.hours)
        for start, end in self.hours:
            held |= (times - start) % DAY < ((end - start) % DAY or DAY)
        return held

    def holds_day(self, times: Matrix) -> Mask:
        dates, held = times // DAY, np.full(len(times), not self.dates)
        for first, last in self.dates:
            held |= (first <= dates) & (dates <= last)
        if self.days:
            held &= np.isin((dates + 3) % 7, list(self.days))  # 1970 began on a Thursday
        return held & ~np.isin(dates, self.excluded) if self.excluded else held

    def adjoins_day(self, times: Matrix) -> Mask:
        """Whether each time lies on one of the window's days, or in the night before or after one."""
        return self.holds_day(times - _OVERNIGHT) | self.holds_day(times + _OVERNIGHT)


def parts_of(given: Choices) -> list[str]:
    if given is None:
        return []
    text = ",".join(map(str, given)) if isinstance(given, list | tuple | set) else str(given)
    return [part.strip() for part in text.lower().replace("–", "-").split(",")]


def dates_text(given: Choices) -> str:
    """The dates as the command line takes them. From Python, a tuple of a first and a last date is one range."""
    if (
        isinstance(given, tuple)
        and len(given) == 2
        and not any(re.search(":$|^:|:[0-9]{4}", str(end)) for end in given)
    ):
        return ":".join("" if end is None else str(end)[:10] for end in given)
    return ",".join(parts_of(given))


def _parse_dates(text: str) -> tuple[int, int]:
    ends = [end.strip() for end in re.split(r":|\.\.", text)]
    try:
        first, last = date.fromisoformat(ends[0] or "0001-01-01"), date.fromisoformat(ends[-1] or "9999-12-31")
    except ValueError:
        ends = []
    if not any(ends) or len(ends) > 2:
        raise InputError(
            f"--dates takes a range such as 2025-03-01:2025-03-31, where one end may be missing, not {text!r}"
        )
    if last < first:
        raise InputError(f"--dates {text} ends before it begins")
    return (first - date(1970, 1, 1)).days, (last - date(1970, 1, 1)).days


def _parse_days(text: str) -> list[int]:
    ends = {"weekday": "mon-fri", "weekend": "sat-sun"}.get(text.removesuffix("s"), text).split("-")
    days = [day for end in map(str.strip, ends) for day in range(7) if len(end) > 1 and WEEK[day].startswith(end)]
    if not len(days) == len(ends) <= 2:
        raise InputError(f"--days takes days such as mon-fri or sat,sun, not {text!r}")
    return [(days[0] + step) % 7 for step in range((days[-1] - days[0]) % 7 + 1)]


def _parse_hours(text: str) -> tuple[int, int]:
    found = re.fullmatch(r" ?- ?".join(2 * ["([0-9]{1,2})(?::([0-5][0-9]))?"]), text)
    start, end = (int(found[at]) * HOUR + int(found[at + 1] or 0) * MINUTE if found else 0 for at in (1, 3))
    if start == end or max(start, end) > DAY:
        raise InputError(f"--hours takes a start and another end, such as 07:00-09:00, not {text!r}")
    return start, end
