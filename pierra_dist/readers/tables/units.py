"""Units of length and speed. They are stated by an option or by a column's title, and never assumed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from pierra_dist.errors import InputError
from pierra_dist.support.phrases import quoted


@dataclass(frozen=True)
class Quantity:
    name: str
    sizes: Mapping[str, float]
    """The size of each unit, in metres or in metres a minute."""
    spellings: Mapping[str, str]
    """For each unit, a pattern of the ways in which people write it."""

    def unit_in(self, title: str) -> str | None:
        """The unit with which a title such as 'Length (km)' or 'speed_mph' ends."""
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title[:200]).casefold()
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
