"""Routes under turn rules. The certificate states the user's network and rules, and the turns are listed here.

A *way* is an arc in one direction. A route is a walk from the source that takes no way twice, makes no banned turn,
and ends on first reaching the target. Such walks are exactly the simple paths of a graph with a node for each way.
The rules are `turns` (pairs of rows) and `penalties` (infinite for a ban). The mean of a turn is the float64 sum of its
penalty and the mean of the arc that it enters.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from pierra_dist.checker.fields import LARGEST, Fields
from pierra_dist.checker.rounding import Indices, Vector
from pierra_dist.checker.sets.routes import Routes


class TurnRoutes(Routes):
    """The items are a start on each way, an end after each way, and then every turn, by its two ways in order."""

    item_noun = "turn"

    def __init__(self, stored: Fields) -> None:
        network = Routes(Fields({key: stored[key] for key in stored.values if key != "dropped"}, stored.place))
        self._names, arcs = stored["labels"], network.cost_index.tolist()
        nodes, ways = len(self._names), len(arcs)
        tails, heads = (stored.indices(key, nodes).tolist() for key in ("tails", "heads"))
        if stored.flag("undirected"):
            tails, heads = tails + heads, heads + tails
        source, target = stored.index("source", nodes), stored.index("target", nodes)
        rules = _read_rules(stored, network.cost_count)
        closed = set(stored.indices("closed", network.cost_count).tolist() if "closed" in stored.values else ())
        no_turning = {target, *stored.indices("no_through", nodes).tolist()}

        leaving = defaultdict(list)
        for way, tail in enumerate(tails):
            leaving[tail].append(way)
        turns = [(way, onward) for way in range(ways) for onward in leaving[heads[way]]]
        penalties = [0.0] * (2 * ways) + [rules.get((arcs[way], arcs[onward]), 0.0) for way, onward in turns]
        links = [(tails[way], 2 * nodes + way) for way in range(ways)]
        links += [(2 * nodes + way, nodes + heads[way]) for way in range(ways)]
        links += [(2 * nodes + way, 2 * nodes + onward) for way, onward in turns]
        taken = [*range(ways), *range(ways), *(onward for _, onward in turns)]

        def is_barred(item: int, way: int) -> bool:
            loop_reversed = way >= network.cost_count and tails[way] == heads[way]
            at_a_stop = item >= 2 * ways and tails[way] in no_turning
            return arcs[way] in closed or loop_reversed or at_a_stop or penalties[item] == math.inf

        dropped = [item for item, way in enumerate(taken) if is_barred(item, way)]
        if "dropped" in stored.values:
            dropped += stored.indices("dropped", len(links)).tolist()
        graph = {
            "labels": [str(node) for node in range(2 * nodes + ways)],
            "tails": [tail for tail, _ in links],
            "heads": [head for _, head in links],
            "source": source,
            "target": source if source == target else nodes + target,
            "undirected": False,
            "no_through": [],
            "dropped": dropped,
        }
        super().__init__(Fields(graph, stored.place))
        self.cost_count, self.cost_index = network.cost_count, np.array(arcs, dtype=np.intp)[taken]
        self.cost_index[ways : 2 * ways] = -1
        self._penalties = np.where(np.isinf(penalties), 0.0, penalties)
        self._start, self._arrivals = source, np.array(heads, dtype=np.intp)[taken]
        self.summary = f"{network.summary}, with rules for {len(rules)} turns"
        if "dropped" in stored.values:
            self.summary += ", less those that use a dropped item"

    def item_means(self, mean: Vector) -> Vector:
        """Add each turn's penalty to its arc's mean. The float64 sum defines the problem, so it needs no margin."""
        return super().item_means(mean) + self._penalties

    def flaw(self, solution: Indices) -> str | None:
        if super().flaw(solution) is None:
            return None
        return "the route is not a walk from the source to the target that obeys the turn rules and takes no arc twice"

    def describe(self, solution: Indices) -> dict[str, Any]:
        moves = solution[self.cost_index[solution] >= 0]
        route = [self._names[node] for node in (self._start, *self._arrivals[moves])]
        return {"route": route, "arcs": self.cost_index[moves].tolist()}


def _read_rules(stored: Fields, arc_count: int) -> dict[tuple[int, ...], float]:
    """The penalty of each listed turn, which is infinite for a ban."""
    turns = stored.array("turns", (None, 2), "iu")
    penalties = stored.reals("penalties", (len(turns),), 0, math.inf)
    if ((turns < 0) | (turns >= arc_count)).any():
        stored.reject("turns", f"its entries must lie from 0 to {arc_count - 1}")
    if (np.isfinite(penalties) & (penalties > LARGEST)).any():
        stored.reject("penalties", f"each must be at most {LARGEST:g}, or infinite for a ban")
    rules = dict(zip(map(tuple, turns.tolist()), penalties.tolist(), strict=True))
    if len(rules) < len(turns):
        stored.reject("turns", "it names a turn twice")
    return rules
