"""Solve a mixed program under a quadratic cost with HiGHS, where each product of two variables is a new variable."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pierra_dist.bounds.method import Context, Method, Subproblem, Verdict
from pierra_dist.model.proof import Step
from pierra_dist.model.region import HasMipModel
from pierra_dist.model.rows import MixedRows
from pierra_dist.support.arrays import Matrix


class Linearised(Method):
    name = "linearised"

    def applies(self, part: Subproblem, context: Context) -> bool:
        return isinstance(part.region, HasMipModel)

    def improve(self, part: Subproblem, context: Context) -> Verdict:
        """Run one whole search by HiGHS, which may take far longer than a call of other methods."""
        from pierra_dist.sets.programs.highs import search_below

        assert isinstance(part.region, HasMipModel)
        best, rows = context.best, part.region.mixed_rows()
        variables = np.arange(rows.binary_count)
        objective = best.objective_on(part.region).over(variables)
        model = _with_products(rows, matrix := objective.rows(variables))
        cost = np.append(objective.mean + matrix.diagonal(), model.certain_costs)
        bound, points = search_below(model, cost, context.sufficient_bound, context.settings.gap / 4, context.stopped)
        for point in points[-1:]:
            best.offer(part.region, rows.completed(point[: len(rows.least)]))
        if bound > part.bound:
            part.accept(Step.trusted(min(bound, best.cost), "highs"), context)
        return Verdict.CONTINUE if context.stopped() else Verdict.PASS


def _with_products(rows: MixedRows, matrix: Matrix) -> MixedRows:
    """Add a variable w for each product xy, with w ≥ x + y − 1 if its cost is positive, and else w ≤ x and w ≤ y."""
    first, second = np.nonzero(np.triu(matrix, 1))
    costs, count = 2 * matrix[first, second], len(first)
    picks, products = sp.eye_array(len(rows.least), format="csr"), sp.eye_array(count, format="csr")
    costly, saving = np.flatnonzero(costs > 0), np.flatnonzero(costs < 0)
    blocks = [[rows.matrix, None], [picks[first[costly]] + picks[second[costly]], -products[costly]]]
    blocks += [[-picks[ends[saving]], products[saving]] for ends in (first, second)]
    limits = np.append(np.ones(len(costly)), np.zeros(2 * len(saving)))
    return replace(
        rows,
        matrix=sp.block_array(blocks, format="csr"),
        lower=np.append(rows.lower, np.full(len(limits), -np.inf)),
        upper=np.append(rows.upper, limits),
        least=np.append(rows.least, np.zeros(count)),
        most=np.append(rows.most, np.ones(count)),
        is_integer=np.append(rows.is_integer, np.zeros(count, dtype=bool)),
        certain_costs=np.append(rows.certain_costs, costs),
    )
