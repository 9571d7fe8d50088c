"""The rules by which a long run of the SDP adapts its penalty, its risk scale and its projection."""

import math
from dataclasses import asdict, dataclass, field
from typing import Self

import numpy as np

from pierra_dist.kernels.sdp.adaptive.handle import Measures, Projection
from pierra_dist.kernels.sdp.lift import Lift
from pierra_dist.support.arrays import Document

_BALANCE = 3.0
"""The steps were fewest when the dual point's relative error was about this many times the primal residual."""
_MOST_CHANGE, _LEAST_CHANGE = 3.0, 1.35
"""The limits on the factor of one change. A smaller one does not repay the restart of the acceleration."""
_NOISE = 4 * float(np.finfo(np.float32).eps)
"""In float32, rounding lowers the bound by about this × β × Y's trace × Y's largest eigenvalue."""
_DENSE_DIMENSION = 150
"""Up to this dimension of the face, finding all eigenvectors is cheaper than tracking even the narrowest basis."""
_DENSE_SHARE, _THIN_SHARE = 0.22, 0.08
"""The rank's share of the dimension above which the projection becomes dense, and below which it becomes thin."""
MOST_DENSE_ORDER = 2600
LEAST_RISK_SHARE = 0.05
"""The risk scale stays above this share of the allowed error. At that size, a risk is as good as none."""


@dataclass
class Tuning:
    projection: Projection
    due: int = 20
    """The step of the next change. Changes become rarer, so that the iteration converges."""
    idle_trace: float = 0.0
    """The part of the trace that a solution without risk was given at the start."""
    errors: list[tuple[float, float, float]] = field(default_factory=list)
    """For each look since the last change: the primal residual, the relative `Look.gain`, and the dual error."""

    @classmethod
    def first(cls, lift: Lift, may_be_dense: bool) -> Self:
        return cls("dense" if may_be_dense and lift.dimension <= _DENSE_DIMENSION else "thin")

    def next_penalty(self, lift: Lift, age: int, magnitude: float, allowed: float, may_be_dense: bool) -> float:
        """Balance the two errors: a larger penalty favours the primal point. `allowed` is the error to be reached.

        Rounding grows with the penalty and with `magnitude`, the trace times the largest eigenvalue.
        If it would hide the allowed error, the projection turns to float64.
        """
        residual, gain, dual = np.mean(self.errors, axis=0) + 1e-14
        primal = max(residual, abs(gain) / 2)
        self.errors, self.due = [], age + max(20, age // 5)
        wanted = lift.penalty * limited(math.sqrt(_BALANCE * primal / dual))
        most = allowed / (_NOISE * max(magnitude, 1e-9))
        is_noisy = wanted > 8 * most and max(primal, dual) < 0.01 if self.projection == "thin" else wanted > most
        if may_be_dense and is_noisy:
            self.projection = "precise"
        if self.projection == "precise":
            most *= 1e7
        elif self.projection == "thin":
            most *= 8
        return lift.penalty * limited(min(wanted, most) / lift.penalty) if wanted > most else wanted

    def follow_rank(self, lift: Lift, rank: int, may_be_dense: bool) -> None:
        if self.projection == "thin" and may_be_dense and rank > _DENSE_SHARE * lift.dimension:
            self.projection = "dense"
        elif self.projection == "dense" and lift.dimension > _DENSE_DIMENSION and rank < _THIN_SHARE * lift.dimension:
            self.projection = "thin"

    def document(self) -> Document:
        return asdict(self)


def risk_stretch(measures: Measures, share: float) -> float:
    """The factor by which to change the risk scale, so that it follows the primal point's risk.

    `share` is the present scale divided by the bound. Where the relaxation hedges all risk, the risk falls only slowly
    towards 0, so a small scale is lowered faster. It is not lowered if the point is diverging, which that would hasten.
    """
    if measures.residual > 0.1 or (measures.dispersion > 5 and measures.zeta < 1):
        return 1.0
    return limited(measures.zeta**4 if share < 0.02 and measures.zeta < 1 else measures.zeta)


def limited(factor: float) -> float:
    """The factor of a change within its limits, or 1 if the change is too small."""
    factor = min(max(factor, 1 / _MOST_CHANGE), _MOST_CHANGE)
    return 1.0 if 1 / _LEAST_CHANGE < factor < _LEAST_CHANGE else factor
