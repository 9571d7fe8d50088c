"""The times that a question asks about: one departure, a range of them, or a latest arrival."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

from pierra_dist.errors import InputError
from pierra_dist.support.clock import SECONDS_A_DAY, clock_text, parse_clock, parse_duration

_USUAL_INTERVAL = 15 * 60


@dataclass(frozen=True)
class Timing:
    """Times are seconds since midnight. A range that passes midnight goes on beyond 24:00."""

    departures: range = range(0)
    is_profile: bool = False
    arrival: int | None = None

    @classmethod
    def parse(cls, depart: Any, arrive_by: Any, every: Any) -> Self:
        """A time is text such as '07:30' or a `datetime.time`. A range is text such as '06:00-10:00', or a pair."""
        if depart is not None and arrive_by is not None:
            raise InputError("--depart cannot go with --arrive-by: each says when the trip is made")
        ends = list(depart) if isinstance(depart, tuple | list) else re.split("[-–]", str(depart))
        if every is not None and len(ends) != 2:
            raise InputError("--every is for a range of departures, as in --depart 06:00-10:00")
        if arrive_by is not None:
            return cls(arrival=_clock(arrive_by, f"--arrive-by takes a time of day such as 08:30, not {arrive_by!r}"))
        wanted = f"--depart takes a time of day such as 07:30, or a range such as 06:00-10:00, not {depart!r}"
        if len(ends) not in (1, 2):
            raise InputError(wanted)
        first, last = _clock(ends[0], wanted), _clock(ends[-1], wanted)
        interval = _USUAL_INTERVAL if every is None else parse_duration(every)
        if not interval or interval % 60:
            raise InputError(f"--every takes whole minutes, such as 5min or 1h, not {every!r}")
        # A range of the whole day, as in 00:00-24:00, does not list its first departure again.
        span = (last - first) % SECONDS_A_DAY or (SECONDS_A_DAY - 1) * (first != last)
        first %= SECONDS_A_DAY
        return cls(range(first, first + span + 1, int(interval)), is_profile=len(ends) == 2)

    def words(self) -> dict[str, str | None]:
        """The keywords in the plain form in which a job stores them."""
        if self.arrival is not None:
            return {"arrive_by": "24:00" if self.arrival == SECONDS_A_DAY else clock_text(self.arrival)}
        first, last = clock_text(self.departures[0]), clock_text(self.departures[-1])
        return (
            {"depart": f"{first}-{last}", "every": f"{self.departures.step // 60}min"}
            if self.is_profile
            else {"depart": first}
        )


timing_of = lru_cache(maxsize=16)(Timing.parse)
"""A cached `Timing.parse`, for keywords in the form that `Timing.words` returns."""


def _clock(given: Any, complaint: str) -> int:
    if (seconds := parse_clock(given)) is None or seconds % 60:
        raise InputError(complaint)
    return seconds
