"""The costs of the items as plain arrays, and the compiled products with Σ in each of its forms.

The search splits a route's variance into a *shared* part x'Px, which tangents bound, and an *own* part, which adds up
along the route. For Σ = FF' + D, P is FF'. For a dense or a sparse matrix, P is Σ. If hardly any but consecutive arcs
are correlated, a search is *local*: P is 0, and the whole variance is bounded by a sum over the route's arcs and turns.
"""

import math
from typing import NamedTuple

import numpy as np

from pierra_dist.support.arrays import EPS, Indices, Matrix, Vector
from pierra_dist.support.compiled import lean_subroutine, subroutine

_FLOOR = 1e-140
"""The checker raises each deviation to this before it divides by it."""


class Risk(NamedTuple):
    """The numbers here leave out Ω. The matrix is F if `is_factor`, and else Σ. It is stored either dense or sparse."""

    mean: Vector
    deviations: Vector
    rows: Indices
    """For each item, its row of the matrix, or -1 if it has none."""
    dense: Matrix
    first: Indices
    """With `columns` and `entries`, the matrix in compressed rows. It is empty if the matrix is dense."""
    columns: Indices
    entries: Vector
    diagonal: Vector
    """D, by row."""
    width: int
    """The number of the matrix's columns."""
    is_factor: bool
    may_be_local: bool
    """Whether the matrix is sparse, and is either Σ itself or a factor without negative entries."""
    defect: float
    inner_terms: int
    row_work: int
    """The work of multiplying one row by a vector. It is 0 for a dense Σ, where that depends on the vector."""


@subroutine
def products(risk: Risk, support: Indices, weights: Vector, items: Indices, scratch: Vector) -> Vector:
    """(Σ − D)[items, support] @ weights. `scratch` has an entry for each column, and is 0 before and after."""
    rows, dense, first, columns, entries = risk.rows, risk.dense, risk.first, risk.columns, risk.entries
    product = np.zeros(len(items))
    if not len(support) or not risk.width:
        return product
    if not len(first) and not risk.is_factor:
        for place in range(len(support)):
            row = rows[support[place]]
            if row >= 0:
                for position in range(len(items)):
                    column = rows[items[position]]
                    if column >= 0:
                        product[position] += weights[place] * dense[row, column]
        return product
    for place in range(len(support)):
        row, weight = rows[support[place]], weights[place]
        if row < 0:
            continue
        if not risk.is_factor:
            scratch[row] += weight
        elif len(first):
            for entry in range(first[row], first[row + 1]):
                scratch[columns[entry]] += weight * entries[entry]
        else:
            for column in range(risk.width):
                scratch[column] += weight * dense[row, column]
    for position in range(len(items)):
        row = rows[items[position]]
        if row < 0:
            continue
        a = b = c = d = 0.0
        if len(first):
            for entry in range(first[row], first[row + 1]):
                a += entries[entry] * scratch[columns[entry]]
        else:
            # Four sums run side by side, in a fixed order, so that compiled and interpreted runs round alike.
            for quarter in range(risk.width // 4):
                a += dense[row, 4 * quarter] * scratch[4 * quarter]
                b += dense[row, 4 * quarter + 1] * scratch[4 * quarter + 1]
                c += dense[row, 4 * quarter + 2] * scratch[4 * quarter + 2]
                d += dense[row, 4 * quarter + 3] * scratch[4 * quarter + 3]
            for column in range(risk.width // 4 * 4, risk.width):
                a += dense[row, column] * scratch[column]
        product[position] = (a + b) + (c + d)
    if not len(first):
        scratch.fill(0.0)
        return product
    for item in support:
        row = rows[item]
        if row >= 0 and not risk.is_factor:
            scratch[row] = 0.0
        elif row >= 0:
            for entry in range(first[row], first[row + 1]):
                scratch[columns[entry]] = 0.0
    return product


@lean_subroutine
def variances(risk: Risk, route: Indices, scratch: Vector, carry: Vector, uses: Vector) -> tuple[float, float]:
    """A route's shared and own variance. The three workspaces are 0 before and after, and `uses` is by row.

    Every sum that may cancel keeps its rounding errors and adds them in the end, which doubles its precision.
    """
    rows, dense, first, columns, entries = risk.rows, risk.dense, risk.first, risk.columns, risk.entries
    shared = lost = own = 0.0
    for item in route:
        row = rows[item]
        if row >= 0:
            uses[row] += 1
    for item in route:
        row = rows[item]
        if row < 0:
            continue
        own += risk.diagonal[row] * uses[row]
        if risk.is_factor and len(first):
            for entry in range(first[row], first[row + 1]):
                column = columns[entry]
                scratch[column], carry[column] = _add(scratch[column], carry[column], entries[entry])
        elif risk.is_factor:
            for column in range(risk.width):
                scratch[column], carry[column] = _add(scratch[column], carry[column], dense[row, column])
        elif len(first):
            for entry in range(first[row], first[row + 1]):
                for _ in range(int(uses[columns[entry]])):
                    shared, lost = _add(shared, lost, entries[entry])
        else:
            for other in route:
                if rows[other] >= 0:
                    shared, lost = _add(shared, lost, dense[row, rows[other]])
    for item in route:
        row = rows[item]
        if row >= 0:
            uses[row] = 0.0
            if risk.is_factor and len(first):
                for column in columns[first[row] : first[row + 1]]:
                    exposure = scratch[column] + carry[column]
                    shared += exposure * exposure
                    scratch[column] = carry[column] = 0.0
    if risk.is_factor and not len(first):
        for column in range(risk.width):
            exposure = scratch[column] + carry[column]
            shared += exposure * exposure
            scratch[column] = carry[column] = 0.0
    return max(shared + lost, 0.0), own


@subroutine
def local_variances(risk: Risk, items: Indices, present: Indices, marks: Vector) -> Vector:
    """Each item's variance, times 1 plus the sum of its negative correlations with the items that are `present`.

    If none of these numbers is negative, their sum along a route over those items is at most the route's variance
    without its positive covariances. `marks` has an entry for each row, and is 0 before and after.
    """
    rows, first, own = risk.rows, risk.first, np.zeros(len(items))
    for item in present:
        if rows[item] >= 0:
            marks[rows[item]] = 1 / max(risk.deviations[item], _FLOOR)
    for position in range(len(items)):
        row, deviation, hedged = rows[items[position]], risk.deviations[items[position]], 0.0
        own[position] = deviation * deviation
        if row >= 0 and not risk.is_factor:
            for entry in range(first[row], first[row + 1]):
                hedged -= min(risk.entries[entry], 0.0) * marks[risk.columns[entry]]
            if hedged:
                hedged *= max(deviation, _FLOOR)
                own[position] -= hedged + 8 * EPS * (first[row + 1] - first[row] + 8) * (own[position] + hedged)
    for item in present:
        if rows[item] >= 0:
            marks[rows[item]] = 0.0
    return own


@lean_subroutine
def least_cost(risk: Risk, omega: float, length: int, mean: float, variance: float, unhedged: float) -> float:
    """A lower bound on the cost of a route whose variance came from `variances`.

    `unhedged` is the sum of its arcs' standard deviations.
    """
    doubt = 4.0 * length * length * EPS * unhedged
    cost = mean + omega * math.sqrt(max(variance - doubt * doubt, 0.0))
    return cost * (1 - 4 * EPS * (length + risk.inner_terms + 4)) - (1e-120 if unhedged else 0.0)


@lean_subroutine
def _add(total: float, lost: float, term: float) -> tuple[float, float]:
    """Knuth's two-sum: the rounded total, and all that rounding has lost so far."""
    rounded = total + term
    taken = rounded - total
    return rounded, lost + ((total - (rounded - taken)) + (term - taken))
