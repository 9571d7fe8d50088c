"""A network as read from a file, before anything is known of its uncertainty."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from pierra_dist.model.background import Shapes
from pierra_dist.readers.tables.costs import Costs
from pierra_dist.readers.tables.files import blaming, normal_label
from pierra_dist.readers.tables.table import whole_numbers
from pierra_dist.sets.routes.network import Routes
from pierra_dist.support.arrays import Indices, Mask, Point, Vector


@dataclass(frozen=True, eq=False)
class Network:
    """Every list and vector has an entry for each arc. A two-way row of the file gives two arcs."""

    name: str
    tails: list[str]
    heads: list[str]
    ids: list[str] | None = None
    mean: Vector | None = None
    variance: Vector | None = None
    undirected: bool = False
    no_through: Sequence[str] = ()
    closed: Mask | None = None
    """Arcs that no route may take."""
    coordinates: Mapping[str, Point] = field(default_factory=dict)
    no_mean: str = ""
    """What to try if the means are needed and missing."""
    rows: Indices | None = None
    """The row of each arc in the file, if some rows are two arcs."""
    shapes: Shapes | None = None
    sensors: list[str] | None = None
    metres: Vector | None = None
    guides: Mapping[str, Vector] = field(default_factory=dict)
    unit: str | None = None
    """The unit of the means, if the file shows it: 's', 'm' or 'h'."""

    def routes(self, source: Hashable, target: Hashable) -> Routes:
        heads = list(self.heads)
        # As a self-loop, a closed arc is on no route, and the arcs after it keep their rows.
        for arc in () if self.closed is None else np.flatnonzero(self.closed):
            heads[arc] = self.tails[arc]
        ends = self.label(source), self.label(target)
        with blaming(self.name):
            return Routes(
                self.tails, heads, *ends, arc_ids=self.ids, undirected=self.undirected, no_through=self.no_through
            )

    def label(self, node: Hashable) -> str:
        """A node that the user names, spelled as the readers spell it."""
        typed = normal_label(str(node))
        plain: str = whole_numbers(pl.Series([typed]), always=True)[0]
        return typed if plain == typed or typed in self.tails or typed in self.heads else plain

    def costs(self) -> Costs:
        count = len(self.tails) if self.rows is None else int(self.rows.max()) + 1
        return Costs(
            self.name,
            count,
            noun="arc",
            ids=self.ids and self.ids[:count],
            mean=self.mean,
            variance=self.variance,
            ends=(self.tails, self.heads),
            undirected=self.undirected,
            signed=False,
            no_mean=self.no_mean,
            rows=self.rows,
            sensors=self.sensors and self.sensors[:count],
            metres=self.metres,
            guides=self.guides,
        )
