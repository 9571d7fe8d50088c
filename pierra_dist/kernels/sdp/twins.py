"""Find the *twins*, the equations xₑ = x_f and xₑ = 0 that the items' conflicts imply, and add them to the face.

A route that enters a two-way street cannot turn round in it. So it takes both arcs along the street or neither, and it
never enters a dead end. The SDP implies this too, but only through its cone, and then has no interior point and no
optimal dual point: the steps approach its value like a square root. With these equations they converge linearly.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from pierra_dist.kernels.sdp.face import Face
from pierra_dist.model.region import HasEquations, Region
from pierra_dist.support.arrays import Indices, Mask, Sparse

_MOST_TWINS = 4000
"""Beyond this many, the test of their independence would cost too much."""


def find_twins(region: Region) -> Indices:
    """Rows of (e, f, the equation by which e forces f, the one by which f forces e), with e and f as positions.

    The f of an item that is 0 in every solution is -1. Those come first, each after the ones that it rests on.
    """
    assert isinstance(region, HasEquations)
    possible, found = np.ones(len(region.items), dtype=bool), [np.zeros((0, 4), np.intp)]
    conflicts = region.conflicts().astype(np.float64)
    while True:
        items, forced, rows = _forced(region, conflicts, possible)
        dead, first = np.unique(items[forced < 0], return_index=True)
        if not len(dead):
            break
        because = rows[forced < 0][first]
        found.append(np.column_stack([dead, np.full(len(dead), -1), because, because]))
        possible[dead] = False
    keys, reversed_keys = items * len(possible) + forced, forced * len(possible) + items
    _, there, back = np.intersect1d(keys, reversed_keys, return_indices=True)
    pairs = np.column_stack([items[there], forced[there], rows[there], rows[back]])
    return np.vstack([*found, pairs[pairs[:, 0] < pairs[:, 1]]]).astype(np.intp)[:_MOST_TWINS]


def _forced(region: HasEquations, conflicts: Sparse, possible: Mask) -> tuple[Indices, Indices, Indices]:
    """Each e, f and equation where xₑ = 1 leaves only x_f = 1 to meet that equation, or nothing (f = -1)."""
    equations = region.equations
    unscaled = sp.diags_array(np.ones(len(equations.right)) / equations.scales) @ equations.matrix
    matrix = sp.csr_array(unscaled @ sp.diags_array(possible.astype(np.float64)))
    matrix.eliminate_zeros()
    entries, pattern = matrix.tocoo(), (matrix != 0).astype(np.float64)
    if not entries.nnz:
        return np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0, np.intp)

    def over_the_rest(values: Sparse) -> Sparse:
        """For each entry, the sum of the values in its row for the other items that do not conflict with its own."""
        excluded = sp.csr_array(values @ conflicts + values)
        return values.sum(axis=1)[entries.row] - excluded[entries.row, entries.col]

    count, numbers = over_the_rest(pattern), over_the_rest(pattern @ sp.diags_array(np.arange(len(possible)) + 1.0))
    right = (equations.right / equations.scales)[entries.row]
    is_whole = abs(matrix - matrix.rint()).sum(axis=1)[entries.row] + abs(right - np.rint(right)) == 0
    is_exact = is_whole & (abs(matrix).sum(axis=1)[entries.row] + abs(right) < 2**50) & region.binary[entries.col]
    lacking = right - entries.data
    settled = is_exact & (lacking != 0) & ((count == 0) | ((count == 1) & (over_the_rest(matrix) == lacking)))
    return (
        entries.col[settled].astype(np.intp),
        numbers[settled].astype(np.intp) - 1,
        equations.rows[entries.row[settled]],
    )


def with_twins(face: Face, twins: Indices, scales: Sparse) -> Sparse:
    """The face's equations, and those of the twins that do not follow from them. `scales` is diagonal."""
    items = sp.eye_array(scales.shape[0], format="csr")
    paired = sp.diags_array((twins[:, 1] >= 0).astype(np.float64))
    rows = sp.csr_array((items[twins[:, 0] + 2] - paired @ items[twins[:, 1] + 2]) @ scales)
    rows = sp.csr_array(sp.diags_array((rows * rows).sum(axis=1) ** -0.5) @ rows)
    overlaps = face.equations @ rows.T
    gram = (rows @ rows.T).toarray() - overlaps.T @ face.solve(overlaps.toarray(order="C"))
    _, order, rank, _ = lapack.dpstrf(gram, tol=1e-8)
    is_new = gram.diagonal().max() > 1e-8  # LAPACK does not test the first pivot.
    return sp.vstack([face.equations, rows[order[: rank * is_new] - 1]], format="csr")
