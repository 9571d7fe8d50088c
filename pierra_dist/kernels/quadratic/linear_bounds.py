"""Linear costs that lie below a quadratic cost on every solution, and the bounds that they give."""

from dataclasses import dataclass

import numpy as np

from pierra_dist.kernels.sdp.lift import Lift, outer_border
from pierra_dist.model.objective import Objective
from pierra_dist.model.proof import Step
from pierra_dist.model.region import Region
from pierra_dist.support.arrays import EPS, Document, Mask, Matrix, Vector, spans

_ROWS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Minorant:
    """A proof that no solution costs less than `value`."""

    value: float
    through: Vector
    """For each item, a bound on the solutions that use it."""
    multipliers: Document


def planes(objective: Objective, region: Region, anchors: Mask) -> tuple[Minorant, Step]:
    """Replace each product of two items by one of McCormick's planes, which is exact if an item is an anchor at 1.

    Any anchors give a valid bound. The items that are 1 in the whole region give the best.
    """
    count = len(anchors)
    cost, sizes, owed = objective.mean.copy(), abs(objective.mean), 0.0
    for rows in spans(count, _ROWS_AT_ONCE):
        numbers = np.arange(count)[rows]
        strip, own = objective.rows(numbers), (numbers - rows.start, numbers)
        sizes[rows] += 2 * abs(strip).sum(axis=1)
        cost[rows] += strip[own]
        strip[own] = 0
        costly, saving = np.maximum(strip, 0), np.minimum(strip, 0)
        anchored = np.where(anchors[rows], costly.sum(axis=1), costly @ anchors)
        cost[rows] += 2 * anchored + saving @ anchors + ~anchors[rows] * saving.sum(axis=1)
        owed += anchored.sum()
    margin = 8 * EPS * (count + 8)
    found = _minorant(region, cost - margin * sizes, -owed * (1 + margin), margin)
    return found, Step("planes", found.value, {"anchors": region.items[anchors], "multipliers": found.multipliers})


def from_dual(region: Region, lift: Lift, border: Matrix, shift: float) -> Minorant:
    """The bound of a dual point with this border, if C − N + shift·I is semidefinite on the face.

    With K = s∘(N − shift·I)∘s, a solution costs at least K₀₀ + 2K₀₁ + K₁₁ + Σ (2K₀ₑ + 2K₁ₑ + Kₑₑ)·xₑ.
    """
    first, second, diagonal = (border * outer_border(lift.scales[:, None], lift.scales[:2, None])).T
    margins = 32 * EPS * (2 * abs(first) + 2 * abs(second) + abs(diagonal) + shift * lift.scales**2)
    diagonal = diagonal - shift * lift.scales**2
    cost = 2 * first + 2 * second + np.where(lift.binary, diagonal, np.minimum(diagonal, 0)) - margins
    return _minorant(region, cost[2:], diagonal[0] + 2 * first[1] + diagonal[1] - margins[:2].sum(), 1e-13)


def _minorant(region: Region, cost: Vector, constant: float, margin: float) -> Minorant:
    """`margin` is the share that is left for the checker's rounding."""
    bound = region.bound(cost - 1e-190)
    value = bound.value + constant - margin * (abs(bound.value) + abs(constant)) - 1e-190
    return Minorant(float(value), value + (1 - margin) * region.least_through(bound.reduced), bound.multipliers)
