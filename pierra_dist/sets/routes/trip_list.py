"""Many trips on one network, stored compactly: a list as columns, and all pairs of some zones as just the zones."""

import math
from array import array
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from itertools import permutations
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.support.arrays import Document, Indices, Vector
from pierra_dist.support.scalars import as_label


class Trip(NamedTuple):
    source: str
    target: str
    omega: float | None = None
    """None stands for the network's own Ω."""
    closed: tuple[str, ...] = ()
    """The ids of arcs that this trip must avoid."""

    @classmethod
    def of(cls, pair: Any) -> Self:
        """Read a user's (source, target), (source, target, omega) or (source, target, omega, closed arcs)."""
        parts = tuple(pair) if _is_list(pair) else ()
        if not 2 <= len(parts) <= 4:
            raise InputError(f"a pair must be (source, target), optionally with omega and closed arcs, not {pair!r}")
        source, target, omega, closed = (*parts, None, None)[:4]
        if not (omega is None or isinstance(omega, Real)):
            raise InputError(f"the omega of the pair {pair!r} must be a number or None")
        arcs = () if closed is None else closed if _is_list(closed) else [closed]
        weight = None if omega is None else float(omega)
        return cls(as_label(source), as_label(target), weight, tuple(map(as_label, arcs)))


@dataclass(frozen=True, eq=False)
class TripList:
    """Trips as columns. Trip i runs between the labels numbered ends[i], and avoids closures[closure[i]]."""

    labels: list[str]
    ends: Indices
    omegas: Vector
    """NaN stands for the network's own Ω."""
    closures: list[tuple[str, ...]]
    closure: Indices

    @classmethod
    def of(cls, pairs: Iterable[Any]) -> Self:
        labels: dict[str, int] = {}
        closures: dict[tuple[str, ...], int] = {}
        ends, omegas, closure = array("i"), array("d"), array("i")
        for source, target, omega, closed in map(Trip.of, pairs):
            ends.extend(labels.setdefault(node, len(labels)) for node in (source, target))
            omegas.append(math.nan if omega is None else omega)
            closure.append(closures.setdefault(closed, len(closures)))
        return cls(list(labels), np.asarray(ends).reshape(-1, 2), np.asarray(omegas), [*closures], np.asarray(closure))

    @property
    def has_omegas(self) -> bool:
        return not np.isnan(self.omegas).all()

    @property
    def has_closures(self) -> bool:
        return any(self.closures)

    def __len__(self) -> int:
        return len(self.ends)

    def __iter__(self) -> Iterator[Trip]:
        for (source, target), omega, closure in zip(self.ends, map(float, self.omegas), self.closure, strict=True):
            own_omega = None if math.isnan(omega) else omega
            yield Trip(self.labels[source], self.labels[target], own_omega, self.closures[closure])

    def document(self) -> Document:
        columns = {"ends": self.ends, "omegas": self.omegas, "closure": self.closure}
        return {"labels": self.labels, "closures": self.closures} | columns


@dataclass(frozen=True)
class Zones:
    """The trips from each of some nodes to each other one: an origin-destination matrix without its diagonal."""

    labels: list[str]
    by_source: bool = False
    has_omegas = has_closures = False

    @classmethod
    def of(cls, nodes: Iterable[Hashable]) -> Self:
        """A node that is listed twice counts once."""
        labels = list(dict.fromkeys(map(as_label, nodes))) if _is_list(nodes) else []
        if len(labels) < 2:
            raise InputError("the zones must be a list of at least two different nodes")
        return cls(labels)

    def __len__(self) -> int:
        return len(self.labels) * (len(self.labels) - 1)

    def __iter__(self) -> Iterator[Trip]:
        """Group the trips by target, or with `by_source` by source, because a group shares work."""
        if self.by_source:
            return (Trip(source, target) for source, target in permutations(self.labels, 2))
        return (Trip(source, target) for target, source in permutations(self.labels, 2))

    def document(self) -> Document:
        return {"zones": self.labels, "by_source": self.by_source}


Trips = TripList | Zones


def trips_from(pairs: Iterable[Any] | None, zones: Iterable[Hashable] | None) -> Trips:
    """Read the keywords `pairs` and `zones`, of which exactly one must be given."""
    if zones is not None and pairs is None:
        return Zones.of(zones)
    if zones is not None or pairs is None or not _is_list(pairs):
        raise InputError("give either pairs, as a list of (source, target), or zones, as a list of nodes")
    return TripList.of(pairs)


def trips_from_document(document: Document) -> Trips:
    if "zones" in document:
        return Zones(document["zones"], document.get("by_source", False))
    if "pairs" in document:  # as release 0.1 stored them
        return TripList.of(document["pairs"])
    closures = [tuple(closed) for closed in document["closures"]]
    return TripList(document["labels"], document["ends"], document["omegas"], closures, document["closure"])


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)
