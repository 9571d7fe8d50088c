"""A program whose 0/1 variables have uncertain costs, and whose other variables have certain ones.

The solver knows a solution as a list of items that are 1. So the total of the certain costs is written in binary
digits, each of which is an item whose mean is a power of two. Only HiGHS can search such a set.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pierra_dist.errors import InputError
from pierra_dist.model.feasible import FeasibleSet
from pierra_dist.model.region import HardToSolve, HasMipModel, LinearBound, Region
from pierra_dist.model.rows import MixedRows
from pierra_dist.sets.arguments import as_limits, as_matrix, as_names, chosen_in
from pierra_dist.sets.programs.least_cost import SEEMS_INFEASIBLE
from pierra_dist.support.arrays import Document, Indices, Sparse, Vector, as_numbers
from pierra_dist.support.sparse import sparse_document, sparse_from_document

_POWERS = np.ldexp(1.0, np.arange(-130, 130))
_DIGITS = np.append(_POWERS, -_POWERS)
_NEGLIGIBLE_AMOUNT = 1e-9
_ROW_TOLERANCE = 1e-6
"""A row may be broken by this share of the sizes of its terms, or by this much if they add up to less than 1."""
_WIDEST_RATIO, _LARGEST_LIMIT = 1e12, 1e19
"""Beyond these, HiGHS may crash or take a limit for infinite."""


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
        self.rows = MixedRows(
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
        _require_moderate_sizes(self.rows)
        self._amounts: dict[bytes, Vector] = {}
        """The other variables' values in the solutions met so far."""

    @property
    def cost_count(self) -> int:
        return self._count

    @property
    def cost_index(self) -> Indices:
        return np.append(np.arange(self._count), np.full(len(_DIGITS), -1))

    def item_means(self, mean: Vector) -> Vector:
        return np.append(self._sign * mean, _DIGITS)

    def region(self, items: Indices | None = None) -> Region:
        return _Whole(self.rows)

    def describe(self, solution: Indices) -> dict[str, Any]:
        chosen = np.sort(solution[solution < self._count])
        if (amounts := self._amounts.get(np.sort(solution).tobytes())) is None:  # It comes from a checkpoint.
            total = math.fsum(_DIGITS[solution[solution >= self._count] - self._count].tolist())
            amounts = self._amounts[self._best_with(chosen, total - self.rows.constant).tobytes()]
        names = self._names or range(len(self.rows.least))
        used = np.flatnonzero(abs(amounts) > _NEGLIGIBLE_AMOUNT).tolist()
        return {
            "chosen": [names[variable] for variable in chosen.tolist()],
            "amounts": {str(names[self._count + variable]): float(amounts[variable]) for variable in used},
        }

    def parse(self, solution: Any, mean: Vector) -> Indices:
        """Take the 0/1 variables that are 1, and give the others their best values."""
        return self._best_with(chosen_in(solution, self._names and self._names[: self._count], self._count))

    def document(self) -> Document:
        rows, others = self.rows, slice(self._count, None)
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

    def _completed(self, values: Vector) -> Indices | None:
        """HiGHS takes a value as whole that is almost so. Once it is rounded, the other variables may have to move."""
        from pierra_dist.sets.programs.highs import relaxed_point

        rows = self.rows
        values = np.where(rows.is_integer, np.round(values), values)
        if len(_broken_rows(rows, values)):
            least, most = (np.where(rows.is_integer, values, limit) for limit in (rows.least, rows.most))
            cost = np.append(np.zeros(self._count), rows.certain_costs)
            moved = relaxed_point(replace(rows, least=least, most=most), cost, bool)
            if moved is None or len(_broken_rows(rows, values := np.where(rows.is_integer, values, moved))):
                return None
        amounts = values[self._count :]
        total = math.fsum([*(rows.certain_costs * amounts).tolist(), rows.constant])
        if abs(total) >= 2 * _POWERS[-1] or 0 < abs(total) < _POWERS[0]:
            raise InputError(f"the certain costs add up to {total:.3g}, which is out of range; use other units")
        digits = np.flatnonzero((abs(total) // abs(_DIGITS) % 2 == 1) & (np.sign(total) == np.sign(_DIGITS)))
        solution = np.append(np.flatnonzero(values[: self._count]), self._count + digits)
        self._amounts[solution.tobytes()] = amounts
        return solution

    def _best_with(self, chosen: Indices, total: float | None = None) -> Indices:
        """The best solution with just these 0/1 variables at 1, or one whose certain costs add up to `total`."""
        rows, fixed = self.rows, np.isin(np.arange(self._count), chosen)
        least, most = rows.least.copy(), rows.most.copy()
        least[: self._count] = most[: self._count] = fixed
        rows = replace(rows, least=least, most=most)
        if total is not None:
            matrix = sp.vstack([rows.matrix, [np.append(np.zeros(self._count), rows.certain_costs)]], format="csr")
            lower, upper = (
                np.append(rows.lower, total - 1e-9 * abs(total)),
                np.append(rows.upper, total + 1e-9 * abs(total)),
            )
            rows = replace(rows, matrix=matrix, lower=lower, upper=upper)
        if (solution := _Whole(rows).cheapest(np.zeros(self._count))) is None:
            raise InputError("HiGHS finds no values of the other variables that fit the given 0/1 variables")
        return solution


def _require_moderate_sizes(rows: MixedRows) -> None:
    sizes = sp.coo_array(abs(rows.matrix))
    largest = np.zeros(len(rows.lower))
    np.maximum.at(largest, sizes.row, sizes.data)
    for row in sizes.row[(sizes.data > 0) & (sizes.data * _WIDEST_RATIO < largest[sizes.row])][:1]:
        raise InputError(f"the coefficients of constraint {row} (from 0) differ by a factor of more than 10¹²")
    units = np.where(largest > 0, np.minimum(largest, 1), 1)
    limits = abs(np.concatenate([rows.lower / units, rows.upper / units, rows.least, rows.most]))
    if (limits[np.isfinite(limits)] > _LARGEST_LIMIT).any():
        raise InputError("a limit lets a variable exceed 10¹⁹; make it infinite, or use larger units")


def _broken_rows(rows: MixedRows, values: Vector) -> Indices:
    totals, slack = rows.matrix @ values, _ROW_TOLERANCE * np.maximum(abs(rows.matrix) @ abs(values), 1)
    return np.flatnonzero((totals < rows.lower - slack) | (totals > rows.upper + slack))


class _Whole(HasMipModel, HardToSolve):
    """The set is never screened or split. In a cost vector, only the entries of the 0/1 variables are read."""

    def __init__(self, rows: MixedRows) -> None:
        self.items, self._rows = np.arange(rows.binary_count + len(_DIGITS)), rows
        self._stop: Callable[[], object] = bool

    def mixed_rows(self) -> MixedRows:
        return self._rows

    def cheapest(self, cost: Vector, stop: Callable[[], object] = bool) -> Indices | None:
        from pierra_dist.sets.programs.highs import solve_integer

        broken: list[int] = []
        for presolve in (True, False):
            if (values := solve_integer(self._rows, self._full(cost), stop, presolve=presolve)) is not None:
                if (solution := self._rows.completed(values)) is not None:
                    return solution
                broken = _broken_rows(self._rows, np.where(self._rows.is_integer, np.round(values), values)).tolist()
        if broken:
            raise InputError(
                f"HiGHS meets constraint {broken[0]} (from 0) only with a value that is not quite whole; "
                "make its large coefficients as small as the model allows"
            )
        return None

    def optimum(self, cost: Vector, stop: Callable[[], object] = bool, known: Indices | None = None) -> Indices | None:
        self._stop = stop
        self.bound(cost)  # This refuses an unbounded model.
        candidates = [solution for solution in (self.cheapest(cost, stop), known) if solution is not None]
        if not candidates and not stop():
            raise InputError(SEEMS_INFEASIBLE)
        return min(candidates, key=lambda solution: math.fsum(cost[solution].tolist()), default=None)

    def bound(self, cost: Vector) -> LinearBound:
        """If the run is stopped first, the bound ignores the rows."""
        from pierra_dist.sets.programs.highs import relaxed_point

        rows, full = self._rows, self._full(cost)
        if (point := relaxed_point(rows, full, self._stop)) is None:
            if not self._stop():
                raise InputError(SEEMS_INFEASIBLE)
            point = np.select([full > 0, full < 0], [rows.least, rows.most])
        return LinearBound(max(float(full @ point) + rows.constant, -2 * _POWERS[-1]), np.zeros(len(cost)), {})

    def _full(self, cost: Vector) -> Vector:
        return np.append(cost[: self._rows.binary_count], self._rows.certain_costs)
