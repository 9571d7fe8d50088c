"""Linear costs over a standard form, by HiGHS. Its answers are only ever hints: the callers recheck what they use.

HiGHS sees the variables alone. Slacks turn back into inequalities and complements into bounds, which makes a
knapsack one row again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from pierra_dist.model.arrays import Mask, Sparse, Vector
from pierra_dist.model.rows import LinearRows
from pierra_dist.sets.standard_form import StandardForm

Stop = Callable[[], object]

_SECONDS_BETWEEN_POLLS = 1.0
_Status = highspy.HighsModelStatus


@dataclass(frozen=True)
class Answer:
    point: Vector | None
    """A cheapest point of the relaxation, over all items. None if it has none, or the search was cut short."""
    multipliers: Vector
    """For each equation."""
    ray: Vector | None = None
    """Multipliers that seem to show, up to their sign, that there is no point."""


class LinearProgram:
    """One model, which starts each cost from the basis of the last."""

    def __init__(self, form: StandardForm) -> None:
        self._form = form
        self._matrix = form.matrix[:, : form.variable_count]
        self._transposed = self._matrix.T
        slack_rows, _ = form.slacks
        self._is_equation = np.ones(len(form.right), dtype=bool)
        self._is_equation[slack_rows] = False
        terms = np.diff(self._matrix.indptr)
        can_bind = self._is_equation | (self._matrix.maximum(0).sum(axis=1) > form.right)
        self._rows = np.flatnonzero(can_bind & (terms > 0))
        self._scales = abs(self._matrix[self._rows]).max(axis=1).toarray() if len(self._rows) else np.zeros(0)
        pairs = form.cliques[(terms[form.cliques] == 1) & ~self._is_equation[form.cliques]]
        self._complemented, first = np.unique(self._matrix[pairs].indices, return_index=True)
        self._complement_rows = pairs[first]
        # Where a clique implies x ≤ 1, leaving the bound out puts its multiplier on the clique, which screens better.
        upper = np.full(form.variable_count, np.inf)
        upper[self._complemented] = 1
        right = form.right[self._rows] / self._scales
        left = np.where(self._is_equation[self._rows], right, -np.inf)
        self._highs = new_model(upper, sp.diags_array(1 / self._scales) @ self._matrix[self._rows], left, right)
        set_options(self._highs, presolve="off", dual_feasibility_tolerance=1e-10, primal_feasibility_tolerance=1e-9)
        self._last: tuple[Vector, Answer] | None = None

    def solve(self, cost: Vector, stop: Stop) -> Answer:
        if self._last is None or not np.array_equal(self._last[0], cost):
            self._last = cost.copy(), self._solve(cost, stop)
        return self._last[1]

    def _solve(self, cost: Vector, stop: Stop) -> Answer:
        highs, variables = self._highs, self._form.variable_count
        multipliers, scale = self._set_cost(highs, cost)
        seconds = _SECONDS_BETWEEN_POLLS
        while True:
            highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
            highs.run()
            if (status := highs.getModelStatus()) != _Status.kTimeLimit or stop():
                break
            seconds *= 1.2  # so that it ends even if each restart loses some work
        if status == _Status.kInfeasible:
            _, exists, ray = highs.getDualRay()
            return Answer(None, multipliers, self._spread(ray) if exists else None)
        solution = highs.getSolution()
        if solution.dual_valid:
            multipliers += scale * self._spread(solution.row_dual)
        reduced = cost[:variables] - self._transposed @ multipliers
        multipliers[self._complement_rows] += np.minimum(reduced[self._complemented], 0)
        return Answer(self._form.lifted(solution.col_value) if status == _Status.kOptimal else None, multipliers)

    def _set_cost(self, highs: Any, cost: Vector) -> tuple[Vector, float]:
        """Pass the cost on. Returns the multipliers that move the slacks' costs to the variables, and the unit."""
        moved, multipliers = self._form.without_slack_costs(cost)
        variables, scale = len(moved), typical_size(moved)
        highs.changeColsCost(variables, np.arange(variables, dtype=np.int32), moved / scale)
        return multipliers, scale

    def _spread(self, values: Any) -> Vector:
        multipliers = np.zeros(len(self._form.right))
        multipliers[self._rows] = np.nan_to_num(values, posinf=0, neginf=0) / self._scales
        return multipliers


def solve_integer(rows: LinearRows, cost: Vector, stop: Stop, *, presolve: bool) -> Mask | None:
    """The variables of the best point that HiGHS meets before `stop`, or None. The point may break a row."""
    highs = integer_model(rows, cost / typical_size(cost), stop)
    set_options(highs, mip_rel_gap=0.0, mip_abs_gap=1e-9, presolve="on" if presolve else "off")
    highs.run()
    solution = highs.getSolution()
    return np.array(solution.col_value) > 0.5 if solution.value_valid else None


def integer_model(rows: LinearRows, cost: Vector, stop: Stop) -> Any:
    """The 0/1 program in HiGHS. A row that holds exactly keeps its whole numbers, which HiGHS can then exploit."""
    count, sizes = len(cost), abs(rows.matrix)
    is_whole = (sizes - sizes.rint()).count_nonzero(axis=1) == 0
    largest = sizes.max(axis=1).toarray()
    scales = np.where(is_whole & (largest < 1e12), 1.0, 1 / largest)
    highs = new_model(np.ones(count), sp.diags_array(scales) @ rows.matrix, scales * rows.lower, scales * rows.upper)
    highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), np.ones(count, dtype=np.uint8))
    highs.changeColsCost(count, np.arange(count, dtype=np.int32), cost)
    set_options(highs, mip_feasibility_tolerance=1e-9)
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(bool(stop())))
    return highs


def new_model(most: Vector, matrix: Sparse, lower: Vector, upper: Vector) -> Any:
    """A silent model with 0 ≤ x ≤ most and lower ≤ matrix·x ≤ upper, which keeps coefficients as small as it can."""
    highs: Any = highspy.Highs()
    highs.silent()
    set_options(highs, small_matrix_value=1e-12)
    highs.addVars(len(most), np.zeros(len(most)), most)
    rows = sp.csr_array(matrix)
    highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    return highs


def set_options(highs: Any, **options: object) -> None:
    for name, value in options.items():
        highs.setOptionValue(name, value)


def typical_size(cost: Vector) -> float:
    """A unit for costs in which HiGHS's absolute tolerances make sense."""
    sizes = abs(cost[cost != 0])
    return float(max(np.median(sizes), 1e-9 * sizes.max())) if len(sizes) else 1.0
