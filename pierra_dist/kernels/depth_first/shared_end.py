"""Keep the guides for the trips that share a source or a target, and decide when a further guide is worth its work."""

import math

import numpy as np

from pierra_dist.kernels.depth_first.evidence import Point, point_of
from pierra_dist.kernels.depth_first.guides import Guides, add_guide
from pierra_dist.kernels.depth_first.risk import Risk
from pierra_dist.kernels.depth_first.screening import NODE_WORK
from pierra_dist.kernels.depth_first.shortest_paths import Graph
from pierra_dist.kernels.depth_first.state import STATE, TINY, Figures
from pierra_dist.support.arrays import EPS, Indices, Vector

_MOST_GUIDES, _MOST_BYTES = 32, 2**27
_PATIENCE = 3.0
"""A new guide waits until the searches have cost this × sqrt(guides so far) times the work of making one. That gives
about a dozen guides for 300 trips in a city."""


class SharedEnd:
    """The guides for the trips from or to one node, under one Ω. It belongs to one thread."""

    def __init__(self, graph: Graph, mean: Vector, risk: Risk, omega: float, from_source: bool, learns: bool) -> None:
        """The source and the target of `graph` are both that node. Unless it `learns`, the only guide is the means."""
        self._graph, self._risk, self._omega = graph, risk, omega
        arcs, nodes = len(mean), len(graph.places)
        # A local search uses no tangent of the shared variance, and is quick without.
        learns = learns and omega > 0 and not risk.may_be_local
        rows = min(_MOST_GUIDES, 1 + _MOST_BYTES // (8 * arcs + 24 * nodes)) if learns else 1
        self.guides = new_guides(mean, nodes, rows, from_source)
        self.points: list[Point] = []
        """For each guide, what the certificate says of its tangent."""
        self._price = arcs * (5 + (risk.row_work or 100)) + NODE_WORK * nodes
        self._spent, self._searches = 0.0, 0
        self._add(np.empty(0, np.intp), np.empty(0), 0.0, 1.0)

    def least_mean(self, source: int, target: int) -> float:
        """A lower bound on the mean of every route of a trip. It is infinite if there is no route."""
        shortest: float = self.guides.distance.item(0, target if self.guides.from_source else source)
        return shortest * (1 - 4 * EPS * (len(self._graph.places) + 8)) - (TINY if shortest else 0.0)

    def learn(self, support: Indices, weights: Vector, found: Figures) -> None:
        """Turn a hard search's mixture of routes into a guide, once the searches have cost as much as several guides.

        The guides therefore never take much of the time, however few trips follow.
        """
        self._spent, self._searches = self._spent + found.work, self._searches + 1
        filled, is_hard = self.guides.filled, found.work * self._searches >= self._spent
        if is_hard and filled < len(self.guides.cost) and self._spent >= _PATIENCE * math.sqrt(filled) * self._price:
            self._add(support, weights, found.own_risk, max(found.cutoff - found.nominal_bound, found.own_risk))
            self._spent, self._searches = 0.0, 0

    def _add(self, support: Indices, weights: Vector, own_risk: float, high: float) -> None:
        state = np.array([Figures(self._omega, 0.0, 0.0, 0.0, 0.0, own_risk=own_risk, high=high)], STATE)[0]
        self.points.append(point_of(add_guide(self._graph, self._risk, self.guides, support, weights, state), None))
        self.guides = self.guides._replace(filled=self.guides.filled + 1)


def new_guides(mean: Vector, nodes: int, rows: int = 1, from_source: bool = False) -> Guides:
    """Allocate `rows` guides. Only the first one's costs, the means, are filled in."""
    cost = mean[None] if rows == 1 else np.empty((rows, len(mean)))
    if rows > 1:
        cost[0] = mean
    trees = np.empty((rows, nodes)), np.empty((rows, nodes), np.intp), np.empty((rows, nodes))
    return Guides(cost, *trees, np.zeros((rows, 3)), 0, from_source)
