"""The graph on which a search is replayed: the arcs that are still in question, or the turns between them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from pierra_dist.checker.fields import Fields
from pierra_dist.checker.rounding import Indices, Mask, Matrix, Vector, below, gamma
from pierra_dist.checker.sets.routes import distances

_FAR_FROM_OVERFLOW = 1e290
_SOURCE, _TARGET = 0, 1
_ENTRIES_AT_ONCE = 2**17


@dataclass(frozen=True)
class RouteGraph:
    """The arcs are sorted by their tails. The source is node 0 and the target node 1, which no arc leaves."""

    tails: Indices
    heads: Indices
    items: Indices
    own: Vector
    """Along any route, these add up to at most its own variance."""
    places: Indices
    """For each node, the network's node that it lies at. A route visits each of those at most once."""

    @classmethod
    def between(cls, source: int, target: int, tails: Indices, heads: Indices, items: Indices, own: Vector) -> Self:
        """Build the graph from arcs whose nodes are numbered as in the whole network."""
        is_inner = np.bincount(np.concatenate([[source, target], tails, heads])) > 0
        is_inner[[source, target]] = False
        places = np.concatenate([[source, target], np.flatnonzero(is_inner)])
        number = np.empty(len(is_inner), np.intp)
        number[places] = np.arange(len(places))
        order = np.argsort(number[tails], kind="stable")
        return cls(number[tails[order]], number[heads[order]], items[order], own[order], places)

    def keeping(self, kept: Mask) -> "RouteGraph":
        if kept.all():
            return self
        graph = self.between(_SOURCE, _TARGET, self.tails[kept], self.heads[kept], self.items[kept], self.own[kept])
        return RouteGraph(graph.tails, graph.heads, graph.items, graph.own, self.places[graph.places])

    @property
    def turn_count(self) -> int:
        return int(np.bincount(self.tails, minlength=len(self.places))[self.heads].sum())

    def of_turns(self, covariances: Callable[[Indices, Indices], Vector]) -> "RouteGraph":
        """The same routes, in a graph whose node 2 + e stands for having just taken arc e."""
        before, after = self._onward(self.heads)
        onward = self.heads[after] != self.tails[before]
        before, after, first = before[onward], after[onward], np.flatnonzero(self.tails == _SOURCE)
        own = (self.own[after] + 2 * covariances(self.items[before], self.items[after])) * (1 - gamma(2))
        taken, tails = np.concatenate([first, after]), np.concatenate([np.zeros_like(first), 2 + before])
        heads = np.where(self.heads[taken] == _TARGET, _TARGET, 2 + taken)
        places = np.concatenate([self.places[:2], self.places[self.heads]])
        return RouteGraph(tails, heads, self.items[taken], np.concatenate([self.own[first], own]), places)

    def reduced(self, cost: Vector, multipliers: Fields, node_count: int) -> tuple[float, Vector]:
        """A constant and reduced costs ≥ 0 with cost'x ≥ constant + reduced'x, from potentials on the places."""
        rows, heights = multipliers.distinct("rows", node_count), np.zeros(node_count)
        heights[rows] = multipliers.reals("values", (len(rows),))
        heights = heights[self.places]
        sizes = abs(cost) + abs(heights[self.tails]) + abs(heights[self.heads])
        if not sizes.sum() <= _FAR_FROM_OVERFLOW:
            multipliers.reject("values", "the linear bound overflows")
        reduced = below(cost - heights[self.tails] + heights[self.heads], sizes, 2)
        start, end, negative = heights[_SOURCE], heights[_TARGET], np.minimum(reduced, 0).sum()
        constant = below(start - end + negative, abs(start) + abs(end) - negative, len(cost) + 2)
        return float(constant), np.maximum(reduced, 0)

    def least_costs(self, constant: float, reduced: Vector) -> tuple[float, Vector]:
        """Lower bounds on constant + reduced'x, over all routes and over those through each arc."""
        nodes = len(self.places)
        # One run of Dijkstra's algorithm covers the graph and, beside it, its reverse.
        tails, heads = (
            np.concatenate([self.tails, nodes + self.heads]),
            np.concatenate([self.heads, nodes + self.tails]),
        )
        found = distances(tails, heads, np.concatenate([reduced, reduced]), 2 * nodes, [_SOURCE, nodes + _TARGET])
        through = found[self.tails] + reduced + found[nodes + self.heads]
        bounds = np.nextafter(constant + np.append(found[_TARGET], through) * self._discount, -np.inf)
        return float(bounds[0] if found[_TARGET] < np.inf else np.inf), bounds[1:]

    def least_with_gate(self, constant: float, reduced: Vector, gate: Mask) -> Vector:
        """For each arc, a lower bound on constant + reduced'x over the routes that take it and an arc of the gate.

        The gate's arc comes first or last. An extra node, with an arc to each of the gate's, starts both searches.
        """
        nodes, onward, back = len(self.places), (self.tails, self.heads), (self.heads, self.tails)
        behind = distances(*onward, reduced, nodes, [_SOURCE])[self.tails]
        ahead = distances(*back, reduced, nodes, [_TARGET])[self.heads]

        def beyond_gate(starts: Indices, ends: Indices, up_to: Vector) -> Vector:
            links = np.append(starts, np.full(gate.sum(), nodes)), np.append(ends, ends[gate])
            return distances(*links, np.append(reduced, (up_to + reduced)[gate]), nodes + 1, [nodes])[starts]

        with_gate = np.minimum(beyond_gate(*onward, behind) + ahead, behind + beyond_gate(*back, ahead))
        through = np.where(gate, behind + ahead, with_gate) + reduced
        return np.asarray(np.nextafter(constant + through * self._discount, -np.inf))

    def routes_below(self, constants: Vector, reduced: Matrix, level: float) -> Iterator[tuple[int, Indices]]:
        """The routes for which no row of constants + reduced·x is shown to reach `level`, as rows of items.

        Prefixes of one length are extended together. Each batch of routes comes with the number of prefixes visited.
        """
        nodes, cuts = len(self.places), len(constants)
        shifts = nodes * np.arange(cuts)[:, None]
        reversed_arcs = (self.heads + shifts).ravel(), (self.tails + shifts).ravel(), reduced.ravel()
        ahead = distances(*reversed_arcs, cuts * nodes, shifts.ravel() + _TARGET) if cuts else np.zeros(0)
        # A prefix is cut off once its cost and the distance from its end add up to the limit.
        limits = np.nextafter(np.nextafter(level - constants, np.inf) / self._discount, np.inf)
        steps, ahead = np.ascontiguousarray(reduced.T), np.ascontiguousarray(ahead.reshape(cuts, nodes).T)
        waiting = [(np.zeros((1, 0), np.intp), np.zeros((1, cuts)))]
        reached = self.places[self.heads]
        while waiting:
            prefixes, spent = waiting.pop()
            parents, arcs = self._onward(self.heads[prefixes[:, -1]] if prefixes.shape[1] else np.array([_SOURCE]))
            spent = spent[parents] + steps[arcs]
            alive = np.flatnonzero(~(spent + ahead[self.heads[arcs]] >= limits).any(axis=1))
            alive = alive[(reached[prefixes[parents[alive]]] != reached[arcs[alive], None]).all(axis=1)]
            prefixes, spent = np.concatenate([prefixes[parents[alive]], arcs[alive, None]], axis=1), spent[alive]
            arrived = self.heads[prefixes[:, -1]] == _TARGET
            yield len(alive), self.items[prefixes[arrived]]
            prefixes, spent = prefixes[~arrived], spent[~arrived]
            size = 1 + _ENTRIES_AT_ONCE // (cuts + prefixes.shape[1])
            waiting += [(prefixes[at : at + size], spent[at : at + size]) for at in range(0, len(spent), size)]

    @property
    def _discount(self) -> float:
        """The factor that makes a computed distance a lower bound. Rounded addition is monotone, so this suffices."""
        return float(1 - gamma(len(self.places) + 3))

    def _onward(self, nodes: Indices) -> tuple[Indices, Indices]:
        """Each position in `nodes`, paired with each arc that leaves the node there."""
        first = np.searchsorted(self.tails, nodes)
        counts = np.searchsorted(self.tails, nodes, side="right") - first
        positions = np.repeat(np.arange(len(nodes)), counts)
        return positions, np.arange(len(positions)) + (first - (np.cumsum(counts) - counts))[positions]
