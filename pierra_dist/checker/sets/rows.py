"""The x in {0, 1}ⁿ with lower ≤ Ax ≤ upper, as equations.

The items are the variables, a slack for each side of a row that can be violated, and a complement for each variable
in no *clique*: an equation that makes exactly one of some binaries 1. The equations are the rows' upper sides and
equalities, then their lower sides, then the complements'. Each slack is scaled to lie in [0, 1], and is binary if its
row is whole and can fall short by just 1.

A row of whole numbers is exact. Any other side a'x ≤ b becomes (a − ε|a|)'x ≤ b with ε ≤ 1e-9, if the set's `widening`
is "terms". Earlier releases raised b by 1e-9 of the "largest" coefficient instead. Their bounds are checked on those
equations, but their solutions must meet today's tolerance.
"""

import math

import numpy as np
import scipy.sparse as sp

from pierra_dist.checker.rounding import Indices, Mask, Sparse, Vector
from pierra_dist.checker.sets.feasible import FeasibleSet

_TOLERANCE = 1e-9
_NOISE = 2.0**-49
"""This × (a row's number of terms + 4) × (the sizes of the summed terms) far exceeds a sum's rounding error."""


class Rows(FeasibleSet):
    def __init__(self, rows: Sparse, lower: Vector, upper: Vector, costs: Indices, by_terms: bool = True) -> None:
        rows, self._variables = sp.csr_array(rows), len(costs)
        rows.eliminate_zeros()
        rows.sort_indices()
        self._given = sp.vstack([rows, -rows], format="csr"), np.append(upper, -lower)
        sides, right, widths, noise = _sides(*self._given, by_terms)
        slack_rows = np.flatnonzero(widths > 0)
        matrix = sp.hstack([sides, sp.diags_array(widths).tocsc()[:, slack_rows]], format="csr")
        binary = np.append(np.ones(len(costs), dtype=bool), ((widths == 1) & (noise == 0))[slack_rows])

        entries, cliques = matrix.tocoo(), right == 1
        cliques[entries.row[(entries.data != 1) | ~binary[entries.col]]] = False
        lone = np.flatnonzero(matrix[cliques].sum(axis=0)[: len(costs)] == 0)
        picked = sp.eye_array(matrix.shape[1], format="csr")[lone]
        self.matrix = sp.block_array([[matrix, None], [picked, sp.eye_array(len(lone))]], format="csc")
        self.matrix.eliminate_zeros()
        self.right, self._noise = np.append(right, np.ones(len(lone))), np.append(noise, np.zeros(len(lone)))
        self.binary = np.append(binary, np.ones(len(lone), dtype=bool))
        self._cliques = sp.csr_array(self.matrix[np.append(cliques, np.ones(len(lone), dtype=bool))].T)
        self.cost_count = int(costs.max()) + 1
        self.cost_index = np.append(costs, np.full(len(self.binary) - len(costs), -1))

    def flaw(self, solution: Indices) -> str | None:
        ones = np.isin(np.arange(len(self.binary)), solution)
        if (ones & ~self.binary).any():
            return "it lists a slack that is not binary"
        entries = self.matrix.tocoo()
        broken = np.minimum(*self._leeway(entries, ones, ones | ~self.binary, 2 * self._noise)) < 0
        return "it breaks a constraint" if broken.any() or not self._meets_given_rows(solution) else None

    def conflict(self, first: Indices, second: Indices) -> Mask:
        return np.asarray((self._cliques[first] * self._cliques[second]).sum(axis=1) > 0)

    def trim(self, items: Indices) -> Indices | None:
        limits = self._limits(items)
        return None if limits is None else items[limits[1]]

    def only_solution(self, items: Indices) -> Indices | None:
        limits = self._limits(items)
        return None if limits is None or (limits[0] != limits[1])[self.binary[items]].any() else items[limits[0]]

    def _chosen(self, solution: Indices) -> Indices:
        return np.sort(solution[solution < self._variables])

    def _meets_given_rows(self, solution: Indices) -> bool:
        """Test the rows as the user gave them.

        Only a side whose rounded sum exceeds its limit is summed exactly, as rounding is far below the tolerance.
        """
        sides, right = self._given
        shares = _TOLERANCE + 5 * _NOISE * (np.diff(sides.indptr) + 4)
        chosen = sides[:, self._chosen(solution)]
        for side in np.flatnonzero(chosen.sum(axis=1) > right):
            terms = chosen.data[chosen.indptr[side] : chosen.indptr[side + 1]]
            if not math.fsum([*terms, -right[side]]) <= shares[side] * math.fsum(abs(terms)):
                return False
        return True

    def _limits(self, items: Indices) -> tuple[Mask, Mask] | None:
        """The least and greatest value of each item, as far as one equation at a time shows. None for no solution."""
        entries = self.matrix[:, items].tocoo()
        low, high = np.zeros(len(items), dtype=bool), np.ones(len(items), dtype=bool)
        settled = -1
        while settled < (settled := int(low.sum() + (~high).sum())):
            rise, fall = self._leeway(entries, low, high, self._noise / 2)
            if (rise < 0).any() or (fall < 0).any() or (low > high).any():
                return None
            is_open = (self.binary[items] & (low < high))[entries.col]
            for room, sign in ((rise, 1), (fall, -1)):
                high[entries.col[is_open & (sign * entries.data > room[entries.row])]] = False
                low[entries.col[is_open & (-sign * entries.data > room[entries.row])]] = True
        return low, high

    def _leeway(self, entries: Sparse, low: Mask, high: Mask, noise: Vector) -> tuple[Vector, Vector]:
        """How far each right side lies above the least left side and below the greatest, with a margin for rounding."""
        positive, low, high = entries.data > 0, low[entries.col], high[entries.col]
        rooms = []
        for sign, values in ((1, np.where(positive, low, high)), (-1, np.where(positive, high, low))):
            total, size = (np.bincount(entries.row, a * values, len(noise)) for a in (entries.data, abs(entries.data)))
            rooms.append(sign * (self.right - total) + noise * (size + abs(self.right)))
        return rooms[0], rooms[1]


def _sides(sides: Sparse, right: Vector, by_terms: bool) -> tuple[Sparse, Vector, Vector, Vector]:
    """Each side that can be violated as a'x + width·slack = right, and the relative noise of sums over it.

    The width is at least the most that a'x can fall short of the right side, so the slack lies in [0, 1].
    """
    sides, count, ones = sides.copy(), len(right) // 2, np.ones(sides.shape[1])
    sizes, terms = abs(sides), np.diff(sides.indptr)
    exact = (abs(sides - sides.rint()) @ ones == 0) & (sizes @ ones < 2**50)
    if by_terms:
        right = np.where(exact, np.floor(right + _TOLERANCE * np.minimum(abs(right), 1)), right)
        smallest = np.repeat(np.minimum.reduceat(sizes.data, sides.indptr[:-1][terms > 0]), terms[terms > 0])
        shares = np.clip(1e-3 * smallest / np.repeat(sizes @ ones, terms), 2.0**-48, _TOLERANCE)
        sides.data -= np.repeat(~exact, terms) * shares * sizes.data
        # A side holds whenever a variable with a coefficient below −enough is 1. Raising that to −enough keeps it so.
        most = sides.maximum(0) @ ones
        enough = np.where(exact | (right >= most), math.inf, 2 * (most - right) + 1e-6 * most)
        sides.data = np.maximum(sides.data, -np.repeat(enough, terms))
    elif count:
        right = np.where(exact, np.floor(right + _TOLERANCE), right + _TOLERANCE * sizes.max(axis=1).toarray())
    least, most = sides.minimum(0) @ ones, sides.maximum(0) @ ones
    noise = ~exact * _NOISE * (terms + 4)
    equal, can_break = exact[:count] & (right[:count] == -right[count:]), right < most
    used = np.flatnonzero(np.append(can_break[:count] | equal, can_break[count:] & ~equal))
    widths = np.where(np.tile(equal, 2), 0, right - least + noise * (most - least))
    return sides[used], right[used], widths[used], noise[used]
