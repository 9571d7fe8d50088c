"""Decide how strongly a run of the SDP is steered. kernels/sdp/steering.py explains the reserves and the pull."""

from dataclasses import dataclass, replace
from typing import Self

from pierra_dist.kernels.sdp.lift import Lift
from pierra_dist.kernels.sdp.steering import Steering
from pierra_dist.support.arrays import Vector

_HALF_LIFE = 50
"""In this many steps the steering fades by half, so that the run still converges to the relaxation's value."""
_RESERVE = 0.2
"""The reserve m, as a share of the gap at the start. It raises the bound at ζ by m(ζ − ζ̄)²/ζ, less a constant."""
_CENTRE = 0.8
"""ζ̄, as a share of a good solution's ζ. The relaxed solution has about that risk."""
_USUAL_GAP = 0.36
"""The gap, as a share of the risk, for which the usual β is best."""
_PULL = 0.04
_TIGHT = 0.3
"""A relaxation looks tight if, without the shift, less than this share of the estimated gap would remain."""


@dataclass(frozen=True, eq=False)
class Course:
    """The state of a run's steering. It takes effect only in `renewed`, so a resumed run takes the same steps."""

    gap: float = 0.0
    """The subproblem's gap at the start of the run. At 0 nothing is steered."""
    risk: float = 0.0
    """The risk of a good solution in the subproblem."""
    goal: Vector | None = None
    """The best solution as a point, if the subproblem holds it."""
    looks_tight: bool = False
    pulls: bool = False
    strength: float = 1.0

    @property
    def has_goal(self) -> bool:
        return self.goal is not None

    def stiffness(self, risk_scale: float) -> float:
        """The factor on β. Under a wide gap the dual point has far to go, and a larger β moves it faster."""
        return min(max(self.gap / (_USUAL_GAP * risk_scale), 0.63), 1.22) ** 2 if self.gap else 1.0

    def after_look(self, cost: float, promised: float, unshifted: float) -> Self:
        return replace(self, looks_tight=bool(cost - unshifted < _TIGHT * (cost - promised)))

    def renewed(self, age: int) -> Self:
        return replace(self, pulls=self.looks_tight, strength=0.5 ** (age / _HALF_LIFE))

    def steering(self, lift: Lift, may_be_riskless: bool) -> Steering:
        """The steering for the next steps.

        It has no reserves if the relaxation may hedge all risk, because no dual point has any then, and the steps would
        diverge.
        """
        zeta = self.risk / lift.risk_scale
        if not 0.5 <= zeta <= 2:
            return Steering()
        reserve = 0.0 if may_be_riskless else self.strength * min(_RESERVE * self.gap, 0.1 * lift.risk_scale)
        reserves = reserve / lift.scales[0] ** 2, reserve * (_CENTRE * zeta / lift.scales[1]) ** 2
        if self.goal is None or not self.pulls:
            return Steering(reserves)
        return Steering(reserves, _PULL * self.strength, lift.lifted(self.goal, zeta))
