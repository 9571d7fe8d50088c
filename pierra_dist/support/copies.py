"""Copies of problems and results that are quick enough for a query of a tenth of a millisecond."""

from typing import Any, TypeVar

Kind = TypeVar("Kind")


def altered(original: Kind, **changes: Any) -> Kind:
    """A shallow copy with other attributes. It skips the constructor, whose checks take longer than a query."""
    other = object.__new__(type(original))
    vars(other).update(vars(original), **changes)
    return other
