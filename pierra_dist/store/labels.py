"""What a user attaches to a job: its name, its priority and its tags."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from pierra_dist.errors import InputError

Tag = str | int | float | bool
Tags = Mapping[str, Tag]


@dataclass(frozen=True)
class Labels:
    name: str | None = None
    priority: int = 0
    tags: Tags = field(default_factory=dict)

    def __post_init__(self) -> None:
        priority: Any = self.priority
        if not isinstance(priority, Integral) or isinstance(priority, bool) or abs(int(priority)) > 10**9:
            raise InputError(f"the priority must be a whole number between -10**9 and 10**9, not {priority!r}")
        object.__setattr__(self, "priority", int(priority))
        object.__setattr__(self, "tags", checked_tags(self.tags))


def checked_tags(tags: Any) -> dict[str, Tag]:
    """The tags in Python's own types. None stands for no tags."""
    if not isinstance(tags, Mapping | None):
        raise InputError(f"tags must be a dict, such as {{'study': 'winter'}}, not {tags!r}")
    checked: dict[str, Tag] = {}
    for key, given in (tags or {}).items():
        if not isinstance(key, str) or not key or "=" in key or key.startswith("__"):  # Dask's messages reserve "__"
            raise InputError(f"the key of a tag must be a text that has no '=' and no '__' in front, not {key!r}")
        value = given.item() if getattr(given, "shape", None) == () else given
        if not isinstance(value, str | int | float) or (isinstance(value, float) and not math.isfinite(value)):
            raise InputError(f"the tag {key!r} must have a text or a finite number as its value, not {given!r}")
        try:
            f"{key}{value}".encode()
        except UnicodeEncodeError:
            raise InputError(f"the tag {key!r} is not valid Unicode") from None
        checked[str(key)] = str(value) if isinstance(value, int) and abs(value) >= 2**63 else value
    return checked


def has_tags(tags: Tags, wanted: Tags) -> bool:
    return all(key in tags and _agree(tags[key], value) for key, value in wanted.items())


def _agree(one: Tag, other: Tag) -> bool:
    """Whether two tags are equal. Text equals the number that it spells, because the command line has only text."""
    if isinstance(one, str) != isinstance(other, str):
        with suppress(ValueError):
            return float(one) == float(other)
        return str(one) == str(other)
    return one == other
