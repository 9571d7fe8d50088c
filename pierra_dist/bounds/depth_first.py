"""The compiled search as a bounding method."""

import math
from functools import partial

import numpy as np

from pierra_dist.bounds.method import Context, Method, Subproblem, Verdict
from pierra_dist.kernels.depth_first.searcher import BUDGET, Searcher, can_take
from pierra_dist.model.covariance import FactorCovariance
from pierra_dist.model.objective import Objective
from pierra_dist.model.region import HasGraph
from pierra_dist.model.settings import Settings
from pierra_dist.support.arrays import Indices, Vector
from pierra_dist.support.compiled import searches_are_enabled

_SCREENED_FIRST = range(1_000, 50_000)
"""With so many items, the search waits for the other quick methods. They take less time than loading Numba, and
mostly leave so little that it need not be loaded at all. For independent costs, it waits on smaller networks too."""
_LARGEST_COPY = 4_000
"""The most items whose block of a dense Σ is copied, if the kernel cannot read Σ where it lies."""
_FEW_FACTORS = 16
_HALVES_FIRST = 8_000
"""With few factors and at most so many items, the search waits for the method in `halves.py`, which is faster."""
_NO_GAP = Settings(gap=0, absolute_gap=0)


class DepthFirst(Method):
    name, reported_as = "depth_first", "frank_wolfe"
    quick = True

    def applies(self, part: Subproblem, context: Context) -> bool:
        count = len(part.region.items)
        if not is_allowed(context.settings) or part.iterations or not count or not isinstance(part.region, HasGraph):
            return False
        waits = count < _SCREENED_FIRST.stop if context.has_exact_method else count in _SCREENED_FIRST
        if not part.passed and (waits or context.stopped()):
            return False
        if count <= _HALVES_FIRST and has_few_factors(context.best.objective) and not _is_past_halves(part):
            return False
        return count <= _LARGEST_COPY or can_take(context.best.objective.covariance)

    def improve(self, part: Subproblem, context: Context) -> Verdict:
        best, region = context.best, part.region
        assert isinstance(region, HasGraph)
        tails, heads, source, target = region.digraph()
        objective = best.objective_on(region)
        searcher = Searcher(tails, heads, objective if can_take(objective.covariance) else objective.compact())
        search = partial(searcher.search, source, target, objective.omega, context.settings, numbers=region.items)
        cutoff, is_last_resort = best.cutoff, has_few_factors(objective) and _is_past_halves(part)
        found = search(cutoff=cutoff, budget=math.inf if is_last_resort else BUDGET)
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
        if is_last_resort and found.figures.level == -math.inf:
            part.point = np.isin(part.region.items, region.items[found.route]).astype(float)
            return Verdict.SPLIT
        return Verdict.PASS


def has_few_factors(objective: Objective) -> bool:
    """Whether Σ is a few factors that can hedge each other, and little else. The SDP then adds nothing to a tangent."""
    covariance = objective.covariance
    if not isinstance(covariance, FactorCovariance) or not 0 < covariance.factor.shape[1] <= _FEW_FACTORS:
        return False
    return bool(covariance.own.sum() <= 0.01 * covariance.variances.sum() and covariance.factor.min() < 0)


def _is_past_halves(part: Subproblem) -> bool:
    return bool(part.path or "halves" in part.passed)


def is_allowed(settings: Settings) -> bool:
    """The search both screens and branches. Whoever sets `block_rows` wants the SDP."""
    is_brief = settings.max_iterations is not None and settings.max_iterations < 100
    wants_sdp = settings.block_rows is not None or not settings.compiled_search or is_brief
    return settings.screening and settings.branching and not wants_sdp and searches_are_enabled()


def _through(part: Subproblem, left: Indices, slack: Vector | None, cutoff: float) -> Vector:
    """Figures that drop the items which are not `left`, and that keep an earlier method's slack for the others."""
    bounds = np.full(len(part.region.items), np.inf)
    bounds[left] = cutoff * (0.0 if slack is None else np.minimum(slack[left], 1))
    return bounds
