"""The step of the compiled search: screen the network with each tangent, and then list the routes that are left.

The variance is split as x'Sx ≥ x'Px + r², where r is the route's *own risk*. For a factor form P is Ω²FF', and for a
matrix P is S. In a `local` step P is 0. Each arc of the graph has an own variance vₑ, with v'x ≤ r².
A tangent shows that g(x) ≥ c'x + βr − θr², and a window on r, which the tangents narrow, makes that linear.

The solver allows several times as much for rounding as the checker does. So the replay drops every arc and cuts off
every prefix that the solver did, although it lists the routes in another order.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pierra_dist.checker.fields import Fields
from pierra_dist.checker.robust_cost import Costs
from pierra_dist.checker.rounding import Indices, Vector, above, below, gamma
from pierra_dist.checker.sets.routes import Routes
from pierra_dist.checker.steps.gates import read_branches
from pierra_dist.checker.steps.route_graph import RouteGraph
from pierra_dist.checker.steps.scope import Scope
from pierra_dist.checker.steps.tangent import slope_margin

_LARGEST_COST = 1e250
_MOST_TURNS = 8
_MOST_VISITS = 2**31


class _Tangent(NamedTuple):
    point: Fields
    share: float
    slope: float

    @classmethod
    def read(cls, point: Fields) -> "_Tangent":
        return cls(point, point.number("share", 0, 1), point.number("slope", 0))


class _Linear(NamedTuple):
    """On the graph's routes, g(x) ≥ constant + reduced'x + share·r − slope·r², and reduced ≥ 0."""

    constant: float
    reduced: Vector
    share: float
    slope: float

    def least(self, linear: float, low: float, high: float) -> float:
        """A lower bound on linear + share·r − slope·r² for low ≤ r ≤ high. It is concave, and so least at an end."""
        ends = [(self.share * r, self.slope * r * r) for r in (low, high)]
        bounds = [below(linear + rise - fall, abs(linear) + rise + fall, 4) for rise, fall in ends]
        return -math.inf if math.isnan(sum(bounds)) else float(min(bounds))


def check_search(step: Fields, scope: Scope) -> Vector:
    routes, costs, target = scope.feasible, scope.costs, scope.target
    if not isinstance(routes, Routes) or routes.source == routes.target:
        step.reject("kind", "this step needs the routes between two different nodes")
    local = step.flag("local")
    points, windows = step.parts("tangents"), step.reals("windows", (None, 2), 0).tolist()
    shares, slopes = step.reals("shares", (len(points),), 0, 1), step.reals("slopes", (len(points),), 0)
    if len(windows) > len(points):
        step.reject("windows", "there are more of them than tangents")
    tangents = [_Tangent(*parts) for parts in zip(points, shares.tolist(), slopes.tolist(), strict=True)]
    screens, cuts = tangents[: len(windows)], tangents[len(windows) :]
    turns_after = None if step["turns_after"] is None else step.index("turns_after", len(screens) + 1)
    if turns_after is not None and not local:
        step.reject("turns_after", "only a local step may count the covariances of turns")

    items = scope.items[routes.usable[scope.items]]
    ends = routes.tails[items], routes.heads[items]
    graph = RouteGraph.between(routes.source, routes.target, *ends, items, costs.own_variances(items))
    replay = _Replay(scope, local, graph)
    replay.screen_by_means()
    if local and replay.is_open:
        replay.count_whole_variances(step)
    for position in range(len(screens) + 1):
        if position == turns_after and replay.is_open:
            replay.count_turns(step)
        if position < len(screens) and replay.is_open:
            replay.screen(step, screens[position], *windows[position])
    if not replay.is_open:
        return np.full(1 + len(scope.dropped), target)
    if "branches" in step.values:
        replay.bound = _replay_branches(step, replace(replay))
    elif step["level"] is not None:
        replay.explore(step, cuts)
    left = np.isin(scope.items[scope.dropped], replay.graph.items)
    return np.append(replay.bound, np.where(left, replay.bound, target))


def _replay_branches(step: Fields, root: "_Replay") -> float:
    """The least bound of the leaves of a tree of gates. Its nodes are listed depth first."""
    waiting, least = [root], root.scope.target
    for node, screens, cuts in read_branches(step.part("branches")):
        if not waiting:
            step.reject("branches", "it lists more nodes than its gates make")
        replay = waiting.pop()
        for point in screens:
            if replay.is_open:
                replay.screen(node, _Tangent.read(point), *point.reals("window", (2,), 0).tolist())
        if len(gate := node.indices("gate", len(root.scope.costs.mean))):
            if len(cuts) != 1:
                node.reject("gate", "it needs exactly one tangent")
            waiting += replay.branches(gate, _Tangent.read(cuts[0]))
        elif replay.is_open:
            if node["level"] != -math.inf:
                replay.explore(node, [_Tangent.read(point) for point in cuts])
            least = min(least, replay.bound)
    if waiting:
        step.reject("branches", "a branch is missing")
    return least


@dataclass
class _Replay:
    """Each route of the scope that costs less than the target lies in `graph`, and has its own risk in the window."""

    scope: Scope
    local: bool
    graph: RouteGraph
    low: float = 0.0
    high: float = math.inf
    bound: float = -math.inf

    @property
    def is_open(self) -> bool:
        """Whether such a route may still exist."""
        return bool(len(self.graph.items)) and not (self.low > self.high or self.bound >= self.scope.target)

    def screen_by_means(self) -> None:
        """Every route has g ≥ μ'x + r, so the shortest path by the means also limits r."""
        if not self.is_open:
            return
        mean, target = self.scope.costs.mean[self.graph.items], self.scope.target
        constant = float(below(total := np.minimum(mean, 0).sum(), -total, len(mean)))
        shortest, through = self.graph.least_costs(constant, np.maximum(mean, 0))
        self.bound, self.graph = shortest, self.graph.keeping(~(through >= target))
        self.high = float(above(target - shortest, abs(target) + abs(shortest), 1))

    def screen(self, step: Fields, tangent: _Tangent, low: float, high: float) -> None:
        linear, target = self._linear(tangent), self.scope.target
        shortest, through = self.graph.least_costs(linear.constant, linear.reduced)
        if shortest == math.inf:
            self.bound = target
            return
        if low > self.low and not linear.least(shortest, self.low, min(low, self.high)) >= target:
            step.reject("windows", f"{tangent.point.place} does not rule out an own risk below {low:.17g}")
        if high < self.high and not linear.least(shortest, max(high, self.low), self.high) >= target:
            step.reject("windows", f"{tangent.point.place} does not rule out an own risk above {high:.17g}")
        self.low, self.high = max(self.low, low), min(self.high, high)
        rest = linear.least(0.0, self.low, self.high)
        self.bound = max(self.bound, linear.least(shortest, self.low, self.high))
        self.graph = self.graph.keeping(~(np.nextafter(through + rest, -np.inf) >= target))

    def count_whole_variances(self, step: Fields) -> None:
        """Treat all of each arc's variance as its own variance, as a `local` step does."""
        if (own := self.scope.costs.local_variances(self.graph.items)) is None:
            step.reject("local", "the factor has a negative entry, or an arc's negative correlations sum below -1")
        self.graph = replace(self.graph, own=own)

    def count_turns(self, step: Fields) -> None:
        """Add the positive covariances of consecutive arcs to the own variances."""
        self.count_whole_variances(step)
        if self.graph.turn_count > _MOST_TURNS * len(self.scope.items) + 1000:
            step.reject("turns_after", "the graph has too many turns to list")
        self.graph = self.graph.of_turns(self.scope.costs.least_covariances)

    def branches(self, gate: Indices, tangent: _Tangent) -> list["_Replay"]:
        """The routes that take none of the gate's items, and those that take some. The tangent screens both."""
        if not self.is_open:
            return [self, self]
        linear, graph, target = self._linear(tangent), self.graph, self.scope.target
        rest, in_gate = linear.least(0.0, self.low, self.high), np.isin(graph.items, gate)
        with_gate = graph.least_with_gate(linear.constant, linear.reduced, in_gate)
        branches = []
        for dropped in (in_gate, np.nextafter(with_gate + rest, -np.inf) >= target):
            _, through = graph.least_costs(linear.constant, np.where(dropped, np.inf, linear.reduced))
            kept = ~dropped & ~(np.nextafter(through + rest, -np.inf) >= target)
            branches.append(replace(self, graph=graph.keeping(kept)))
        return branches

    def explore(self, step: Fields, cuts: list[_Tangent]) -> None:
        """Evaluate each route that no cut shows to cost at least the step's `level`."""
        if self.bound >= (level := min(step.number("level"), self.scope.target)):
            return
        linears, graph = [self._linear(cut) for cut in cuts], self.graph
        constants = np.array([linear.least(linear.constant, self.low, self.high) for linear in linears])
        reduced = np.array([linear.reduced for linear in linears]).reshape(len(cuts), len(graph.items))
        visits, least = step.index("visits", _MOST_VISITS), level
        for count, routes in graph.routes_below(constants, reduced, level):
            if (visits := visits - count) < 0:
                step.reject("visits", f"the tangents leave more than {step['visits']} prefixes to visit")
            if len(routes):
                least = self.scope.costs.least_cost(routes, least)
        if least > self.bound:
            self.bound = least

    def _linear(self, tangent: _Tangent) -> _Linear:
        costs, graph, (point, share, slope) = self.scope.costs, self.graph, tangent
        mean, own = costs.mean[graph.items], np.minimum(slope * graph.own, _LARGEST_COST)
        cost, size = mean + own, abs(mean) + own
        room = (1 - share) * (1 + share) * (1 - gamma(4)) if share else 1.0
        key, slopes = ("factors", _slopes_of_exposures) if "factors" in point.values else ("support", _slopes_at_point)
        if self.local and len(point.array(key, (None,))):
            point.reject(key, "a local step has no shared variance for a point to bound")
        if (found := slopes(point, costs, graph.items, room)) is not None:
            shared, margins = found[0], found[1] * costs.deviations[graph.items]
            cost, size = cost + (shared - margins), size + abs(shared) + margins
        constant, reduced = graph.reduced(
            below(cost, size, 5), point.part("multipliers"), len(self.scope.feasible.right)
        )
        return _Linear(constant, reduced, share, slope)


def _slopes_at_point(point: Fields, costs: Costs, items: Indices, room: float) -> tuple[Vector, float] | None:
    """Pw/s on the items, and the multiple of σ to take off it. The answer is None for the point 0."""
    support = point.distinct("support", len(costs.mean))
    weights, norm = point.reals("weights", (len(support),), 0), point.number("norm", 0)
    if not len(support):
        return None
    product = costs.shared_times(support, weights, np.concatenate([support, items]))
    margin = slope_margin(point, costs, support, weights, product[: len(support)], room)
    return product[len(support) :] / norm, margin


def _slopes_of_exposures(point: Fields, costs: Costs, items: Indices, room: float) -> tuple[Vector, float] | None:
    """Like `_slopes_at_point`, for a tangent that gives u = F'w. Its slope is ΩFv with v = Ωu/s and |v|² ≤ room."""
    if (factor := costs.covariance.factor) is None:
        point.reject("factors", "the covariance has no factor")
    columns, direction = point.distinct("factors", factor.shape[1]), np.zeros(factor.shape[1])
    exposures = point.reals("exposures", (len(columns),))
    if not len(columns):
        return None
    # The proof is about v as it is computed here, so its own rounding does not matter.
    direction[columns] = exposures / point.number("norm", 0) * costs.omega
    if not above(square := direction @ direction, square, len(columns) + 1) <= room:
        point.reject("norm", "the tangent's norm is too small for its exposures")
    return costs.factor_times(direction, items), float(gamma(costs.covariance.inner_terms + 4))
