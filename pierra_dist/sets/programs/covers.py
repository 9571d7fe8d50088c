"""Lifted cover cuts, which tighten the linear relaxation of rows with whole, unequal coefficients.

If some variables together weigh more than a row allows, not all of them can be 1. Lifting then gives each other
variable of the row the largest coefficient that keeps this true (Crowder, Johnson and Padberg; Gu, Nemhauser and
Savelsbergh). Every cut follows from one row alone, so the checker confirms it by solving a small knapsack problem.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pierra_dist.model.rows import LinearRows
from pierra_dist.support.arrays import Indices, Vector

_MOST_ROUNDS = 30
_LONGEST_ROW = 2000
_LARGEST_TOTAL = 100_000
"""A cut's coefficients may add up to this, which limits the table that confirms it."""
_LEAST_VIOLATION = 0.01


def with_covers(rows: LinearRows, cost: Vector, stop: Callable[[], object]) -> LinearRows:
    """Return the rows with cuts appended, keeping the cuts that are nearly tight at the relaxation's optimum."""
    from pierra_dist.sets.programs.highs import GrowingRelaxation

    if not (sides := _knapsack_sides(rows)):
        return rows
    cuts = list[tuple[Indices, Vector, float, int]]()
    for source, variables, weights, capacity in sides:
        if (cut := _reduced(weights, capacity)) is not None:
            cuts.append((variables, *cut, source))
    relaxation = GrowingRelaxation(_extended(rows, cuts).as_mixed(), cost)
    for _ in range(_MOST_ROUNDS):
        if (point := relaxation.cheapest_point(stop)) is None:
            break
        known = len(cuts)
        for source, variables, weights, capacity in sides:
            if not stop() and (cut := _violated_cut(weights, capacity, point[variables])) is not None:
                cuts.append((variables[cut[0] != 0], cut[0][cut[0] != 0], cut[1], source))
                relaxation.add(*cuts[-1][:3])
        if len(cuts) == known:
            return _extended(rows, [cut for cut in cuts if cut[1] @ point[cut[0]] > cut[2] - 0.5])
    return _extended(rows, cuts)


def _knapsack_sides(rows: LinearRows) -> list[tuple[int, Indices, Vector, float]]:
    """List each side of a row that can give cuts, as (source, variables, weights, capacity).

    The side is weights'x ≤ capacity, and its source is numbered as in `LinearRows.cut_sources`.
    """
    matrix, sides = rows.matrix, []
    sizes = abs(matrix)
    is_uneven = sizes.sum(axis=1) < np.diff(matrix.indptr) * sizes.max(axis=1).toarray()
    for row in np.flatnonzero(is_uneven):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        weights = matrix.data[entries]
        if len(weights) > _LONGEST_ROW or (weights % 1).any() or abs(weights).sum() >= 2**50:
            continue
        for side, (signed, capacity) in enumerate(((weights, rows.upper[row]), (-weights, -rows.lower[row]))):
            if signed.clip(min=0).sum() > capacity:
                sides.append((2 * int(rows.equations[row]) + side, matrix.indices[entries], signed, capacity))
    return sides


def _extended(rows: LinearRows, cuts: list[tuple[Indices, Vector, float, int]]) -> LinearRows:
    if not cuts:
        return rows
    columns, values, limits, sources = zip(*cuts, strict=True)
    starts = np.append(0, np.cumsum([len(entries) for entries in values]))
    matrix = sp.csr_array((np.concatenate(values), np.concatenate(columns), starts), (len(cuts), rows.matrix.shape[1]))
    return replace(
        rows,
        matrix=sp.vstack([rows.matrix, matrix], format="csr"),
        lower=np.append(rows.lower, matrix.minimum(0).sum(axis=1)),
        upper=np.append(rows.upper, limits),
        equations=np.append(rows.equations, rows.equation_count + np.arange(len(cuts))),
        equation_count=rows.equation_count + len(cuts),
        cut_sources=np.array(sources),
    )


def _reduced(weights: Vector, capacity: float) -> tuple[Vector, float] | None:
    """Cap a row's coefficients at the most by which it can be violated. None if that gives no useful new row."""
    excess = weights.clip(min=0).sum() - np.floor(capacity)
    reduced = weights.clip(-excess, excess)
    is_useful = (reduced != weights).any() and abs(reduced).sum() <= _LARGEST_TOTAL
    return (reduced, float(reduced.clip(min=0).sum() - excess)) if is_useful else None


def _violated_cut(weights: Vector, capacity: float, point: Vector) -> tuple[Vector, float] | None:
    """The coefficients and the limit of a cut that the point violates, if one is found."""
    if not (abs(point - 0.5) < 0.5 - 1e-6).any():
        return None
    # A variable with a negative weight is replaced by its complement.
    is_flipped, sizes = weights < 0, abs(weights)
    shares, capacity = np.where(is_flipped, 1 - point, point), capacity + sizes[is_flipped].sum()
    order = np.lexsort((-sizes, -shares.round(6)))
    cover = order[: np.searchsorted(np.cumsum(sizes[order]), capacity, side="right") + 1]
    excess = sizes[cover].sum() - capacity
    if excess <= 0 or capacity < 0:
        return None
    for member in cover[::-1].copy():  # Make the cover minimal.
        if sizes[member] < excess:
            cover, excess = cover[cover != member], excess - sizes[member]
    is_one = shares[cover] > 1 - 1e-6
    if is_one.all() or (lifted := _lifted(sizes, capacity, shares, cover[~is_one], cover[is_one], order)) is None:
        return None
    coefficients, limit = lifted
    if coefficients @ shares < limit + _LEAST_VIOLATION * max(coefficients.max(), 1):
        return None
    return np.where(is_flipped, -coefficients, coefficients), limit - coefficients[is_flipped].sum()


def _lifted(
    sizes: Vector, capacity: float, shares: Vector, cover: Indices, held: Indices, order: Indices
) -> tuple[Vector, float] | None:
    """Lift the cut of a cover that holds while the `held` variables are 1. None if it is of no use.

    The fractional variables are lifted first, then the held ones are released, and then the rest are lifted.
    """
    coefficients, limit, room = np.zeros(len(sizes)), len(cover) - 1, capacity - sizes[held].sum()
    coefficients[cover] = 1
    # For each total of the coefficients so far, the least weight that reaches at least that total.
    lightest = np.append(0, np.cumsum(np.sort(sizes[cover])))
    is_listed = np.zeros(len(sizes), dtype=bool)
    is_listed[cover] = is_listed[held] = True
    others = order[~is_listed[order]]
    is_early = (shares[others] > 1e-6) & (sizes[others] <= room)
    for variable in [*others[is_early], *held, *others[~is_early]]:
        size = sizes[variable]
        if is_listed[variable]:
            room += size
            coefficient = max(int(lightest.searchsorted(room, side="right")) - 1 - limit, 0)
            limit += coefficient
        else:
            coefficient = limit + 1 - int(lightest.searchsorted(room - size, side="right"))
        if len(lightest) + coefficient > _LARGEST_TOTAL:
            return None
        if coefficient > 0:
            coefficients[variable], without = coefficient, np.concatenate([lightest, np.full(coefficient, np.inf)])
            lightest = np.minimum(without, size + np.concatenate([np.zeros(coefficient), lightest]))
    return coefficients, float(limit)
