"""The feasible sets that are given by linear rows, and their regions."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, final

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from pierra_dist.errors import InfeasibleError, InputError
from pierra_dist.model.feasible import FeasibleSet
from pierra_dist.model.objective import Objective
from pierra_dist.model.region import Equations, HardToSolve, HasRows, LinearBound, bound_from_multipliers
from pierra_dist.model.rows import LinearRows
from pierra_dist.sets.programs.least_cost import least_cost_solution
from pierra_dist.sets.programs.standard_form import INFEASIBLE, StandardForm
from pierra_dist.support.arrays import Indices, Mask, Sparse, Vector

if TYPE_CHECKING:
    from pierra_dist.sets.programs.highs import LinearProgram

_BEYOND_ANY_COST = 1e130
_WHOLE = 1e-7


class LinearSet(FeasibleSet):
    """The x in {0, 1}ⁿ with lower ≤ matrix·x ≤ upper. Variable i bears the uncertain cost `costs[i]`, or none (-1)."""

    def __init__(self, matrix: Sparse, lower: Vector, upper: Vector, costs: Indices) -> None:
        self.given_rows = sp.csr_array(matrix), lower, upper
        self._costs, self._widening = costs, "terms"

    @cached_property
    def form(self) -> StandardForm:
        return StandardForm.of(*self.given_rows, self._widening)

    @property
    def cost_count(self) -> int:
        return int(self._costs.max()) + 1

    @cached_property
    def cost_index(self) -> Indices:
        return np.concatenate([self._costs, np.full(len(self.form.binary) - len(self._costs), -1)])

    @cached_property
    def leading(self) -> Mask:
        """Which variables settle many others, and so are rounded and branched on first."""
        return np.zeros(self.form.variable_count, dtype=bool)

    def nearest(self, point: Vector) -> Mask:
        """Choose the variables to set to 1 at a fractional point. The point is negative where a variable must be 0."""
        return point > 0.5

    def region(self, items: Indices | None = None) -> "Polytope":
        if items is not None:
            return Polytope(self, items)
        everything = np.ones(len(self.form.binary), dtype=bool)
        if (region := Polytope(self, np.flatnonzero(everything)).keep(everything)) is None:
            raise InfeasibleError(INFEASIBLE)
        return region

    def _solution(self, variables: Indices) -> Indices:
        """The items of the solution with these variables."""
        chosen = np.zeros(self.form.variable_count, dtype=bool)
        chosen[variables] = True
        if (solution := self.form.completed(chosen)) is None:
            raise InputError(f"the start solution {self._breach(int(self.form.broken_rows(chosen)[0]))}")
        return solution

    def _breach(self, row: int) -> str:
        """Say how a start solution breaks this row, for an error message."""
        return f"breaks constraint {row} (from 0)"


@final
class Polytope(HasRows, HardToSolve):
    """A region of a `LinearSet`. `stop` cuts long linear programs short, which leaves weaker but valid bounds."""

    def __init__(self, whole: LinearSet, items: Indices, stop: Callable[[], object] = bool) -> None:
        self.items = items
        self._whole, self._stop = whole, stop
        self._form = whole.form.over(items)
        self._variables = items[: self._form.variable_count]

    def __reduce__(self) -> tuple[Any, ...]:
        return Polytope, (self._whole, self.items)

    @cached_property
    def equations(self) -> Equations:
        matrix = self._form.matrix
        # Powers of two scale exactly.
        scales = np.ldexp(1.0, -np.frexp(abs(matrix).max(axis=1).toarray())[1])
        scaled = sp.csr_array(sp.diags_array(scales) @ matrix)
        rows = _independent_rows(scaled)
        return Equations(rows, scaled[rows], (scales * self._form.right)[rows], scales[rows])

    @property
    def binary(self) -> Mask:
        return self._form.binary

    def cheapest(self, cost: Vector) -> Indices | None:
        point = self.relaxed(cost)
        return None if point is None else self.rounded(point)

    def optimum(self, cost: Vector, stop: Callable[[], object] = bool, known: Indices | None = None) -> Indices | None:
        self._stop = stop
        point = self.relaxed(cost)
        candidates = [self.rounded(np.zeros(len(cost)) if point is None else point), known]
        found = min((s for s in candidates if s is not None), key=lambda s: cost @ self.lifted(s), default=None)
        if stop():
            return found
        region, chosen = self, None
        if found is not None:
            found = self._improved(found, cost)  # the cheaper it is, the fewer items are left to search
            bound, reached = self.bound(cost), cost @ self.lifted(found)
            if reached - bound.value <= 1e-11 * (abs(cost) @ self.lifted(found)):
                return found
            kept = bound.value + self.least_through(bound.reduced) <= reached
            kept[found] = True
            region = self.keep(kept) or self
            chosen = np.isin(region._variables, self.items[found])
        places = np.searchsorted(self.items, region.items)
        best = least_cost_solution(
            region.linear_rows(), region._form.without_slack_costs(cost[places])[0], chosen, stop
        )
        return found if best is None else places[best]

    def first_solution(self, cost: Vector, stop: Callable[[], object]) -> Indices | None:
        from pierra_dist.sets.programs.highs import solve_integer

        self._stop = stop
        if (found := self.cheapest(cost)) is None and len(self._variables):
            rows, moved = self._rows.as_mixed(), self._form.without_slack_costs(cost)[0]
            point = solve_integer(rows, moved, stop, presolve=True, first_only=True)
            found = None if point is None else rows.completed(point)
        return self.optimum(cost, stop) if found is None else found

    def relaxed(self, cost: Vector) -> Vector | None:
        if (solution := self.only_solution()) is not None:
            return self.lifted(solution)
        return self._program.solve(cost, self._stop).point

    def rounded(self, point: Vector) -> Indices | None:
        """Fix the variables as the set would round them, the largest first, and flip those that break a row."""
        if (state := self._forced) is None:
            return None
        spread = np.full(self._whole.form.variable_count, -1.0)
        spread[self._variables] = point[: len(self._variables)]
        wanted = self._whole.nearest(spread)[self._variables]
        order = np.lexsort((-spread[self._variables], ~self._whole.leading[self._variables]))
        batch = len(order)
        while len(order := order[(state[1] & ~state[0])[order]]):
            fixed = order[:batch]
            trial = self._fixing(state, fixed, wanted[fixed])
            if trial is None and len(fixed) == 1 and (trial := self._fixing(state, fixed, ~wanted[fixed])) is None:
                return None
            state, batch = (state, len(fixed) // 2) if trial is None else (trial, 2 * len(fixed))
        return np.flatnonzero(state[0])

    def bound(self, cost: Vector) -> LinearBound:
        form, answer = self._form, self._program.solve(cost, self._stop)
        equations, multipliers = Equations(np.arange(len(form.right)), form.matrix, form.right), answer.multipliers
        for ray in () if answer.ray is None else (answer.ray, -answer.ray):
            if (excess := bound_from_multipliers(equations, np.zeros(len(cost)), ray).value) > 1e-15 * abs(ray).max():
                multipliers = ray * (_BEYOND_ANY_COST / excess)
        used = np.flatnonzero(multipliers)
        bound = bound_from_multipliers(equations, cost, multipliers)
        return replace(bound, multipliers={"rows": used, "values": multipliers[used]})

    def least_through(self, reduced: Vector) -> Vector:
        return np.where(self.binary, reduced, 0.0)

    def conflicts(self) -> Sparse:
        """Two items conflict if they share a clique, which is an equation that lets exactly one of its items be 1."""
        members = self._form.matrix[self._whole.form.cliques]
        shared = members.T @ members
        return sp.csr_array((shared - sp.diags_array(shared.diagonal())) > 0)

    def keep(self, kept: Mask) -> "Polytope | None":
        state = self._form.tightened(np.zeros_like(kept), kept)
        if state is None:
            return None
        return self if state[1].all() else Polytope(self._whole, self.items[state[1]], self._stop)

    def only_solution(self) -> Indices | None:
        return None if self._forced is None or len(self._undecided) else np.flatnonzero(self._forced[0])

    def branching_item(self, point: Vector) -> int | None:
        """The most fractional variable, and a leading one if any of those is clearly fractional."""
        if not len(free := self._undecided):
            return None
        doubt = np.minimum(point[free], 1 - point[free])
        leads = self._whole.leading[self._variables[free]] & (doubt > 0.05)
        return int(free[np.argmax(doubt + leads + _WHOLE * point[free])])

    def has_decisive_split(self, point: Vector) -> bool:
        item = self.branching_item(point)
        return item is not None and bool(self._whole.leading[self._variables[item]])

    def lifted(self, solution: Indices) -> Vector:
        return self._form.lifted(super().lifted(solution)[: len(self._variables)])

    def linear_rows(self) -> LinearRows:
        return self._rows

    @cached_property
    def _rows(self) -> LinearRows:
        """The equations as ranges over the variables alone, without their slacks."""
        form, matrix = self._form, self._form.matrix[:, : len(self._variables)]
        lower, (slack_rows, widths) = form.right.copy(), form.slacks
        lower[slack_rows] -= widths
        least, most = matrix.minimum(0).sum(axis=1), matrix.maximum(0).sum(axis=1)
        rows = np.flatnonzero(((least < lower) | (most > form.right)) & (least < most))
        leading = self._whole.leading[self._variables]
        return LinearRows(matrix[rows], lower[rows], form.right[rows], rows, len(lower), leading, form.completed)

    def _improved(self, solution: Indices, cost: Vector) -> Indices:
        """Improve a solution by the set's local search, under a linear cost.

        This region must hold every solution of the set, so that the search cannot leave it.
        """
        mean = np.zeros(len(self._whole.cost_index))
        mean[self.items] = cost
        return np.searchsorted(self.items, self._whole.improved(self.items[solution], Objective.certain(mean)))

    def _fixing(self, state: tuple[Mask, Mask], variables: Indices, values: Mask) -> tuple[Mask, Mask] | None:
        ones, allowed = state[0].copy(), state[1].copy()
        ones[variables] = allowed[variables] = values
        return self._form.tightened(ones, allowed)

    @cached_property
    def _forced(self) -> tuple[Mask, Mask] | None:
        """The items that must be 1 and the items that may be nonzero, or None if the equations cannot hold."""
        everything = np.ones(len(self.items), dtype=bool)
        return self._form.tightened(~everything, everything)

    @cached_property
    def _undecided(self) -> Indices:
        ones, allowed = self._forced or (np.zeros(0, dtype=bool),) * 2
        return np.flatnonzero((allowed & ~ones)[: len(self._variables)])

    @cached_property
    def _program(self) -> "LinearProgram":
        from pierra_dist.sets.programs.highs import LinearProgram

        return LinearProgram(self._form)


def _independent_rows(matrix: Sparse) -> Indices:
    """Choose a basis among rows of similar scale. A row with a column to itself needs no rank test."""
    rest = np.flatnonzero(np.diff(matrix.indptr))
    basis = []
    while len(rest):
        rows = matrix[rest]
        alone = np.bincount(rows.indices, minlength=rows.shape[1]) == 1
        private = abs(rows) @ alone > 1e-6
        if not private.any():
            triangle, order = la.qr(rows[:, np.unique(rows.indices)].toarray().T, mode="r", pivoting=True)
            basis.append(rest[order[: np.count_nonzero(abs(triangle.diagonal()) > 1e-7)]])
            break
        basis.append(rest[private])
        rest = rest[~private]
    return np.sort(np.concatenate(basis))
