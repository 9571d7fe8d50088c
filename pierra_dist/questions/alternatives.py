"""The k best routes, optionally with a limit on their overlap.

A route is *eligible* for a rank if it differs from every route of an earlier rank and, under a limit, shares at most
that part of each one's mean. The route of each rank is the cheapest eligible one.

This is branch and bound over `solve`. The routes are split into parts by dropping arcs, and a solve bounds a part.
A part is split further while it holds an earlier route, which gives Lawler's method for the k best solutions. Under a
limit, the solve also puts a toll on each earlier route's arcs. An eligible route pays at most the toll on the share
that it may have in common, so the bound less that sum holds for all eligible routes (Lagrangian relaxation).
"""

import heapq
import math
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.kernels.frank_wolfe.descent import polish
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.model.objective import Objective
from pierra_dist.model.problem import Problem
from pierra_dist.model.region import Divisible
from pierra_dist.model.result import Record, Result
from pierra_dist.questions.rounds import Rounds, proof_of
from pierra_dist.sets.routes.network import Routes
from pierra_dist.support.arrays import EPS, NEGLIGIBLE, Document, Indices, Mask, Vector

_HIGHEST_TOLL = 1e6
_NO_TOLLS: Vector = np.zeros(0)


def require_overlap(overlap: Any) -> float:
    if isinstance(overlap, bool) or not isinstance(overlap, Real) or not 0 <= float(overlap) < 1:
        raise InputError(f"the overlap must be a share of at least 0 and below 1 (say 0.5), not {overlap!r}")
    return float(overlap)


def with_alternatives(result: Result, problem: Problem, count: int, overlap: float | None, rounds: Rounds) -> Result:
    """Adds `alternatives`, each with the `lower_bound` of its rank. `exhausted` says that no other is eligible."""
    search = _Search(problem, result, count, overlap, rounds)
    while len(search.ranked) < count and search.rank_next():
        pass
    ranked, bounds = search.ranked, search.bounds
    if overlap is None:  # a route may have been ranked ahead of one that is cheaper by less than the gap
        ranked = sorted(ranked, key=lambda route: route.cost)
        bounds = [min(bounds[-1], *(route.floor for route in ranked[rank:])) for rank in range(len(ranked))]
        bounds = [max(bound, result.lower_bound) for bound in bounds]

    objective, rows, claims = Objective.of(problem), [], []
    for rank, (route, bound) in enumerate(zip(ranked, bounds, strict=True)):
        shares = [search.shared(route, earlier) / earlier.length for earlier in ranked[:rank] if earlier.length]
        solution = Record(problem.feasible.describe(route.items), **objective.figures(route.items))
        rows.append(Record(solution, lower_bound=bound, overlap=max(shares, default=0.0)))
        claims.append({"solution": route.items, "lower_bound": bound})
        if rank == 0 and result.certificate is not None:
            best = {"solution": route.items, "cost": route.cost}
            result = replace(result, solution=solution, certificate=result.certificate | best)
    claim = {"routes": claims, "overlap": overlap, "complete": search.complete, "tree": search.tree()}
    return rounds.extended(
        result, {"alternatives": claim}, alternatives=rows, overlap=overlap, exhausted=search.complete
    )


@dataclass(eq=False)
class _Route:
    items: Indices
    arcs: Indices
    cost: float
    floor: float
    """The cost less its rounding error."""
    length: float
    """The sum of the means of its different arcs. Overlap is a share of this."""
    excess: list[float] = field(default_factory=list)
    """For each ranked route, how far this one's overlap with it exceeds the limit. Empty if there is no limit."""
    eligible: bool = True


@dataclass(eq=False)
class _Proof:
    path: str
    """The part for which it was found. It holds for the parts inside that one too."""
    document: Document


@dataclass(order=True)
class _Part:
    bound: float
    """No route in it that is still eligible costs less."""
    path: str
    """Its place in the tree. A 0 drops the item of a split, and a 1 drops that item's rivals."""
    dropped: Indices = field(compare=False)
    proof: _Proof | None = field(compare=False)
    """The proof of the bound. None if the bound comes from the main solve, or the part holds a single route."""
    only: _Route | None = field(default=None, compare=False)


class _Search:
    def __init__(self, problem: Problem, first: Result, count: int, overlap: float | None, rounds: Rounds) -> None:
        assert isinstance(problem.feasible, Routes)
        self._routes, self._costs, self._objective = problem.feasible, problem.uncertainty, Objective.of(problem)
        self._count, self._overlap, self._rounds = count, overlap, rounds
        self._whole = self._routes.region()
        # No route costs as much as all the items together.
        self._ceiling = 1.01 * float(self._objective.mean.sum() + self._objective.deviations.sum()) + 1e-100
        self._known: dict[bytes, _Route] = {}
        self._parts = [_Part(first.lower_bound, "", np.zeros(0, dtype=np.intp), None)]
        self._splits: dict[str, int | None] = {"": None}
        self._needed: dict[_Proof, None] = {}
        self.ranked: list[_Route] = []
        self.bounds: list[float] = []
        self.complete = False
        """Whether it is proved that no other route is eligible."""
        self._rank(self._meet(proof_of(first)["solution"]), first.lower_bound)

    def rank_next(self) -> bool:
        """Rank the next route, and return whether it is proved best. After a stop, the best one met is ranked."""
        while True:
            while self._parts and self._parts[0].only is not None and not self._parts[0].only.eligible:
                heapq.heappop(self._parts)
            bound = self._parts[0].bound if self._parts else math.inf
            eligible = sorted((route for route in self._known.values() if route.eligible), key=lambda route: route.cost)
            self.complete = not eligible and bound >= self._ceiling
            proved = bool(eligible) and self._rounds.settings.closes(eligible[0].cost, bound)
            if eligible and self._parts[0].only is not None:  # rounding alone is left between them
                proved = True
            if self.complete or proved or self._rounds.must_stop():
                break
            self._work_on(heapq.heappop(self._parts), self._level(eligible))
        self._needed |= dict.fromkeys(part.proof for part in self._parts if part.proof is not None)
        if eligible:
            self._rank(eligible[0], min(bound, eligible[0].cost))
        return proved

    def shared(self, route: _Route, earlier: _Route) -> float:
        """The sum of the means of the route's arcs that the earlier one takes too."""
        return math.fsum(self._costs.mean[route.arcs[np.isin(route.arcs, earlier.arcs)]].tolist())

    def tree(self) -> list[Document]:
        nodes: dict[str, Document] = {
            path: {"path": path, "split": item, "proofs": []} for path, item in self._splits.items()
        }
        for proof in self._needed:
            nodes[proof.path]["proofs"].append(proof.document)
        return list(nodes.values())

    def _level(self, eligible: list[_Route]) -> float:
        """The bound above which a part cannot hold the next route, or without an overlap limit any wanted route."""
        wanted = 1 if self._overlap is not None else self._count - len(self.ranked)
        return eligible[wanted - 1].cost if len(eligible) >= wanted else self._ceiling

    def _work_on(self, part: _Part, level: float) -> None:
        """Discard the part, raise its bound, or split it."""
        is_dropped: Mask = np.zeros(len(self._routes.cost_index), dtype=bool)
        is_dropped[part.dropped] = True
        if (region := self._whole.keep(~is_dropped[self._whole.items])) is None:
            return
        if (only := region.only_solution()) is not None:
            route = self._meet(region.items[only])
            heapq.heappush(self._parts, _Part(route.floor, part.path, part.dropped, None, route))
            return
        inside = [route for route in self._known.values() if not is_dropped[route.items].any()]
        if self._overlap is None or not inside:
            obstacles, tolls = [route for route in inside if not route.eligible], _NO_TOLLS
            worth_solving = not obstacles
        else:
            obstacles, tolls, reach = self._best_tolls(inside, level)
            # Tolls cannot lift the bound above `reach`. If that is below `level`, a solve only orders the parts.
            promise = reach - part.bound > (min(level, 1.02 * reach) - reach) / 2
            worth_solving = promise or self._rounds.settings.closes(level, reach)
        if worth_solving and self._explore(part, region, tolls, inside, level):
            heapq.heappush(self._parts, part)
        else:
            self._split(part, _item_to_split(region, obstacles))

    def _best_tolls(self, inside: list[_Route], level: float) -> tuple[list[_Route], Vector, float]:
        """Find by a linear program the least tolls that raise the cheapest of these routes towards `level`.

        Returns the routes that keep it from rising further, in falling order of their dual values; the tolls; and the
        value that is reached.
        """
        from scipy.optimize import linprog

        unit = min(route.cost for route in inside) or self._ceiling
        rows = np.array([[unit, *(-excess for excess in route.excess)] for route in inside]) / unit
        answer = linprog(
            [-1, *(1e-6 * min(route.length / unit, 1) for route in self.ranked)],
            A_ub=rows,
            b_ub=[route.cost / unit for route in inside],
            bounds=[(None, 1.001 * level / unit), *[(0, _HIGHEST_TOLL)] * len(self.ranked)],
        )
        if not answer.success:  # any tolls are valid, so the search only loses time
            return inside[:1], _NO_TOLLS, -math.inf
        weights = -answer.ineqlin.marginals
        obstacles = [inside[place] for place in np.argsort(-weights) if weights[place] > 1e-9]
        return obstacles, np.maximum(answer.x[1:], 0), float(answer.x[0] * unit)

    def _explore(self, part: _Part, region: Divisible, tolls: Vector, inside: list[_Route], level: float) -> bool:
        """Look for the part's best route under these tolls. Returns whether a route is new or the bound rose."""
        factors, known = np.ones(len(self._costs.mean)), len(self._known)
        for toll, route in zip(tolls, self.ranked, strict=False):
            factors[np.unique(route.arcs)] += toll
        costs = Ellipsoid(self._costs.mean * factors, self._costs.covariance, self._costs.omega)
        problem = Problem(self._routes.dropping(part.dropped), costs)
        start = min(inside, key=lambda route: route.cost + tolls @ route.excess[: len(tolls)], default=None)
        if start is not None and tolls.any():
            # A better route changes the best tolls, and a few shortest paths often find one in place of a solve.
            objective = Objective.of(problem).over(region.items)
            self._meet(region.items[polish(objective, region, np.searchsorted(region.items, start.items))])
        return len(self._known) > known or self._solve(part, problem, tolls, start, level) or len(self._known) > known

    def _solve(self, part: _Part, problem: Problem, tolls: Vector, start: _Route | None, level: float) -> bool:
        """Bound the part by its problem under these tolls. Returns whether the bound rose."""
        allowed = [(self._overlap or 0) * route.length for route in self.ranked[: len(tolls)]]
        allowance, settings, gaps = float(tolls @ allowed), self._rounds.settings, {}
        if tolls.any():  # the gap must be small beside the cost without the tolls
            gaps = {"gap": 0.0, "absolute_gap": max(settings.absolute_gap, settings.gap * max(part.bound, 0)) / 2}
        result = self._rounds.aside(
            f"route {len(self.ranked) + 1} of {self._count}",
            problem,
            start and self._routes.describe(start.items),
            enough=(level + allowance) * (1 + 1e-9),
            **gaps,
        )
        proof, bound = proof_of(result), result.lower_bound
        self._meet(proof["solution"])
        if tolls.any():
            bound -= allowance + 8 * EPS * (len(tolls) + 8) * (abs(bound) + allowance) + NEGLIGIBLE
        if (gain := bound - part.bound) > 0:
            part.bound, part.proof = bound, _Proof(part.path, proof | {"tolls": np.trim_zeros(tolls, "b")})
        return gain > 1e-9 * abs(bound)

    def _split(self, part: _Part, item: int) -> None:
        """Split into the routes without the item and those without its rivals, which share an end or reverse it."""
        tails, heads = self._routes.graph.tails, self._routes.graph.heads
        rivals = (tails == tails[item]) | (heads == heads[item]) | ((tails == heads[item]) & (heads == tails[item]))
        rivals[item] = False
        self._splits[part.path] = item
        for digit, items in (("0", np.array([item])), ("1", np.flatnonzero(rivals))):
            self._splits[part.path + digit] = None
            heapq.heappush(
                self._parts, _Part(part.bound, part.path + digit, np.union1d(part.dropped, items), part.proof)
            )

    def _meet(self, items: Indices) -> _Route:
        if items.tobytes() not in self._known:
            arcs, cost = self._routes.cost_index[items], self._objective.cost(items)
            arcs = arcs[arcs >= 0]
            length = math.fsum(self._costs.mean[np.unique(arcs)].tolist())
            route = _Route(items, arcs, cost, cost - self._objective.cost_error(items), length)
            self._known[items.tobytes()] = route
            for earlier in self.ranked:
                self._compare(route, earlier)
        return self._known[items.tobytes()]

    def _rank(self, chosen: _Route, bound: float) -> None:
        self.ranked.append(chosen)
        self.bounds.append(bound)
        chosen.eligible = False
        for route in self._known.values():
            self._compare(route, chosen)

    def _compare(self, route: _Route, earlier: _Route) -> None:
        if self._overlap is not None:
            route.excess.append(self.shared(route, earlier) - self._overlap * earlier.length)
            route.eligible &= route.excess[-1] <= 0


def _item_to_split(region: Divisible, obstacles: list[_Route]) -> int:
    """The item at which the first two obstacles diverge, or else the first item that a route could avoid."""
    if len(obstacles) > 1:
        one, other = obstacles[0].items, obstacles[1].items
        return int(next(item for item, rival in zip(one, other, strict=False) if item != rival))
    point = np.isin(region.items, obstacles[0].items if obstacles else []).astype(float)
    position = region.branching_item(point)
    assert position is not None
    return int(region.items[position])
