"""The x in {0, 1}ⁿ with lower ≤ Ax ≤ upper, as equations.

The items are the variables, a slack for each side of a row that can be violated, and a complement for each variable
in no *clique*: an equation that makes exactly one of some binaries 1. The equations are the rows' upper sides and
equalities, then their lower sides, then the complements'. A row of whole numbers is exact; any other is widened by
1e-9 of its largest coefficient.
"""

import numpy as np
import scipy.sparse as sp

from pierra_dist.checker.rounding import Indices, Mask, Sparse, Vector
from pierra_dist.checker.sets.feasible import FeasibleSet

_TOLERANCE = 1e-9
_NOISE = 2.0**-49
"""Times a row's terms + 4 and its total size: many times more than the error of a sum over it."""


class Rows(FeasibleSet):
    def __init__(self, rows: Sparse, lower: Vector, upper: Vector, costs: Indices) -> None:
        self._variables = len(costs)
        sides, right, widths, noise = _sides(sp.csr_array(rows), lower, upper)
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
        broken = np.minimum(*self._leeway(entries, ones, ones | ~self.binary)) < -2 * self._noise
        return "it breaks a constraint" if broken.any() else None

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

    def _limits(self, items: Indices) -> tuple[Mask, Mask] | None:
        """The least and greatest value of each item, as far as one equation at a time shows. None for no solution."""
        entries = self.matrix[:, items].tocoo()
        low, high = np.zeros(len(items), dtype=bool), np.ones(len(items), dtype=bool)
        settled = -1
        while settled < (settled := int(low.sum() + (~high).sum())):
            rise, fall = (room + self._noise / 2 for room in self._leeway(entries, low, high))
            if (rise < 0).any() or (fall < 0).any() or (low > high).any():
                return None
            is_open = (self.binary[items] & (low < high))[entries.col]
            for room, sign in ((rise, 1), (fall, -1)):
                high[entries.col[is_open & (sign * entries.data > room[entries.row])]] = False
                low[entries.col[is_open & (-sign * entries.data > room[entries.row])]] = True
        return low, high

    def _leeway(self, entries: Sparse, low: Mask, high: Mask) -> tuple[Vector, Vector]:
        """How far each right side lies above the least left side, and below the greatest."""
        positive, low, high = entries.data > 0, low[entries.col], high[entries.col]
        least = np.bincount(entries.row, entries.data * np.where(positive, low, high), len(self.right))
        most = np.bincount(entries.row, entries.data * np.where(positive, high, low), len(self.right))
        return self.right - least, most - self.right


def _sides(rows: Sparse, lower: Vector, upper: Vector) -> tuple[Sparse, Vector, Vector, Vector]:
    """Each side that can be violated as a'x + width·slack = right, and the noise allowed for in sums over it.

    The width is at least the most that a'x can fall short of the right side, so the slack lies in [0, 1].
    """
    rows.eliminate_zeros()
    rows.sort_indices()
    ones = np.ones(rows.shape[1])
    least, most = rows.minimum(0) @ ones, rows.maximum(0) @ ones
    exact = (abs(rows - rows.rint()) @ ones == 0) & (most - least < 2**50)
    leeway = _TOLERANCE * abs(rows).max(axis=1).toarray() if len(exact) else np.zeros(0)
    lower = np.where(exact, np.ceil(lower - _TOLERANCE), lower - leeway)
    upper = np.where(exact, np.floor(upper + _TOLERANCE), upper + leeway)
    noise = np.tile(~exact * _NOISE * (np.diff(rows.indptr) + 4) * (most - least), 2)
    right, floor, equal = np.append(upper, -lower), np.append(least, -most), np.tile(lower == upper, 2)
    used = np.flatnonzero(np.append((upper < most) | (lower == upper), (lower > least) & (lower != upper)))
    widths = np.where(equal[used], 0, right[used] - floor[used] + noise[used])
    return sp.vstack([rows, -rows], format="csr")[used], right[used], widths, noise[used]
