"""A network as read from a file, before anything is known of its uncertainty."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
import scipy.sparse as sp

from pierra_dist.model.background import Shapes
from pierra_dist.readers.tables.cost_labels import Costs
from pierra_dist.readers.tables.files import blaming, normal_label
from pierra_dist.readers.tables.table import whole_numbers
from pierra_dist.sets.routes.network import Routes
from pierra_dist.sets.routes.turn_graph import Penalties
from pierra_dist.support.arrays import Indices, Mask, Point, Vector
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted
from pierra_dist.support.scalars import as_label

log = Notes(__name__)


@dataclass(frozen=True, eq=False)
class Network:
    """The arcs and what the file says about them. A two-way row of the file gives two arcs."""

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
    """The advice to put in the error message if the means are needed and missing."""
    rows: Indices | None = None
    """The row of each arc in the file, if some rows are two arcs."""
    backward: Mask | None = None
    """The arcs that run against the direction in which their row is written, if any do."""
    shapes: Shapes | None = None
    sensors: list[str] | None = None
    metres: Vector | None = None
    """The arcs' lengths without gaps. They are set only when observed speeds must be turned into times."""
    guides: Mapping[str, Vector] = field(default_factory=dict)
    lengths: Vector | None = None
    """The arcs' lengths in metres as far as they are known, with NaN elsewhere. They serve only for reports."""
    planar: bool = False
    """Whether the coordinates are lengths in a plane, although they may be as small as degrees."""
    turns: Penalties = field(default_factory=dict)
    """The turn rules that come with the network, with penalties in seconds."""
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

    def warn_if_scattered(self, routes: Routes) -> None:
        """Say so if much of the network is out of reach, as it is where the segments of a feed fail to join up."""
        labels, tails, heads = open_arcs(routes)
        graph = sp.csr_array(
            (np.ones(len(tails)), (tails.astype(np.int32), heads.astype(np.int32))), (len(labels),) * 2
        )
        largest = np.bincount(sp.csgraph.connected_components(graph, connection="strong")[1]).max()
        if largest >= 0.95 * len(labels):
            return
        sizes = np.bincount(sp.csgraph.connected_components(graph, directed=False)[1][tails], minlength=1)
        if (apart := len(tails) - sizes.max()) > len(tails) / 10:
            log.warning(
                f"{self.name} falls into {np.count_nonzero(sizes):,} parts that do not join up: {apart:,} of its "
                f"{counted(len(tails), 'arc')} are out of reach of the largest. Look for gaps between the arcs' ends."
            )
        # A network without any round trip is meant to lead one way only.
        elif not self.undirected and len(tails) >= 100 and 1 < largest < len(np.union1d(tails, heads)) / 2:
            log.warning(
                f"{self.name}: along the arcs' directions at most {counted(largest, 'node')} can all reach each other, "
                "so much of the network is out of reach. Look for gaps, and for ways back that are missing."
            )

    def label(self, node: Hashable) -> str:
        """A node that the user names, spelled as the readers spell it."""
        typed = normal_label(as_label(node))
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
            backward=self.backward,
        )


def open_arcs(routes: Routes) -> tuple[list[str], Indices, Indices]:
    """The nodes' labels, and the arcs' tails and heads as places among them. Closed arcs and loops are left out."""
    arcs = routes.document()
    kept = arcs["tails"] != arcs["heads"]
    return arcs["labels"], arcs["tails"][kept], arcs["heads"][kept]
