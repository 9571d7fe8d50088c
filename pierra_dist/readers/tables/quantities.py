"""Units of length, speed and time. They are stated by an option or by a column's title, and never assumed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from pierra_dist.errors import InputError
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.clock import SECONDS_IN
from pierra_dist.support.phrases import listed, quoted

TIME_UNITS = "s|secs?|seconds|min|mins|minutes|h|hrs?|hours"
SECONDS = {"s": 1, "m": 60, "h": 3600}
_NUMERAL = re.compile(r"[+-]?[0-9][0-9.,:eE+-]*")


@dataclass(frozen=True)
class Quantity:
    name: str
    sizes: Mapping[str, float]
    """The size of each unit, in metres, metres a minute or seconds."""
    spellings: Mapping[str, str]
    """For each unit, a pattern of the ways in which people write it."""

    def unit_in(self, title: str) -> str | None:
        """The unit with which a title such as 'Length (km)', 'speed_mph' or 'speed_kph_mean' ends."""
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title[:200]).casefold()
        words = re.sub(r"[\s_](mean|avg|average|median)$", "", words)
        pattern = r"(^|[\s_(\[.]|length|speed)({})[)\]]?$"
        return next((unit for unit, ways in self.spellings.items() if re.search(pattern.format(ways), words)), None)

    def size(self, stated: str | None, title: str, file: str, usual: str | None = None) -> float:
        """The size of a column's unit. `stated` is the user's word, and `usual` is what the format implies."""
        option, titled = f"--{self.name}-unit", self.unit_in(title)
        if stated and titled and stated != titled:
            raise InputError(f"{file}: the column {quoted(title)} is in {titled}, but {option} says {stated}")
        if (unit := stated or titled or usual) is None:
            column = f" in {quoted(title)}" if title else ""
            raise InputError(f"{file} does not tell the unit of the {self.name}s{column}; give {option} {self.choices}")
        return self.sizes[unit]

    @property
    def choices(self) -> str:
        return "|".join(self.sizes)


LENGTH = Quantity(
    "length",
    {"m": 1, "km": 1000, "mi": 1609.344, "ft": 0.3048},
    {"km": "km|kilomet(er|re)s?", "mi": "mi|miles?", "ft": "ft|feet|foot", "m": "m|met(er|re)s?"},
)
SPEED = Quantity(
    "speed",
    {"km/h": 1000 / 60, "mph": 1609.344 / 60, "m/s": 60},
    {"km/h": "km[/_ ]?hr?|km?ph", "mph": "mph|mi/h", "m/s": "m[/_ ]?s|mps"},
)
TIME = Quantity("time", SECONDS_IN, {"s": "s|secs?|seconds", "min": "mins?|minutes", "h": "h|hrs?|hours"})
_ANY_UNIT = "|".join(
    [TIME_UNITS, *LENGTH.spellings.values(), *SPEED.spellings.values(), r"%|°|deg(rees)?|veh/hr?|€|\$"]
)
_UNIT_CELL = re.compile(rf"(?i)[(\[]?(in )?({_ANY_UNIT})\.?(\^?[2²])?[)\]]?")


def refuse_row_of_units(table: Table) -> Table:
    """Refuse a row near the top that holds units, such as 'min' or '[km/h]', above the numbers."""
    top = zip(table.starts[:12].tolist(), table.filled[:12].tolist(), strict=True)
    rows = [table.cells.slice(start, min(size, 200)).to_list() for start, size in top]
    for row in range(1, len(rows) - 1):
        above = [cell for cell, below in zip(rows[row], rows[row + 1], strict=False) if _NUMERAL.fullmatch(below)]
        units = list(dict.fromkeys(filter(_UNIT_CELL.fullmatch, above)))
        under_header = len(rows[row - 1]) >= len(rows[row]) and not any(map(_NUMERAL.fullmatch, rows[row]))
        # A node may be called 's' or 'm' too, but then it has further rows.
        if units and under_header and not table.cells.slice(int(table.starts[row + 1])).is_in(units).any():
            advice = "delete it. A unit can stand in a title, as in 'mean (min)', or be given by an option"
            raise table.error(row, None, f"this row holds units ({listed(units)}), not values; {advice}")
    return table
