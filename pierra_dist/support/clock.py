"""Times of day and lengths of time, as people type and read them."""

import datetime
import math
import re

SECONDS_IN = {"s": 1, "min": 60, "h": 3600}
"""The units that travel times may have."""
SECONDS_A_DAY = 86_400


def parse_clock(given: object) -> int | None:
    """The seconds since midnight of a time such as '07:30', '7', '7:30 pm' or a `datetime.time`. None if it is none."""
    text = given.strftime("%H:%M:%S") if isinstance(given, datetime.time) else str(given).strip().lower()
    if not (found := re.fullmatch(r"([0-9]{1,2})(?:[:h]([0-5][0-9])(?::([0-5][0-9]))?)? ?(?:([ap])m)?", text)):
        return None
    hour, minute, second = (int(part or 0) for part in found.groups()[:3])
    if found[4] and not 1 <= hour <= 12:
        return None
    seconds = 3600 * (hour % 12 + 12 * (found[4] == "p") if found[4] else hour) + 60 * minute + second
    return seconds if seconds <= SECONDS_A_DAY else None


def parse_duration(given: object) -> float | None:
    """The seconds in '30s', '15min', '1h', '1d', a number of minutes or a `timedelta`. None if it is none of these."""
    if isinstance(given, datetime.timedelta):
        return given.total_seconds() if given >= datetime.timedelta(0) else None
    found = re.fullmatch(r"([0-9]{1,6}(?:\.[0-9]*)?) ?(s|sec|m|min|h|d|)", str(given).strip().lower())
    return found and float(found[1]) * {"s": 1, "m": 60, "h": 3600, "d": SECONDS_A_DAY}[found[2][:1] or "m"]


def clock_text(seconds: float) -> str:
    """A time of day as HH:MM. It is rounded up, so that an arrival is never shown earlier than it is."""
    hour, minute = divmod(math.ceil(seconds / 60 - 1e-9) % 1440, 60)
    return f"{hour:02}:{minute:02}"
