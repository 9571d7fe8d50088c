"""The compiled search as a bounding method."""

from functools import partial

import numpy as np

from pierra_dist.bounds.method import Context, Method, Subproblem, Verdict
from pierra_dist.kernels.depth_first import listing
from pierra_dist.kernels.depth_first.searcher import BUDGET, Searcher, can_take
from pierra_dist.model.region import HasGraph
from pierra_dist.model.settings import Settings
from pierra_dist.support.arrays import Indices, Vector
from pierra_dist.support.compiled import is_ready

_LARGEST_COPY = 4_000
"""The most items whose block of a dense Σ is copied, if the kernel cannot read Σ where it lies."""
_NO_GAP = Settings(gap=0, absolute_gap=0)


class DepthFirst(Method):
    name, reported_as = "depth_first", "frank_wolfe"

    def __init__(self, budget: float = BUDGET) -> None:
        self._budget = budget

    def applies(self, part: Subproblem, context: Context) -> bool:
        count = len(part.region.items)
        is_readable = count <= _LARGEST_COPY or can_take(context.best.objective.covariance)
        is_fit = bool(count) and isinstance(part.region, HasGraph) and is_readable
        return is_fit and is_ready(listing.search, context.seconds_left())

    def improve(self, part: Subproblem, context: Context) -> Verdict:
        best, region = context.best, part.region
        assert isinstance(region, HasGraph)
        tails, heads, source, target = region.digraph()
        objective = best.objective_on(region)
        searcher = Searcher(tails, heads, objective if can_take(objective.covariance) else objective.compact())
        search = partial(searcher.search, source, target, objective.omega, context.settings, numbers=region.items)
        cutoff = best.cutoff
        found = search(cutoff=cutoff, budget=self._budget)
        assert found is not None
        best.offer(region, found.route)
        if context.settings.closes(best.cost, found.step.value):
            part.accept(found.step, context)
            return Verdict.DONE if _NO_GAP.closes(best.cost, found.step.value) else Verdict.CONTINUE
        if best.cutoff < cutoff:  # The better route may have come too late for screening.
            found = search(cutoff=best.cutoff, budget=0.0) or found
            best.offer(region, found.route)
        left, slack = found.left, part.slack
        if part.accept(found.step, context, lambda: _through(part, left, slack, best.cutoff)) is Verdict.DONE:
            return Verdict.DONE
        if part.point is None:
            part.point = np.isin(part.region.items, region.items[found.route]).astype(float)
        return Verdict.PASS


def _through(part: Subproblem, left: Indices, slack: Vector | None, cutoff: float) -> Vector:
    """Figures that drop the items which are not `left`, and that keep an earlier method's slack for the others."""
    bounds = np.full(len(part.region.items), np.inf)
    bounds[left] = cutoff * (0.0 if slack is None else np.minimum(slack[left], 1))
    return bounds
