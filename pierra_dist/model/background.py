"""Observations and map data, which travel with a problem for its reports. No bound rests on them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pierra_dist.support.arrays import Document, Indices, Mask, Matrix, Point, Vector

Stamps = NDArray[np.datetime64]


@dataclass(frozen=True, eq=False)
class Observations:
    """The observations from which a mean and a covariance were estimated."""

    values: Matrix
    """A row for each observation and a column for each cost, with NaN where a value is missing."""
    stamps: Stamps | None = None
    """The date and time of each row on the local clock, in whole seconds, if the file gives them."""
    fallback: Mask | None = None
    """Which costs had too few observations and got a fallback estimate. None if all had enough."""
    unit: str | None = None
    """'s', 'min' or 'h', if the values are known to be times in that unit."""
    timezone: str | None = None
    nights: "Observations | None" = None
    """Rows from just before and after the days that were asked for. Only a trip that passes midnight reads them."""
    origin: Document = field(default_factory=dict)
    """The files that were read and the options for them, so that later files can be read in the same way."""

    @cached_property
    def dates(self) -> Stamps | None:
        return None if self.stamps is None else self.stamps.astype("datetime64[D]")

    @cached_property
    def has_times_of_day(self) -> bool:
        return self.stamps is not None and bool((self.stamps != self.dates).any())

    def document(self) -> Document:
        stamps = None if self.stamps is None else self.stamps.astype(np.int64)
        document = {part.name: getattr(self, part.name) for part in fields(self)}
        return document | {"stamps": stamps, "nights": self.nights and self.nights.document()}

    @classmethod
    def from_document(cls, document: Document) -> Self:
        """Older releases did not store the keys after `fallback`, so those are optional."""
        values, stamps, fallback = (document[key] for key in ("values", "stamps", "fallback"))
        return cls(
            np.asarray(values[:], dtype=np.float64),
            None if stamps is None else np.asarray(stamps).astype("datetime64[s]"),
            None if fallback is None else np.asarray(fallback, dtype=bool),
            document.get("unit"),
            document.get("timezone"),
            cls.from_document(document["nights"]) if document.get("nights") else None,
            document.get("origin", {}),
        )


@dataclass(frozen=True, eq=False)
class Shapes:
    """The line of each arc, from its tail to its head. Arc i has the points from starts[i] up to starts[i + 1]."""

    points: Matrix
    starts: Indices

    def __getitem__(self, arc: int) -> Matrix:
        return self.points[self.starts[arc] : self.starts[arc + 1]]


@dataclass(frozen=True)
class Snap:
    """A place that was given by its coordinates, and the node that stands for it."""

    node: str
    latitude: float
    longitude: float
    metres: float
    """The distance from the place to the node."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a network lies on the map and in its file. A point is (longitude, latitude) if the file tells how."""

    coordinates: Mapping[str, Point] = field(default_factory=dict)
    shapes: Shapes | None = None
    rows: Indices | None = None
    """The row of each arc in the file, if some rows are two-way. Their reversed arcs come after the last row."""
    snaps: Mapping[str, Snap] = field(default_factory=dict)
    """The ends of the trip that were given as coordinates, under the keys 'source' and 'target'."""
    metres: Vector | None = None
    """The length of each arc, with NaN where it is not known."""
    planar: bool = False
    """Whether the coordinates are lengths in a plane, although they may be as small as degrees."""
    unit: str | None = None
    """The unit of the means that the network's file gives, if it shows one: 's', 'min' or 'h'."""
    notes: Sequence[str] = ()
    """The readers' remarks on the files: what they used, assumed and left out."""

    def length(self, arcs: Sequence[int]) -> float | None:
        """The length of a route in metres, or None if that of some arc is unknown."""
        total = math.nan if self.metres is None else sum(map(self.metres.item, arcs), 0.0)
        return None if math.isnan(total) else total

    @property
    def in_degrees(self) -> bool:
        return not self.planar and all(abs(x) <= 180 and abs(y) <= 90 for x, y in self.coordinates.values())

    def line(self, arc: int, tail: str, head: str) -> Matrix:
        """The points of an arc as it is travelled from `tail` to `head`. Raises KeyError for a node with no place."""
        ends = np.array([self.coordinates[tail], self.coordinates[head]])
        points = ends if self.shapes is None or not len(self.shapes[arc]) else self.shapes[arc]
        backward = np.abs(points[[-1, 0]] - ends).sum() < np.abs(points[[0, -1]] - ends).sum()
        return points[::-1] if backward else points

    def document(self) -> Document:
        return {
            "nodes": list(self.coordinates),
            "coordinates": np.array(list(self.coordinates.values())).reshape(-1, 2),
            "shapes": None if self.shapes is None else {"points": self.shapes.points, "starts": self.shapes.starts},
            "rows": self.rows,
            "snaps": {end: asdict(snap) for end, snap in self.snaps.items()},
            "metres": self.metres,
            "planar": self.planar,
            "unit": self.unit,
            "notes": list(self.notes),
        }

    @classmethod
    def from_document(cls, document: Document) -> Self:
        points, shapes, rows = np.asarray(document["coordinates"][:]).tolist(), document["shapes"], document["rows"]
        return cls(
            {node: (x, y) for node, (x, y) in zip(document["nodes"], points, strict=True)},
            None if shapes is None else Shapes(np.asarray(shapes["points"][:]), np.asarray(shapes["starts"])),
            None if rows is None else np.asarray(rows),
            {end: Snap(**snap) for end, snap in document["snaps"].items()},
            None if document.get("metres") is None else np.asarray(document["metres"]),
            document.get("planar", False),
            document.get("unit"),
            list(document.get("notes", ())),
        )
