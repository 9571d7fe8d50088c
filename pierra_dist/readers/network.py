"""A network as read from a file, before anything is known of its uncertainty."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pierra_dist.model.arrays import Mask, Point, Vector
from pierra_dist.readers.costs import Costs
from pierra_dist.readers.files import blaming, normal_label
from pierra_dist.sets.routes import Routes


@dataclass(frozen=True, eq=False)
class Network:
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
    coordinates: dict[str, Point] = field(default_factory=dict)
    no_mean: str = ""
    """What to try if the means are needed and missing."""

    def routes(self, source: Hashable, target: Hashable) -> Routes:
        heads = list(self.heads)
        # As a self-loop, a closed arc is on no route, and the arcs after it keep their rows.
        for arc in () if self.closed is None else np.flatnonzero(self.closed):
            heads[arc] = self.tails[arc]
        ends = normal_label(str(source)), normal_label(str(target))
        with blaming(self.name):
            return Routes(
                self.tails, heads, *ends, arc_ids=self.ids, undirected=self.undirected, no_through=self.no_through
            )

    def costs(self) -> Costs:
        return Costs(
            self.name,
            len(self.tails),
            noun="arc",
            ids=self.ids,
            mean=self.mean,
            variance=self.variance,
            ends=(self.tails, self.heads),
            undirected=self.undirected,
            signed=False,
            no_mean=self.no_mean,
        )
