"""Bound and screen a quadratic cost by a linear bound below each product. It needs only the set's linear oracle."""

import numpy as np

from pierra_dist.bounds.method import Context, Method, Subproblem, Verdict
from pierra_dist.kernels.quadratic.linear_bounds import planes
from pierra_dist.model.region import Divisible


class Planes(Method):
    name, reported_as = "planes", "frank_wolfe"

    def improve(self, part: Subproblem, context: Context) -> Verdict:
        best, region = context.best, part.region
        objective, anchors = best.objective_on(region), np.zeros(len(region.items), dtype=bool)
        # The cost's slope at the best solution, as far as that lies in the region, leads to good solutions near it.
        shared = np.flatnonzero(np.isin(region.items, best.solution))
        found = region.cheapest(objective.mean + 2 * objective.times(shared, np.ones(len(shared))))
        best.offer(region, found)
        part.point = np.full(len(anchors), 0.5) if found is None else region.lifted(found)
        if isinstance(region, Divisible):  # A chosen item without conflicts is probably in every solution.
            anchors = (part.point == 1) & (np.diff(region.conflicts().indptr) == 0)
        bound, step = planes(objective, region, anchors)
        verdict = part.accept(
            best.quadratic.rounded_step(step), context, lambda: best.quadratic.rounded_up(bound.through)
        )
        return verdict if verdict is Verdict.DONE else Verdict.PASS
