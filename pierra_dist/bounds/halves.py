"""Bound the routes under a few factors that hedge each other, by matching their first halves with their second halves.

A mixture of routes can cancel such factors almost exactly, so no convex bound rises far above the least mean. Instead
we list every route whose mean is below a *level*. Each is cut at the node where its mean first reaches a *middle*
value. There are far fewer halves than routes, and one matrix product compares the factor exposures of all the halves
that meet at a node. The level rises until it reaches the best cost. The checker repeats the last listing.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pierra_dist.bounds.hedging import has_few_factors, is_mostly_hedged
from pierra_dist.bounds.method import Context, Method, State, Subproblem, Verdict
from pierra_dist.model.covariance import FactorCovariance
from pierra_dist.model.objective import Objective
from pierra_dist.model.proof import Step
from pierra_dist.model.region import HasGraph, Region
from pierra_dist.sets.routes.digraph import Digraph
from pierra_dist.support.arrays import EPS, Document, Indices, Matrix

_MOST_NODES = 2048
_MOST_BYTES = 400_000_000
_BLOCK = 64


@dataclass
class _State(State):
    level: float
    rise: float
    """How much the level rises next. It is adapted so that each listing is about four times as long as the last."""
    share: float = 0.5
    """The middle as a share of the level. It is adapted so that both sides have about as many halves."""
    size: int = 1
    """How many halves the last listing had, or 1 before the first."""

    def document(self) -> Document:
        return {"level": self.level, "rise": self.rise, "share": self.share, "size": self.size}


class Halves(Method):
    name = "halves"

    def applies(self, part: Subproblem, context: Context) -> bool:
        return isinstance(part.region, HasGraph) and has_few_factors(context.best.objective)

    def improve(self, part: Subproblem, context: Context) -> Verdict:
        best, region = context.best, part.region
        assert isinstance(region, HasGraph)
        network = _Network(best.objective_on(region), *region.digraph())
        least = float(network.to_target[network.source])
        state = part.states.setdefault(self.name, _State(part.bound, (best.cost - least) / 8))
        assert isinstance(state, _State)
        if state.size == 1 and not (fits_halves(region) and is_mostly_hedged(part.bound, least, best.cost)):
            return Verdict.PASS  # Tangents see most of the risk, so they prune better than the means do.
        is_last = state.level + 1.3 * state.rise >= context.sufficient_bound
        level = context.sufficient_bound if is_last else state.level + state.rise
        middle = state.share * level
        firsts = network.halves(level, middle, context.stopped, are_first=True)
        seconds = firsts and network.halves(level, middle, context.stopped, are_first=False)
        if firsts is None or seconds is None:
            return Verdict.CONTINUE if context.stopped() else Verdict.PASS

        bound = level
        for first, second in network.blocks(firsts, seconds, level, middle):
            if context.stopped():
                return Verdict.CONTINUE
            if found := network.best_match(firsts, first, seconds, second, bound):
                best.offer(region, found[1])
                bound = min(bound, found[0], context.sufficient_bound)
        bound -= network.margin(level)
        part.accept(Step(self.name, bound, {"level": bound, "middle": middle}), context)
        size = len(firsts.nodes) + len(seconds.nodes)
        state.rise *= 1.0 if state.size == 1 else min(math.log(4) / math.log(max(size / state.size, 1.1)), 2)
        state.share += 0.02 * float(np.clip(math.log(len(seconds.nodes) / len(firsts.nodes)), -2, 2))
        state.level, state.size = level, size
        is_spent = level >= context.sufficient_bound and not context.settings.closes(best.cost, part.bound)
        return Verdict.PASS if is_spent else Verdict.CONTINUE

    def read_state(self, document: Document) -> State:
        return _State(document["level"], document["rise"], document["share"], document["size"])


def fits_halves(region: Region) -> bool:
    """Whether the region is a network with so few nodes that each half can store its visited nodes as a bit mask."""
    return isinstance(region, HasGraph) and len(np.union1d(*region.digraph()[:2])) <= _MOST_NODES


class _Halves(NamedTuple):
    """Simple paths from the source, or to the target. The first is empty; each other is its parent plus an arc."""

    nodes: Indices
    """The node at the open end."""
    totals: Matrix
    """The mean, the own variance, and the exposure to each factor."""
    visited: Matrix
    """A bit for each node on the path, except the one at the open end."""
    parents: Indices
    arcs: Indices

    def arcs_of(self, half: int) -> list[int]:
        """The arcs of one half, starting at its open end."""
        arcs = []
        while half:
            arcs.append(int(self.arcs[half]))
            half = int(self.parents[half])
        return arcs


class _Network:
    def __init__(self, objective: Objective, tails: Indices, heads: Indices, source: int, target: int) -> None:
        covariance, index, omega = objective.covariance, objective.cost_index, objective.omega
        assert isinstance(covariance, FactorCovariance)
        nodes, ends = np.unique(np.concatenate([[source, target], tails, heads]), return_inverse=True)
        self.node_count, (self.source, self._target) = len(nodes), ends[:2]
        self._tails, self._heads = ends[2:].reshape(2, -1)
        loadings, weights = sp.csr_array(covariance.factor[index]).toarray(), omega * (index >= 0)
        self._values = np.column_stack(
            [objective.mean, weights**2 * covariance.own[index], weights[:, None] * loadings]
        )
        self._from_source = Digraph(self._tails, self._heads, len(nodes)).distances(objective.mean, self.source)
        self.to_target = Digraph(self._heads, self._tails, len(nodes)).distances(objective.mean, self._target)
        widest = np.zeros(len(nodes))
        np.maximum.at(widest, self._tails, objective.deviations)
        self._unhedged = float(widest.sum())
        """No route's standard deviations add up to more."""
        self._rounding = 4 * EPS * (len(nodes) + self._values.shape[1] + 8)

    def margin(self, level: float) -> float:
        """More than rounding can change the cost of a route below the level, here or in the checker."""
        return float(2 * self._rounding * (level + self._unhedged) + 1e-99)

    def halves(self, level: float, middle: float, stopped: Callable[[], object], *, are_first: bool) -> _Halves | None:
        """The paths from one end that a route below the level can have. None if they are too many, or on a stop."""
        tails, heads = (self._tails, self._heads) if are_first else (self._heads, self._tails)
        rest = self.to_target if are_first else np.maximum(self._from_source, middle)
        order, degrees = np.argsort(tails, kind="stable"), np.bincount(tails, minlength=self.node_count)
        starts, words = np.cumsum(degrees) - degrees, -(-self.node_count // 64)
        empty, origin = np.zeros(1, dtype=np.intp), np.array([self.source if are_first else self._target])
        layers = [_Halves(origin, np.zeros((1, self._values.shape[1])), np.zeros((1, words), np.uint64), empty, empty)]
        count = 0
        while len((last := layers[-1]).nodes):
            ways = degrees[last.nodes] * (last.totals[:, 0] < middle if are_first else 1)
            halves = np.repeat(np.arange(len(ways)), ways)
            arcs = order[(starts[last.nodes] - np.cumsum(ways) + ways)[halves] + np.arange(len(halves))]
            fits = last.totals[halves, 0] + self._values[arcs, 0] + rest[heads[arcs]] <= level
            halves, arcs = halves[fits], arcs[fits]
            is_new = last.visited[halves, heads[arcs] // 64] & _bit(heads[arcs]) == 0
            halves, arcs = halves[is_new], arcs[is_new]
            if stopped() or (count + len(ways) + len(arcs)) * 8 * (words + self._values.shape[1] + 3) > _MOST_BYTES:
                return None
            visited = last.visited[halves]
            visited[np.arange(len(arcs)), tails[arcs] // 64] |= _bit(tails[arcs])
            layers.append(_Halves(heads[arcs], last.totals[halves] + self._values[arcs], visited, count + halves, arcs))
            count += len(ways)
        return _Halves(*map(np.concatenate, zip(*layers, strict=True)))

    def blocks(
        self, firsts: _Halves, seconds: _Halves, level: float, middle: float
    ) -> Iterator[tuple[Indices, Indices]]:
        """Groups of first and second halves that meet at a node. They hold each pair with a mean below the level."""
        ended = np.flatnonzero((firsts.totals[:, 0] >= middle) | (firsts.nodes == self._target))
        groups = []
        for halves, numbers in ((firsts, ended), (seconds, np.arange(len(seconds.nodes)))):
            numbers = numbers[np.lexsort((halves.totals[numbers, 0], halves.nodes[numbers]))]
            groups.append(np.split(numbers, np.searchsorted(halves.nodes[numbers], np.arange(1, self.node_count))))
        for first, second in zip(*groups, strict=True):
            means, start = seconds.totals[second, 0], 0
            while start < len(first) and (
                reach := np.searchsorted(means, level - firsts.totals[first[start], 0], "right")
            ):
                height = int(np.clip(start // 2, _BLOCK, max(2**20 // reach, _BLOCK)))
                yield first[start : start + height], second[:reach]
                start += height

    def best_match(
        self, firsts: _Halves, first: Indices, seconds: _Halves, second: Indices, bound: float
    ) -> tuple[float, Indices] | None:
        """The cost and the arcs of the best route among these pairs, if it may be below the bound.

        A pair costs less than the bound b only if z² − (b − mean)² is negative. That is a sum of products of one
        number from each half, so a matrix product gives it for all pairs.
        """
        one, other = firsts.totals[first], seconds.totals[second]
        room = bound - one[:, 0]
        squares = np.einsum("ij,ij->i", one[:, 2:], one[:, 2:]) + one[:, 1] - room**2
        other_squares = np.einsum("ij,ij->i", other[:, 2:], other[:, 2:]) + other[:, 1] - other[:, 0] ** 2
        left = np.column_stack([2 * room, squares, np.ones(len(one)), 2 * one[:, 2:]])
        right = np.column_stack([other[:, 0], np.ones(len(other)), other_squares, other[:, 2:]])
        is_near = left @ right.T <= 16 * self._rounding * (bound + self._unhedged) ** 2
        rows, columns = np.divmod(np.flatnonzero(is_near), len(other))
        is_simple = ~(firsts.visited[first[rows]] & seconds.visited[second[columns]]).any(axis=1)
        if not is_simple.any():
            return None
        rows, columns = rows[is_simple], columns[is_simple]
        totals = one[rows] + other[columns]
        costs = totals[:, 0] + np.sqrt(totals[:, 1] + (totals[:, 2:] ** 2).sum(axis=1))
        if costs[best := costs.argmin()] > bound:
            return None
        return float(costs[best]), np.array(
            firsts.arcs_of(first[rows[best]])[::-1] + seconds.arcs_of(second[columns[best]])
        )


def _bit(nodes: Indices) -> Matrix:
    return np.uint64(1) << (nodes % 64).astype(np.uint64)
