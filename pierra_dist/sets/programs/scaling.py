"""Put a model into units in which its numbers are near 1, so that HiGHS's absolute tolerances suit it.

The units follow from the numbers alone. So HiGHS sees about the same model whichever units the user chose.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from pierra_dist.model.rows import MixedRows
from pierra_dist.support.arrays import Mask, Vector


def balanced(rows: MixedRows) -> tuple[MixedRows, Vector]:
    """Return the rescaled model and each variable's unit. Integer variables and `are_whole` rows are not scaled.

    This is Curtis and Reid's scaling: the logarithms of the coefficients and limits get the least sum of squares. All
    factors are powers of two, so nothing is rounded.
    """
    (count, width), entries = rows.matrix.shape, sp.coo_array(rows.matrix)
    free = np.append(~are_whole(rows), ~rows.is_integer)
    # Each number gives an equation for the exponents. A row's limit grows with the row's factor, a coefficient also
    # with its variable's unit, and a variable's limit shrinks with that unit.
    limits = np.concatenate([rows.lower, rows.least, rows.upper, rows.most])
    given = np.flatnonzero(np.isfinite(limits) & (limits != 0))
    places, each = given % (count + width), sp.eye_array(count + width, format="csr")
    system = sp.vstack([each[entries.row] + each[count + entries.col], each[places]], format="csc")[:, free]
    sizes = np.append(np.log2(abs(entries.data)), np.where(places < count, 1, -1) * np.log2(abs(limits[given])))
    # A variable's limit often stands for infinity, and so does the M in y − M·x ≤ 0. Both count for little.
    is_switch = rows.is_integer[entries.col] & ~np.isin(entries.row, places)
    weights = np.where(np.append(is_switch, places >= count), 0.1, 1)
    system, sizes = sp.diags_array(weights) @ system, weights * sizes
    factors = np.ones(count + width)
    if system.nnz:
        lengths = np.sqrt(np.maximum(system.sum(axis=0), 1))
        exponents = lsqr(system @ sp.diags_array(1 / lengths), -sizes, atol=1e-9, btol=1e-9, iter_lim=1000)[0] / lengths
        factors[free] = np.ldexp(1.0, np.clip(np.round(exponents), -500, 500).astype(int))
    scales, units = factors[:count], factors[count:]
    return replace(
        rows,
        matrix=sp.csr_array(sp.diags_array(scales) @ rows.matrix @ sp.diags_array(units)),
        lower=scales * rows.lower,
        upper=scales * rows.upper,
        least=rows.least / units,
        most=rows.most / units,
        certain_costs=rows.certain_costs * units[rows.binary_count :],
    ), units


def are_whole(rows: MixedRows) -> Mask:
    """Which rows have only integer variables and whole coefficients, so that their totals are exact."""
    matrix = rows.matrix
    row = np.repeat(np.arange(len(rows.lower)), np.diff(matrix.indptr))
    odd = np.bincount(row, (matrix.data % 1 != 0) | ~rows.is_integer[matrix.indices], len(rows.lower))
    return np.asarray((odd == 0) & (abs(matrix).sum(axis=1) < 2**50))


def spreads(rows: MixedRows) -> Vector:
    """For each row, the ratio of its largest coefficient to its smallest."""
    sizes = sp.coo_array(abs(rows.matrix))
    smallest, largest = np.full(len(rows.lower), np.inf), np.zeros(len(rows.lower))
    np.minimum.at(smallest, sizes.row, sizes.data)
    np.maximum.at(largest, sizes.row, sizes.data)
    return np.asarray(largest / smallest)


def cost_unit(cost: Vector) -> tuple[float, float]:
    """A unit for these costs, and how much to take off a bound from HiGHS.

    The smallest cost becomes 1, because HiGHS overlooks costs near its tolerance. If the largest would then be too
    large, the smallest may be overlooked after all, and the second value allows for that.
    """
    if not len(sizes := abs(cost[cost != 0])):
        return 1.0, 0.0
    unit = float(np.ldexp(0.5, np.frexp(max(sizes.min(), 1e-7 * sizes.max()))[1]))
    return unit, 1e-5 * unit if sizes.min() < 1e-3 * unit else 0.0
