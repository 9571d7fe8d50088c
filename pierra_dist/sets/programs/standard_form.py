"""A 0/1 program's rows as equations over items in [0, 1], and the values that those equations force.

The items are the variables, then a slack for each side of an inequality that can be violated, then a complement for
each variable that lies in no *clique*. A clique is an equation that says that exactly one of some binaries is 1. So
every variable conflicts with some item, which allows branching, and the equations imply x ≤ 1.

A row of whole numbers is exact. Any other side a'x ≤ b becomes (a − ε|a|)'x ≤ b, so that 0.1 + 0.2 ≤ 0.3. It may then
be broken by ε times the sizes of the terms that a solution has, whatever the coefficients of its other variables are.
The checker builds the same equations, bit for bit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from pierra_dist.support.arrays import EPS, Indices, Mask, Sparse, Vector

TOLERANCE = 1e-9
"""The largest ε. A row gets a smaller one if its total slack would exceed a thousandth of its least coefficient."""
INFEASIBLE = "the model is infeasible: no choice of zeros and ones meets all its constraints"


@dataclass(frozen=True, eq=False)
class StandardForm:
    matrix: Sparse
    """CSR, with a row for each equation and a column for each item."""
    right: Vector
    rounding: Vector
    """For each equation, more than the error of a sum over it, as a share of the terms' sizes. 0 for whole numbers."""
    origin: Indices
    """For each equation, its row in the program, or -1 for a complement's."""
    binary: Mask
    variable_count: int
    """The variables come first. Every other item lies in one equation, which has no other such item."""

    @classmethod
    def of(cls, matrix: Sparse, lower: Vector, upper: Vector, widening: str = "terms") -> Self:
        """Convert lower ≤ matrix·x ≤ upper. The matrix is CSR, without duplicates and stored zeros.

        `widening` says how inexact rows get their tolerance. "terms" is the rule in this module's docstring. "largest"
        moves each limit by a share of the row's largest coefficient, and is kept for jobs that earlier releases stored.
        """
        count, variables = matrix.shape
        origin, terms = np.tile(np.arange(count), 2), np.tile(np.diff(matrix.indptr), 2)
        sides, right = sp.vstack([matrix, -matrix], format="csr"), np.append(upper, -lower)
        row, sizes = np.repeat(np.arange(2 * count), terms), abs(sides.data)
        smallest, largest = np.full(2 * count, np.inf), np.zeros(2 * count)
        np.minimum.at(smallest, row, sizes)
        np.maximum.at(largest, row, sizes)
        total = np.bincount(row, sizes, 2 * count)
        whole = (np.bincount(row, sizes % 1 != 0, 2 * count) == 0) & (total < 2**50)
        if widening == "terms":
            right = np.where(whole, np.floor(right + TOLERANCE * np.minimum(abs(right), 1)), right)
            shares = np.clip(1e-3 * smallest[row] / total[row], 16 * EPS, TOLERANCE)
            sides.data -= ~whole[row] * shares * sizes
            # Shrink a big-M coefficient to a size that still switches its side off. A huge one weakens the LPs.
            most = _extremes(row, sides.data, 2 * count)[1]
            enough = np.where(whole | (right >= most), np.inf, 2 * (most - right) + 1e-6 * most)
            sides.data = np.maximum(sides.data, -enough[row])
        else:
            right = np.where(whole, np.floor(right + TOLERANCE), right + TOLERANCE * largest)

        least, most = _extremes(row, sides.data, 2 * count)
        equal = whole[:count] & (right[:count] == -right[count:])
        used = np.flatnonzero(np.append(equal | (right < most)[:count], ~equal & (right < most)[count:]))
        rounding = np.where(whole, 0, 8 * EPS * (terms + 4))
        width = np.where(equal[origin], 0, right - least + rounding * (most - least))[used]
        origin, right, rounding = origin[used], right[used], rounding[used]
        slack = np.flatnonzero(width > 0)
        slacks = sp.csr_array((width[slack], (slack, np.arange(len(slack)))), shape=(len(right), len(slack)))
        equations = sp.hstack([sides[used], slacks], format="csr")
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
        """Extend `ones` (items at 1) and shrink `allowed` (items that may be nonzero) until no equation forces more.

        Return both masks, or None if an equation cannot hold.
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
        """Extend values of the variables to all items, by computing the slacks and complements."""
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

        def room(terms: Vector, sign: int) -> Vector:
            left = sign * (self.right - np.bincount(row, terms, len(self.right)))
            if not self.rounding.any():
                return left
            return left + self.rounding * (np.bincount(row, abs(terms), len(self.right)) + abs(self.right))

        return room(np.minimum(low, high), 1), room(np.maximum(low, high), -1)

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


def _extremes(row: Indices, values: Vector, count: int) -> tuple[Vector, Vector]:
    """The least and the greatest total of each row over 0/1 points."""
    least, most = (np.asarray(np.bincount(row, end(values, 0), count), float) for end in (np.minimum, np.maximum))
    return least, most
