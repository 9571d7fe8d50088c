"""Bound and screen with a tangent: a linear cost that lies below the robust cost everywhere.

Frank-Wolfe's method finds the point of the relaxation at which the tangent proves the most. It needs nothing but the
feasible set's linear oracle, so it applies to every set.
"""

import numpy as np

from pierra_dist.bounds.hedging import is_mostly_hedged
from pierra_dist.bounds.method import Context, Method, Subproblem, Verdict
from pierra_dist.kernels.frank_wolfe.descent import frank_wolfe, polish
from pierra_dist.kernels.frank_wolfe.tangent import Tangent, best_tangent_at, tangent_at
from pierra_dist.model.objective import Objective
from pierra_dist.model.region import HasEquations, Region

_FEW_ITEMS = 16
"""On a branch with at most this many items, a second tangent does not repay its time."""
_OUTLIER_FACTOR = 4.0
_MOST_OUTLIERS = 500


class FrankWolfe(Method):
    name = reported_as = "frank_wolfe"

    def __init__(self, ends_if_hedged: bool = False) -> None:
        """With `ends_if_hedged`, it ends as soon as it is clear that mixtures of solutions avoid most of the risk."""
        self._ends_if_hedged = ends_if_hedged

    def improve(self, part: Subproblem, context: Context) -> Verdict:
        best, settings, region = context.best, context.settings, part.region
        objective = best.objective_on(region)
        least_mean = region.bound(objective.mean).value if self._ends_if_hedged else None
        gave_way = False

        def enough(lower: float, value: float, found: float) -> bool:
            nonlocal gave_way
            upper = min(best.cost, found)
            if gave_way := least_mean is not None and is_mostly_hedged(value, least_mean, upper):
                return True
            closes = settings.closes(upper, lower - 1e-5 * abs(lower))
            return bool(closes or value - lower < 0.01 * (upper - value) or context.stopped())

        descent = frank_wolfe(objective, region, enough)
        if descent.solution is not None:
            best.offer(region, descent.solution if part.path else polish(objective, region, descent.solution))
        part.point = descent.point
        tangent = best_tangent_at(objective, region, descent.point, descent.smoothing)
        if part.accept(tangent.step, context, lambda: tangent.through(region)) is Verdict.DONE:
            return Verdict.DONE
        if context.stopped():
            return Verdict.CONTINUE
        if (verdict := _drop_outliers(part, context, best.cost - float(objective.mean @ descent.point))) is not None:
            return verdict
        part.converged = not gave_way
        return Verdict.PASS


def _drop_outliers(part: Subproblem, context: Context, risk: float) -> Verdict | None:
    """Screen out the items whose deviation dwarfs `risk`, about the most that a good solution can have.

    In the relaxation a sliver of such an item hedges the others, so Frank-Wolfe's tangent is flat along it and keeps
    it. The answer is None if no item was dropped.
    """
    best, settings, region = context.best, context.settings, part.region
    is_tiny = part.path and len(region.items) <= _FEW_ITEMS
    if is_tiny or not isinstance(region, HasEquations):
        return None
    if not settings.screening or settings.closes(best.cost, part.bound):
        return None
    if (tangent := _outlier_tangent(best.objective_on(region), region, risk)) is None:
        return None
    through = tangent.through(region)
    return part.accept(tangent.step, context, lambda: through) if (through > best.cutoff).any() else None


def _outlier_tangent(objective: Objective, region: Region, risk: float) -> Tangent | None:
    """Find a tangent that is steep along every outlier, or None if there are no outliers.

    It touches at the mix of outliers with the least variance, where each is measured in units of its own deviation.
    """
    deviations = objective.deviations
    widest = np.argsort(-deviations)[:_MOST_OUTLIERS]
    if not len(outliers := widest[deviations[widest] > _OUTLIER_FACTOR * max(risk, 0)]):
        return None
    from scipy.optimize import nnls

    sizes = deviations[outliers]
    values, axes = np.linalg.eigh(objective.over(outliers).rows(np.arange(len(sizes))) / sizes / sizes[:, None])
    root = np.sqrt(np.maximum(values, 0))[:, None] * axes.T
    try:
        mix = nnls(np.vstack([root, np.ones(len(sizes))]), np.append(np.zeros(len(sizes)), 1))[0]
    except RuntimeError:
        return None
    point = np.zeros(len(deviations))
    point[outliers] = mix * (sizes.min() / sizes)
    return tangent_at(objective, region, point)
