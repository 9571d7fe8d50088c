"""The claim that each listed route is eligible for its rank, and that no eligible route costs less than its bound.

A route is eligible for a rank if it differs from all earlier routes and, under a limit, shares no more than that part
of each one's mean. A tree splits the routes into parts. Each leaf is empty, holds one route, or has bounds from
certificates for itself or its ancestors. Arrays here have an entry for each rank, and one for a rank after the last.

The claim has `routes` (each with `solution` and `lower_bound`), `overlap`, `complete` and a `tree`. A node has a
`path`, a `split` as in the main tree, and `proofs`. A proof is a certificate without a problem, for the routes that
avoid the items dropped above its node. Under a limit it also has `tolls`: a toll t on an earlier route multiplies the
means of that route's arcs by 1 + t. An eligible route pays at most t times the share that it may have in common, so
that amount is taken off the bound.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pierra_dist.checker.claims.variants import UNDERFLOW, Checked
from pierra_dist.checker.fields import Fields
from pierra_dist.checker.rounding import Indices, Mask, Vector, below
from pierra_dist.checker.sets.routes import Routes
from pierra_dist.checker.tree import read_tree


def check_alternatives(claim: Fields, checked: Checked) -> dict[str, Any]:
    if not isinstance(checked.feasible, Routes):
        claim.reject("routes", "only routes have alternatives")
    listed = claim.parts("routes")
    overlap = None if claim["overlap"] is None else claim.number("overlap", 0, 1)
    mean = checked.problem.part("uncertainty").reals("mean", (None,), 0)
    ranking = _Ranking(checked, [checked.solution(route) for route in listed], overlap, mean)
    proved = ranking.bounds(read_tree(claim))

    found = []
    for rank, (route, solution) in enumerate(zip(listed, ranking.solutions, strict=True)):
        if not ranking.eligible(solution)[rank]:
            route.reject("solution", "it repeats an earlier route, or shares more with one than the limit allows")
        if not (bound := route.number("lower_bound", -math.inf)) - UNDERFLOW <= proved[rank]:
            route.reject("lower_bound", f"{bound:.17g} is claimed, but the data prove only {proved[rank]:.17g}")
        own, std, cost, _ = checked.costs.evaluate(solution)
        found.append(
            checked.feasible.describe(solution) | {"mean": own, "std": std, "cost": cost, "lower_bound": bound}
        )
    # A route takes each item once at most, and no correlation is much above 1, so none costs this much.
    ceiling = 1.001 * (checked.costs.mean.sum() + checked.costs.deviations.sum())
    if claim.flag("complete") and not proved[-1] > ceiling:
        claim.reject("complete", "it is not shown that no other route is eligible")
    return {"routes": found, "overlap": overlap, "complete": claim.flag("complete")}


@dataclass(frozen=True)
class _Ranking:
    checked: Checked
    solutions: list[Indices]
    overlap: float | None
    mean: Vector
    """Each arc's mean, without turn penalties."""

    def eligible(self, solution: Indices) -> Mask:
        """For which ranks the route is eligible. The limit is defined on these correctly rounded sums."""
        arcs, allowed = self._arcs(solution), [True]
        for earlier in self.solutions:
            fits = self.overlap is None or math.fsum(
                self.mean[arcs[np.isin(arcs, self._arcs(earlier))]]
            ) <= self._share(earlier)
            allowed.append(fits and not np.array_equal(solution, earlier))
        return np.logical_and.accumulate(allowed)

    def bounds(self, nodes: dict[str, Fields]) -> Vector:
        """For each rank, a lower bound on the cost of the routes that are eligible for it."""
        feasible, stored = self.checked.feasible, self.checked.problem.part("feasible")
        items, ranks = np.arange(len(feasible.cost_index)), len(self.solutions) + 1
        absent = stored.indices("dropped", len(items)) if "dropped" in stored.values else items[:0]
        least, waiting = np.full(ranks, np.inf), [("", absent, np.full(ranks, self.checked.lower_bound))]
        while waiting:
            path, dropped, bounds = waiting.pop()
            node = nodes[path]
            for proof in node.parts("proofs"):
                bounds = np.maximum(bounds, self._tolled_bounds(proof, dropped))
            if node["split"] is not None:
                split = node.index("split", len(items))
                rivals = items[feasible.conflict(items, np.full(len(items), split)) & (items != split)]
                waiting += [(path + "0", np.union1d(dropped, [split]), bounds)]
                waiting += [(path + "1", np.union1d(dropped, rivals), bounds)]
            elif (left := feasible.trim(np.delete(items, dropped))) is not None:
                if (only := feasible.only_solution(left)) is not None:
                    _, _, cost, error = self.checked.costs.evaluate(only)
                    bounds = np.maximum(bounds, np.where(self.eligible(only), cost - error, np.inf))
                least = np.minimum(least, bounds)
        return least

    def _tolled_bounds(self, proof: Fields, dropped: Indices) -> Vector:
        """Check one proof, and return its bound for each rank, less the most that an eligible route pays in tolls.

        The bound holds only from the rank after the last route with a toll. Earlier ranks get -inf.
        """
        tolls = proof.reals("tolls", (None,), 0, 1e12)
        if len(tolls) > (0 if self.overlap is None else len(self.solutions)):
            proof.reject("tolls", "a toll needs a limit on the overlap, and a listed route")
        factors, allowance = np.ones(len(self.mean)), 0.0
        for toll, earlier in zip(tolls, self.solutions, strict=False):
            factors[np.unique(self._arcs(earlier))] += toll
            allowance += toll * self._share(earlier)
        bound = self.checked.variant(proof, {"dropped": dropped}, {"mean": self.mean * factors})
        if len(tolls):  # no term of a cost is negative, so relative errors in the means are relative to the cost
            bound = below(bound - allowance, abs(bound) + allowance, len(tolls) + 8)
        return np.where(np.arange(len(self.solutions) + 1) >= len(tolls), bound, -np.inf)

    def _share(self, earlier: Indices) -> float:
        """The most of its mean that a later route may have in common with this one."""
        return (self.overlap or 0) * math.fsum(self.mean[np.unique(self._arcs(earlier))])

    def _arcs(self, solution: Indices) -> Indices:
        arcs = self.checked.feasible.cost_index[solution]
        return arcs[arcs >= 0]
