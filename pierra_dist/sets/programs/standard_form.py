"""A 0/1 program's rows as equations over items in [0, 1], and what those force.

The items are the variables, then a slack for each side of an inequality that can be violated, then a complement for
each variable that lies in no *clique*. A clique is an equation that says that exactly one of some binaries is 1. So
every variable has rivals to branch on, and the equations imply x ≤ 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from pierra_dist.support.arrays import EPS, Indices, Mask, Sparse, Vector

TOLERANCE = 1e-9
"""A row holds within this share of its largest coefficient, so that 0.1 + 0.2 ≤ 0.3. Whole numbers are exact."""
INFEASIBLE = "the model is infeasible: no choice of zeros and ones meets all its constraints"


@dataclass(frozen=True, eq=False)
class StandardForm:
    matrix: Sparse
    """CSR, with a row for each equation and a column for each item."""
    right: Vector
    rounding: Vector
    """For each equation, more than the error of a sum over it. It is 0 for whole numbers."""
    origin: Indices
    """For each equation, its row in the program, or -1 for a complement's."""
    binary: Mask
    variable_count: int
    """The variables come first. Every other item lies in one equation, which has no other such item."""

    @classmethod
    def of(cls, matrix: Sparse, lower: Vector, upper: Vector) -> Self:
        """The form of lower ≤ matrix·x ≤ upper. The matrix is CSR, without duplicates and stored zeros."""
        count, variables = matrix.shape
        terms, values = np.diff(matrix.indptr), matrix.data
        row = np.repeat(np.arange(count), terms)
        least, most = (np.bincount(row, part, count) for part in (np.minimum(values, 0), np.maximum(values, 0)))
        whole = (np.bincount(row, values != np.round(values), count) == 0) & (most - least < 2**50)
        largest = np.zeros(count)
        np.maximum.at(largest, row, abs(values))
        lower = np.where(whole, np.ceil(lower - TOLERANCE), lower - TOLERANCE * largest)
        upper = np.where(whole, np.floor(upper + TOLERANCE), upper + TOLERANCE * largest)

        equal = lower == upper
        capped, floored = np.flatnonzero(equal | (upper < most)), np.flatnonzero(~equal & (lower > least))
        origin = np.concatenate([capped, floored])
        right = np.concatenate([upper[capped], -lower[floored]])
        rounding = np.where(whole, 0, 8 * EPS * (terms + 4) * (most - least))[origin]
        width = np.where(equal[origin], 0, right - np.concatenate([least[capped], -most[floored]]) + rounding)
        slack = np.flatnonzero(width > 0)
        slacks = sp.csr_array((width[slack], (slack, np.arange(len(slack)))), shape=(len(right), len(slack)))
        equations = sp.hstack([sp.vstack([matrix[capped], -matrix[floored]]), slacks], format="csr")
        binary = np.concatenate([np.ones(variables, dtype=bool), (whole[origin] & (width == 1))[slack]])
        return cls(equations, right, rounding, origin, binary, variables)._complemented()

    def over(self, items: Indices) -> Self:
        """The form with only some items, numbered from 0. The others are 0."""
        variables = int(np.searchsorted(items, self.variable_count))
        return replace(self, matrix=self.matrix[:, items], binary=self.binary[items], variable_count=variables)

    @cached_property
    def cliques(self) -> Indices:
        """The equations that are cliques."""
        row, item, value = self._entries
        others = np.bincount(row, (value != 1) | ~self.binary[item], len(self.right))
        return np.flatnonzero((others == 0) & (self.right == 1))

    def tightened(self, ones: Mask, allowed: Mask) -> tuple[Mask, Mask] | None:
        """Given items that are 1 and items that need not be 0: both again, once no single equation forces more.

        None if an equation cannot hold.
        """
        row, item, value = self._entries
        ones, allowed, size = ones.copy(), allowed.copy(), abs(value)
        while not (ones & ~allowed).any():
            above, below = self._room(ones, allowed)
            if (above < 0).any() or (below < 0).any():
                return None
            free = (self.binary & allowed & ~ones)[item]
            low, high = free & (size > above[row]), free & (size > below[row])
            if not (low | high).any():
                return ones, allowed
            allowed[item[np.where(value > 0, low, high)]] = False
            ones[item[np.where(value > 0, high, low)]] = True
        return None

    def completed(self, chosen: Mask) -> Indices | None:
        """The solution in which just the `chosen` variables are 1, or None if it breaks a row."""
        state = self.tightened(*self._given(chosen))
        return None if state is None else np.flatnonzero(state[0])

    def broken_rows(self, chosen: Mask) -> Indices:
        """The program's rows that these variables break."""
        return self.origin[np.minimum(*self._room(*self._given(chosen))) < 0]

    def lifted(self, variables: Vector) -> Vector:
        """All items at a point of the variables."""
        point = np.zeros(len(self.binary))
        point[: self.variable_count] = variables
        rows, widths = self.slacks
        point[self.variable_count :] = (self.right - self.matrix @ point)[rows] / widths
        return np.clip(point, 0, 1)

    def without_slack_costs(self, cost: Vector) -> tuple[Vector, Vector]:
        """A cost on the variables alone that differs from `cost` by a constant, and the multipliers that give it."""
        multipliers, (rows, widths) = np.zeros(len(self.right)), self.slacks
        multipliers[rows] = cost[self.variable_count :] / widths
        moved = cost - multipliers @ self.matrix if multipliers.any() else cost
        return moved[: self.variable_count], multipliers

    @cached_property
    def slacks(self) -> tuple[Indices, Vector]:
        """For each item after the variables, its equation and its coefficient there."""
        row, item, value = self._entries
        later = item >= self.variable_count
        return row[later], value[later]

    @cached_property
    def _entries(self) -> tuple[Indices, Indices, Vector]:
        row = np.repeat(np.arange(len(self.right)), np.diff(self.matrix.indptr))
        return row, self.matrix.indices.astype(np.intp), self.matrix.data

    def _given(self, chosen: Mask) -> tuple[Mask, Mask]:
        rest = np.ones(len(self.binary) - self.variable_count, dtype=bool)
        return np.concatenate([chosen, ~rest]), np.concatenate([chosen, rest])

    def _room(self, ones: Mask, allowed: Mask) -> tuple[Vector, Vector]:
        """How far each left side may rise from its least value, and fall from its greatest."""
        row, item, value = self._entries
        low, high = value * ones[item], value * allowed[item]
        least, most = (np.bincount(row, end(low, high), len(self.right)) for end in (np.minimum, np.maximum))
        return self.right - least + self.rounding, most - self.right + self.rounding

    def _complemented(self) -> Self:
        lone = np.setdiff1d(np.arange(self.variable_count), self.matrix[self.cliques].indices)
        count, width = len(lone), len(self.binary)
        columns = np.stack([lone, width + np.arange(count)], axis=1).ravel()
        pairs = sp.csr_array((np.ones(2 * count), columns, 2 * np.arange(count + 1)), shape=(count, width + count))
        widened = sp.hstack([self.matrix, sp.csr_array((len(self.right), count))])
        return replace(
            self,
            matrix=sp.vstack([widened, pairs], format="csr"),
            right=np.concatenate([self.right, np.ones(count)]),
            rounding=np.concatenate([self.rounding, np.zeros(count)]),
            origin=np.concatenate([self.origin, np.full(count, -1)]),
            binary=np.concatenate([self.binary, np.ones(count, dtype=bool)]),
        )
