"""All calls of the solver HiGHS. A checked bound takes its answers only as hints, and rechecks what it uses.

HiGHS sees the variables of a standard form alone. Slacks turn back into inequalities and complements into bounds,
which makes a knapsack one row again.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.model.rows import MixedRows
from pierra_dist.sets.programs.scaling import cost_unit
from pierra_dist.sets.programs.standard_form import StandardForm
from pierra_dist.support.arrays import Indices, Sparse, Vector

Stop = Callable[[], object]

_SECONDS_BETWEEN_POLLS = 1.0
_DEAREST = 1e5
_MOST_RUNS = 64
_Status = highspy.HighsModelStatus


@dataclass(frozen=True)
class Answer:
    point: Vector | None
    """A cheapest point of the relaxation, over all items. None if it has none, or the search was cut short."""
    multipliers: Vector
    """The dual value of each equation."""
    ray: Vector | None = None
    """If HiGHS finds the relaxation infeasible, its dual ray. The sign is not reliable."""


class LinearProgram:
    """The linear relaxation of a standard form. Each solve starts from the basis of the last."""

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
        self._highs = _new_model(
            np.zeros(len(upper)), upper, sp.diags_array(1 / self._scales) @ self._matrix[self._rows], left, right
        )
        _set_options(self._highs, presolve="off", dual_feasibility_tolerance=1e-10, primal_feasibility_tolerance=1e-9)
        self._last: tuple[Vector, Answer] | None = None

    def solve(self, cost: Vector, stop: Stop) -> Answer:
        can_go_on = self._highs.getModelStatus() == _Status.kTimeLimit and not stop()
        if self._last is None or can_go_on or not np.array_equal(self._last[0], cost):
            self._last = cost.copy(), self._solve(cost, stop)
        return self._last[1]

    def _solve(self, cost: Vector, stop: Stop) -> Answer:
        highs, variables = self._highs, self._form.variable_count
        multipliers, scale = self._set_cost(highs, cost)
        status = _run_linear(highs, stop)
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
        """Give HiGHS the cost. Return the multipliers that moved the slacks' costs to the variables, and the scale."""
        moved, multipliers = self._form.without_slack_costs(cost)
        variables, scale = len(moved), _typical_size(moved)
        highs.changeColsCost(variables, np.arange(variables, dtype=np.int32), moved / scale)
        return multipliers, scale

    def _spread(self, values: Any) -> Vector:
        multipliers = np.zeros(len(self._form.right))
        multipliers[self._rows] = np.nan_to_num(values, posinf=0, neginf=0) / self._scales
        return multipliers


def solve_integer(
    rows: MixedRows, cost: Vector, stop: Stop, *, presolve: bool, first_only: bool = False
) -> Vector | None:
    """The best point that HiGHS meets before `stop`, or None. The point may break a row by HiGHS's tolerance."""
    highs = _integer_model(rows, cost / cost_unit(cost)[0], stop, is_strict=not len(rows.certain_costs))
    _set_options(highs, mip_rel_gap=0.0, mip_abs_gap=1e-9, presolve="on" if presolve else "off")
    if first_only:
        _set_options(highs, mip_max_improving_sols=1)
    highs.run()
    is_feasible = highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return np.array(highs.getSolution().col_value) if is_feasible else None


def search_below(rows: MixedRows, cost: Vector, cutoff: float, gap: float, stop: Stop) -> tuple[float, list[Vector]]:
    """Search below `cutoff`. Return HiGHS's bound, capped at the cutoff, and the points that it met, the best last.

    If its best point has a `leaking_variable`, the model is split on that variable and searched again.
    """
    waiting, least, points = [(rows, -math.inf)], cutoff, list[Vector]()
    for run in range(_MOST_RUNS):
        if not waiting or (run and stop()):
            break
        part, known = waiting.pop()
        bound, met = _search_once(part, cost, cutoff, gap, stop, is_strict=run > 0 or not len(rows.certain_costs))
        if met and (variable := leaking_variable(part, met[-1])) is not None:
            below, above = part.most.copy(), part.least.copy()
            below[variable], above[variable] = np.floor(met[-1][variable]), np.ceil(met[-1][variable])
            waiting += [(half, max(known, bound)) for half in (replace(part, most=below), replace(part, least=above))]
            points = met + points
        else:
            least, points = min(least, max(known, bound)), points + met
    return min([least, *(known for _, known in waiting)]), points


def leaking_variable(rows: MixedRows, point: Vector) -> int | None:
    """Find an integer variable that HiGHS accepts as whole, although its fraction changes a row noticeably."""
    is_inside = rows.is_integer & (rows.least < point) & (point < rows.most)
    largest = abs(rows.matrix).max(axis=0).toarray() if len(rows.lower) else 0
    leaks = np.where(is_inside, abs(point - np.round(point)) * largest, 0)
    return int(leaks.argmax()) if leaks.max() > 1e-7 else None


def _search_once(
    rows: MixedRows, cost: Vector, cutoff: float, gap: float, stop: Stop, *, is_strict: bool
) -> tuple[float, list[Vector]]:
    # Lowering a cost keeps the bound valid. One that dwarfs the cutoff would leave no digits for the others.
    dearest = _DEAREST * max(abs(cutoff - rows.constant), -cost.min())
    cost = np.where(rows.least >= 0, np.minimum(cost, dearest), cost)
    (unit, doubt), points = cost_unit(cost), list[Vector]()
    highs = _integer_model(rows, cost / unit, stop, is_strict=is_strict)
    highs.changeObjectiveOffset(rows.constant / unit)
    _set_options(highs, mip_rel_gap=gap, mip_abs_gap=0.0, objective_bound=(cutoff + doubt) / unit)
    highs.cbMipImprovingSolution.subscribe(lambda event: points.append(np.array(event.data_out.mip_solution)))
    highs.run()
    if (status := highs.getModelStatus()) in (_Status.kInfeasible, _Status.kObjectiveBound):
        return cutoff, points
    if status == _Status.kOptimal:
        points.append(np.array(highs.getSolution().col_value))
    has_bound = status in (_Status.kOptimal, _Status.kInterrupt)
    return min(unit * highs.getInfo().mip_dual_bound - doubt, cutoff) if has_bound else -math.inf, points


def relaxed_point(rows: MixedRows, cost: Vector, stop: Stop) -> Vector | None:
    """A cheapest point of the linear relaxation, or None if HiGHS finds none before `stop`.

    An unbounded cost is an error.
    """
    for presolve in ("on", "off"):
        highs = _linear_model(rows, cost / cost_unit(cost)[0])
        _set_options(highs, presolve=presolve, primal_feasibility_tolerance=1e-9)
        if (status := _run_linear(highs, stop)) == _Status.kOptimal:
            return np.array(highs.getSolution().col_value)
        if stop():
            return None
    if status == _Status.kUnbounded:
        raise InputError("the model is unbounded: its variables with certain costs can improve the total without end")
    return None


class GrowingRelaxation:
    """A linear relaxation to which cuts are added. Each solve starts from the basis of the last."""

    def __init__(self, rows: MixedRows, cost: Vector) -> None:
        self._highs = _linear_model(rows, cost / _typical_size(cost))
        _set_options(self._highs, presolve="off")

    def add(self, variables: Indices, coefficients: Vector, limit: float) -> None:
        self._highs.addRow(-np.inf, limit, len(variables), variables.astype(np.int32), coefficients)

    def cheapest_point(self, stop: Stop) -> Vector | None:
        is_solved = not stop() and _run_linear(self._highs, stop) == _Status.kOptimal
        return np.array(self._highs.getSolution().col_value) if is_solved else None


def _run_linear(highs: Any, stop: Stop) -> Any:
    """Solve a linear program in portions, between which `stop` is asked, and return HiGHS's status."""
    seconds = _SECONDS_BETWEEN_POLLS
    while True:
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.run()
        if (status := highs.getModelStatus()) != _Status.kTimeLimit or stop():
            return status
        seconds *= 1.2  # so that it ends even if each restart loses some work


def _integer_model(rows: MixedRows, cost: Vector, stop: Stop, *, is_strict: bool) -> Any:
    """Build a MIP whose feasibility tolerance is strict, or else only as tight as its coefficients require.

    A strict tolerance can make HiGHS give wrong answers when there are continuous variables.
    """
    highs = _linear_model(rows, cost)
    highs.changeColsIntegrality(len(cost), np.arange(len(cost), dtype=np.int32), rows.is_integer.astype(np.uint8))
    largest = abs(rows.matrix.data[rows.is_integer[rows.matrix.indices]]).max(initial=1)
    _set_options(highs, mip_feasibility_tolerance=1e-9 if is_strict else float(np.clip(0.01 / largest, 1e-9, 1e-7)))
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(bool(stop())))
    return highs


def _linear_model(rows: MixedRows, cost: Vector) -> Any:
    """Build an LP, scaling only rows of extreme size. The others keep their whole numbers, which HiGHS exploits."""
    largest = abs(rows.matrix).max(axis=1).toarray() if len(rows.lower) else np.zeros(0)
    scales = np.divide(np.clip(largest, 1, 1e12), largest, out=np.ones(len(largest)), where=largest > 0)
    matrix = sp.diags_array(scales) @ rows.matrix
    highs = _new_model(rows.least, rows.most, matrix, scales * rows.lower, scales * rows.upper)
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    return highs


def _new_model(least: Vector, most: Vector, matrix: Sparse, lower: Vector, upper: Vector) -> Any:
    """A silent model with least ≤ x ≤ most and lower ≤ matrix·x ≤ upper, which drops as few coefficients as it can."""
    highs: Any = highspy.Highs()
    highs.silent()
    _set_options(highs, small_matrix_value=1e-12)
    rows = sp.csr_array(matrix)
    statuses = (
        highs.addVars(len(most), least, most),
        highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data),
    )
    if highspy.HighsStatus.kError in statuses:
        raise InputError("HiGHS cannot take this model, because some of its numbers are too large; use larger units")
    return highs


def _set_options(highs: Any, **options: object) -> None:
    for name, value in options.items():
        highs.setOptionValue(name, value)


def _typical_size(cost: Vector) -> float:
    """A unit for costs in which HiGHS's absolute tolerances make sense."""
    sizes = abs(cost[cost != 0])
    return float(max(np.median(sizes), 1e-9 * sizes.max())) if len(sizes) else 1.0
