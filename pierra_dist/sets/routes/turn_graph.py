"""The graph in which routes are simple paths: the network itself, or with turn rules the graph of its turns."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any, Self

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.support.arrays import LARGEST, Indices, Mask, Vector
from pierra_dist.support.memory import require_local_memory

TurnRule = Sequence[Any]
"""(from_arc, to_arc) bans a turn, and (from_arc, to_arc, penalty) makes it cost more."""
Penalties = dict[tuple[int, int], float]
"""The penalty for going from one arc to another, by their rows. A ban is an infinite penalty."""


@dataclass(frozen=True, eq=False)
class Graph:
    """Each arc of this graph is an item. All queries on a network share one such graph."""

    tails: Indices
    heads: Indices
    node_count: int
    cost_index: Indices
    """The row of the network's arc that an item takes, or -1 if it takes none."""
    passes: Indices
    """The network's node that an item goes on from, or -1 if the item only starts or ends a route."""
    reaches: Indices
    """The network's node at which an item arrives."""
    penalties: Vector
    allowed: Mask
    """False for a banned turn."""

    @classmethod
    def of_network(cls, tails: Indices, heads: Indices, node_count: int, undirected: bool) -> Self:
        """In an undirected network of m arcs, item m + i is arc i reversed."""
        rows = np.arange(len(tails))
        if undirected:
            tails, heads, rows = np.concatenate([tails, heads]), np.concatenate([heads, tails]), np.tile(rows, 2)
        return cls(tails, heads, node_count, rows, tails, heads, np.zeros(len(rows)), np.ones(len(rows), dtype=bool))

    def of_turns(self, rules: Penalties) -> "Graph":
        """The graph whose simple paths are the walks in this one that take no item twice.

        With n nodes here, its node v starts the routes from v, node n + v ends those to v, and node 2n + e stands for
        having just taken item e. Its items are a start on each item, an end after each item, and then every turn.
        """
        nodes, ways = self.node_count, np.arange(len(self.tails))
        before, after = self._turns()
        arc_count = int(self.cost_index.max()) + 1
        keys = self.cost_index[before] * arc_count + self.cost_index[after]
        penalties = np.zeros(len(keys))
        for turn in np.flatnonzero(np.isin(keys, [first * arc_count + second for first, second in rules])):
            penalties[turn] = rules[divmod(int(keys[turn]), arc_count)]
        penalties = np.concatenate([np.zeros(2 * len(ways)), penalties])
        taken, none = np.concatenate([ways, ways, after]), np.full(len(ways), -1)
        reversed_loop = (self.tails == self.heads) & (ways >= arc_count)
        return Graph(
            tails=np.concatenate([self.tails, 2 * nodes + ways, 2 * nodes + before]),
            heads=np.concatenate([2 * nodes + ways, nodes + self.heads, 2 * nodes + after]),
            node_count=2 * nodes + len(ways),
            cost_index=np.concatenate([self.cost_index, none, self.cost_index[after]]),
            passes=np.concatenate([none, none, self.tails[after]]),
            reaches=self.heads[taken],
            penalties=np.where(np.isinf(penalties), 0, penalties),
            allowed=np.isfinite(penalties) & ~reversed_loop[taken],
        )

    def _turns(self) -> tuple[Indices, Indices]:
        """Every pair of items of which the second starts where the first ends, in ascending order."""
        leaving = np.bincount(self.tails, minlength=self.node_count)
        counts = leaving[self.heads]
        require_local_memory(120 * int(counts.sum()), f"listing the network's {counts.sum():,} turns")
        before = np.repeat(np.arange(len(counts)), counts)
        rank = np.arange(len(before)) - (np.cumsum(counts) - counts)[before]
        first_leaving = np.cumsum(leaving) - leaving
        return before, np.argsort(self.tails, kind="stable")[first_leaving[self.heads[before]] + rank]


def penalties_of(
    rules: Iterable[TurnRule], rows_of: Callable[[Hashable], list[int]], meet: Callable[[int, int], bool]
) -> Penalties:
    """Check a user's rules. Where several arcs share an id, a rule holds for each pair of them that meet."""
    penalties: Penalties = {}
    for rule in rules:
        if isinstance(rule, str) or not isinstance(rule, Sequence | np.ndarray) or len(rule) not in (2, 3):
            raise InputError(f"a turn must be (from_arc, to_arc) or (from_arc, to_arc, penalty), not {rule!r}")
        name = f"the turn from arc {str(rule[0])!r} to arc {str(rule[1])!r}"
        penalty = _penalty(rule[2] if len(rule) == 3 else None, name)
        pairs = [pair for pair in product(rows_of(rule[0]), rows_of(rule[1])) if meet(*pair)]
        if not pairs:
            raise InputError(f"{name} does not exist: the second arc does not start where the first one ends")
        for pair in pairs:
            if penalties.setdefault(pair, penalty) != penalty:
                raise InputError(f"{name} is listed twice, with different penalties")
    return penalties


def _penalty(value: Any, name: str) -> float:
    """A missing penalty, which pandas gives as NaN, is a ban."""
    if value is None or (isinstance(value, Real) and (math.isnan(value) or value == math.inf)):
        return math.inf
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= LARGEST:
        raise InputError(f"{name} has the penalty {value!r}; give a number of at least 0, or none for a ban")
    return float(value)
