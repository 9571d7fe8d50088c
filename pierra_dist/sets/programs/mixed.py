"""A program whose 0/1 variables have uncertain costs, and whose other variables have certain ones.

A solution is a choice of the 0/1 variables. The other variables add a certain cost to it, its *recourse*, which the
set works out and remembers. Only HiGHS can search such a set.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pierra_dist.errors import InputError
from pierra_dist.model.feasible import FeasibleSet
from pierra_dist.model.region import HardToSolve, HasMipModel, LinearBound, Region
from pierra_dist.model.rows import MixedRows
from pierra_dist.sets.arguments import as_limits, as_matrix, as_names, chosen_in
from pierra_dist.sets.programs.least_cost import SEEMS_INFEASIBLE
from pierra_dist.sets.programs.scaling import are_whole, balanced, cost_unit, spreads
from pierra_dist.sets.programs.standard_form import TOLERANCE
from pierra_dist.support.arrays import LARGEST, Document, Indices, Sparse, Vector, as_numbers
from pierra_dist.support.sparse import sparse_document, sparse_from_document

_NOISE = 1e-9
"""In balanced units, HiGHS may give a value as small as this where it means 0."""
_WIDEST_RATIO, _LARGEST_LIMIT = 1e12, 1e19
"""HiGHS may crash if a row's coefficients differ by a larger factor, and may treat a larger limit as infinite."""


class MixedProgram(FeasibleSet):
    """The x with lower ≤ matrix·x ≤ upper, where the last variables have the certain `costs` and need not be 0/1.

    Each of those lies between `least` and `most`, and is a whole number where `integer` is true. The variables before
    them are 0/1, and bear the uncertain costs. A result lists those that are 1 in `chosen`, and has the other
    variables that are not 0 in `amounts`. Its bound rests on HiGHS's tolerances, so it has no certificate.
    """

    item_noun = "0/1 variables"
    checkable = False
    trusts = "highs"

    def __init__(
        self,
        matrix: ArrayLike | Sparse,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        costs: ArrayLike,
        least: ArrayLike = 0.0,
        most: ArrayLike = np.inf,
        integer: ArrayLike = False,
        names: Iterable[str] | None = None,
        maximize: bool = False,
        constant: float = 0.0,
    ) -> None:
        rows, certain = as_matrix(matrix), as_numbers(costs, "the certain costs", 1)
        (count, width), others = rows.shape, len(certain)
        if others >= width:
            raise InputError(f"there are {others} certain costs for {width} columns, which leaves no 0/1 variable")
        self._names, self.maximize = as_names(names, width, "variable"), bool(maximize)
        self._count, self._sign = int(width - others), -1.0 if maximize else 1.0
        self._given = MixedRows(
            rows,
            as_limits(lower, "lower", count, -np.inf),
            as_limits(upper, "upper", count, np.inf),
            np.append(np.zeros(self._count), as_limits(least, "least", others, -np.inf, "certain cost")),
            np.append(np.ones(self._count), as_limits(most, "most", others, np.inf, "certain cost")),
            np.append(np.ones(self._count), as_limits(integer, "integer", others, 0, "certain cost")) != 0,
            self._sign * certain,
            self._sign * float(as_numbers([constant], "the constant", 1)[0]),
            self._completed,
        )
        self.rows, self._units = balanced(self._given)
        _require_moderate_sizes(self.rows)
        self._best_rest: dict[bytes, tuple[float, Vector]] = {}
        """For each solution met so far, the least certain cost that was found, and the other variables' values."""

    @property
    def cost_count(self) -> int:
        return self._count

    @property
    def cost_index(self) -> Indices:
        return np.arange(self._count)

    @property
    def recourse(self) -> Callable[[Indices], float]:
        return self._certain_cost

    def region(self, items: Indices | None = None) -> Region:
        return _Whole(self.rows, self._certain_cost)

    def describe(self, solution: Indices) -> dict[str, Any]:
        chosen = np.sort(solution[solution < self._count])  # An old checkpoint has further items.
        amounts, names = self._rest(chosen)[1], self._names or range(len(self._units))
        return {
            "chosen": [names[variable] for variable in chosen.tolist()],
            "amounts": {str(names[self._count + other]): float(amounts[other]) for other in np.flatnonzero(amounts)},
        }

    def parse(self, solution: Any, mean: Vector) -> Indices:
        """Take the 0/1 variables that are 1, and give the others their best values."""
        return self._best_with(chosen_in(solution, self._names and self._names[: self._count], self._count))

    def document(self) -> Document:
        rows, others = self._given, slice(self._count, None)
        return {
            "kind": "mixed",
            "matrix": sparse_document(rows.matrix),
            "lower": rows.lower,
            "upper": rows.upper,
            "costs": self._sign * rows.certain_costs,
            "least": rows.least[others],
            "most": rows.most[others],
            "integer": rows.is_integer[others],
            "names": self._names,
            "maximize": self.maximize,
            "constant": self._sign * rows.constant,
        }

    @classmethod
    def from_document(cls, document: Document) -> Self:
        keys = ("lower", "upper", "costs", "least", "most", "integer", "names", "maximize", "constant")
        return cls(sparse_from_document(document["matrix"]), **{key: document[key] for key in keys})

    def __repr__(self) -> str:
        return (
            f"MixedProgram({self._count} of {len(self.rows.least)} variables 0/1, {len(self.rows.lower)} constraints)"
        )

    def _certain_cost(self, solution: Indices) -> float:
        return self._rest(np.sort(solution))[0]

    def _rest(self, chosen: Indices) -> tuple[float, Vector]:
        if (key := chosen.astype(np.intp).tobytes()) not in self._best_rest:  # It comes from a checkpoint.
            self._best_with(chosen)
        return self._best_rest[key]

    def _completed(self, values: Vector) -> Indices | None:
        """Turn a point from HiGHS into a solution and remember its recourse, or return None if it breaks a row.

        HiGHS accepts values that are only nearly whole. Once those are rounded, the other variables may have to move.
        """
        rows = self.rows
        values = np.where(rows.is_integer, np.round(values), values)
        if (found := _cleaned(rows, values)) is None and (found := _moved(rows, values)) is None:
            return None
        tidy = np.array([float(f"{value:.12g}") for value in found * self._units]) / self._units
        if (tidied := _cleaned(rows, tidy)) is not None:  # 12.5 reads better than 12.499999999999995.
            found = tidied
        solution, others = np.flatnonzero(found[: self._count]), found[self._count :]
        total = math.fsum([*(rows.certain_costs * others).tolist(), rows.constant])
        if not abs(total) <= LARGEST:
            raise InputError(f"the certain costs add up to {total:.3g}, which is out of range; use other units")
        if total < self._best_rest.get(solution.tobytes(), (math.inf,))[0]:
            self._best_rest[solution.tobytes()] = total, others * self._units[self._count :]
        return solution

    def _best_with(self, chosen: Indices) -> Indices:
        """The solution with just these 0/1 variables at 1, for which the other variables get their best values."""
        least, most = self.rows.least.copy(), self.rows.most.copy()
        least[: self._count] = most[: self._count] = np.isin(np.arange(self._count), chosen)
        fixed = _Whole(replace(self.rows, least=least, most=most), self._certain_cost)
        if (solution := fixed.cheapest(np.zeros(self._count))) is None:
            raise InputError("HiGHS finds no values of the other variables that fit the given 0/1 variables")
        return solution


def _require_moderate_sizes(rows: MixedRows) -> None:
    for row in np.flatnonzero(spreads(rows) > _WIDEST_RATIO)[:1]:
        raise InputError(
            f"the coefficients of constraint {row} (from 0) differ by a factor of more than 10¹², even in other units"
        )
    limits = abs(np.concatenate([rows.lower, rows.upper, rows.least, rows.most]))
    if (limits[np.isfinite(limits)] > _LARGEST_LIMIT).any():
        raise InputError("a limit lets a variable exceed 10¹⁹; make it infinite, or use larger units")


def _broken_rows(rows: MixedRows, values: Vector) -> Indices:
    """Find the rows that are broken by more than the tolerance, half of which is kept back for rounding."""
    totals, sizes = rows.matrix @ values, abs(rows.matrix) @ abs(values)
    slack = TOLERANCE / 2 * np.where(are_whole(rows), np.minimum(sizes, 1), sizes)
    return np.flatnonzero((totals < rows.lower - slack) | (totals > rows.upper + slack))


def _cleaned(rows: MixedRows, values: Vector) -> Vector | None:
    """The values within their limits, and if possible without HiGHS's noise. None if they break a row."""
    candidates = (np.clip(each, rows.least, rows.most) for each in (np.where(abs(values) < _NOISE, 0, values), values))
    is_usable = (each for each in candidates if not (each[rows.is_integer] % 1).any())
    return next((each for each in is_usable if not len(_broken_rows(rows, each))), None)


def _moved(rows: MixedRows, values: Vector) -> Vector | None:
    """Fix the integer variables and solve for the others, which are rescaled first. None if no point fits."""
    from pierra_dist.sets.programs.highs import relaxed_point

    if not len(free := np.flatnonzero(~rows.is_integer)):
        return None
    values, columns = np.where(rows.is_integer, values, 0), rows.matrix[:, free]
    used, taken = np.flatnonzero(np.diff(columns.indptr)), rows.matrix @ values
    noise = 1e-14 * (abs(rows.matrix) @ abs(values))
    left = [np.where(abs(limit - taken) <= noise, 0, limit - taken)[used] for limit in (rows.lower, rows.upper)]
    costs = rows.certain_costs[free - rows.binary_count]
    limits = rows.least[free], rows.most[free], rows.is_integer[free]
    rest, units = balanced(MixedRows(columns[used], left[0], left[1], *limits, costs, 0.0, rows.completed))
    if (point := relaxed_point(rest, rest.certain_costs, bool)) is None:
        return None
    for candidate in (np.where(abs(point) < _NOISE, 0, point), point):
        values[free] = candidate * units
        if (found := _cleaned(rows, values)) is not None:
            return found
    return None


class _Whole(HasMipModel, HardToSolve):
    """The only region of a mixed program, which is never screened or split. Every linear cost includes the recourse."""

    def __init__(self, rows: MixedRows, recourse: Callable[[Indices], float]) -> None:
        self.items, self._rows, self._recourse = np.arange(rows.binary_count), rows, recourse
        self._stop: Callable[[], object] = bool

    def mixed_rows(self) -> MixedRows:
        return self._rows

    def cheapest(self, cost: Vector, stop: Callable[[], object] = bool) -> Indices | None:
        from pierra_dist.sets.programs.highs import leaking_variable, search_below, solve_integer

        rows, full, broken = self._rows, self._full(cost), list[int]()
        for presolve in (True, False):
            if (values := solve_integer(rows, full, stop, presolve=presolve)) is None:
                continue
            more = [] if leaking_variable(rows, values) is None else search_below(rows, full, math.inf, 0.0, stop)[1]
            if solutions := [found for found in map(rows.completed, [values, *more]) if found is not None]:
                return min(solutions, key=lambda solution: self._total(cost, solution))
            if not stop():
                broken = _broken_rows(rows, np.where(rows.is_integer, np.round(values), values)).tolist()
        if broken:
            raise InputError(
                f"HiGHS meets constraint {broken[0]} (from 0) only within its own tolerance, so the model cannot be "
                "solved reliably in floating point; make its large coefficients as small as the model allows"
            )
        return None

    def optimum(self, cost: Vector, stop: Callable[[], object] = bool, known: Indices | None = None) -> Indices | None:
        self._stop = stop
        self.bound(cost)  # This refuses an unbounded model.
        candidates = [solution for solution in (self.cheapest(cost, stop), known) if solution is not None]
        if not candidates and not stop():
            raise InputError(SEEMS_INFEASIBLE)
        return min(candidates, key=lambda solution: self._total(cost, solution), default=None)

    def bound(self, cost: Vector) -> LinearBound:
        """The linear relaxation's value. If the run is stopped first, the bound uses only the variables' limits."""
        from pierra_dist.sets.programs.highs import relaxed_point

        rows, full = self._rows, self._full(cost)
        value = float(full @ np.select([full > 0, full < 0], [rows.least, rows.most]))
        if (point := relaxed_point(rows, full, self._stop)) is not None:
            value = max(value, float(full @ point) - cost_unit(full)[1])
        elif not self._stop():
            raise InputError(SEEMS_INFEASIBLE)
        return LinearBound(max(value + rows.constant, -LARGEST), np.zeros(len(cost)), {})

    def _total(self, cost: Vector, solution: Indices) -> float:
        return math.fsum(cost[solution].tolist()) + self._recourse(solution)

    def _full(self, cost: Vector) -> Vector:
        return np.append(cost, self._rows.certain_costs)
