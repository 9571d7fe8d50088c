"""Turn a dual point N and its shift δ into a bound on the robust cost, for the whole region and for each item.

With K = s∘(N − δI)∘s and t = 1/ζ, a solution has C•Y ≥ K₀₀/t + K₁₁t + 2K₀₁ + (p + tq)'x, where pₑ = 2K₀ₑ and
qₑ = 2K₁ₑ + Kₑₑ. And C•Y = g(x) + (z₀ζ − z)²/(2z₀ζ), so it is enough to try the ζ that the risk z can reach.
"""

import math
from dataclasses import dataclass

import numpy as np

from pierra_dist.kernels.sdp.lift import Lift, outer_border
from pierra_dist.model.region import Region
from pierra_dist.support.arrays import EPS, Document, Matrix, Vector


@dataclass(frozen=True)
class DualBound:
    value: float
    through: Vector
    """For each item, a bound on the solutions that use it."""
    zeta: list[float]
    multipliers: list[Document]


def dual_bound(region: Region, lift: Lift, border: Matrix, shift: float, risks: tuple[float, float]) -> DualBound:
    """Bound the solutions whose risk lies within `risks`, given that C − N + shift·I is semidefinite on the face."""
    squares, z0 = lift.scales**2, lift.risk_scale
    first, second, diagonal = (border * outer_border(lift.scales[:, None], lift.scales[:2, None])).T
    sizes = 2 * abs(second) + abs(diagonal) + shift * squares
    diagonal = diagonal - shift * squares
    p, q = 2 * first[2:], 2 * second[2:] + np.where(lift.binary[2:], diagonal[2:], np.minimum(diagonal[2:], 0))
    # Near ζ = 0 the shift costs δ‖u‖²/ζ without limit; it is cheaper to stop short and pay for the mismatch.
    low = max(math.hypot(risks[0], math.sqrt(10 * z0 * shift * squares[0])) / z0, 1e-9)
    high = max(risks[1] / z0 * (1 + 1e-12), low * (1 + 1e-3))
    ends, multipliers, size = [], [], 2 * abs(first[1]) + sizes[0] * high + sizes[1] / low + z0 * low
    for zeta in (low, high):
        bound = region.bound(p + q / zeta - 32 * EPS * (abs(p) + sizes[2:] / zeta))
        ends.append(bound.value + np.append(0, region.least_through(bound.reduced)))
        multipliers.append(bound.multipliers)
        size += abs(bound.value)
    least = _least_between(diagonal[0], diagonal[1], low, high, *ends)
    mismatch = (z0 * low - risks[0]) ** 2 / (2 * z0 * low)
    least = np.minimum(least, diagonal[0] * low + diagonal[1] / low + ends[0] - mismatch) + 2 * first[1]
    least = np.where(least > 0, 1 - 1e-12, 1 + 1e-12) * least - 1e-12 * size
    return DualBound(float(least[0]), least[1:], [low, high], multipliers)


def _least_between(k00: float, k11: float, low: float, high: float, at_low: Vector, at_high: Vector) -> Vector:
    """The least of K₀₀ζ + K₁₁/ζ + the chord in 1/ζ between two linear minima, which lies below the true minimum."""
    least = np.minimum(k00 * low + k11 / low + at_low, k00 * high + k11 / high + at_high)
    if k00 > 0:
        with np.errstate(invalid="ignore"):
            slope = (at_low - at_high) / (1 / low - 1 / high)
            zeta = np.clip(np.sqrt(np.maximum(k11 + slope, 0) / k00), low, high)
            least = np.fmin(least, k00 * zeta + k11 / zeta + at_high + slope * (1 / zeta - 1 / high))
    return np.asarray(least)
