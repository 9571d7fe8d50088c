"""The range in which the risk of a good solution lies. A dual point's bound depends on it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from pierra_dist.kernels.frank_wolfe.descent import frank_wolfe
from pierra_dist.kernels.frank_wolfe.tangent import nominal_tangent, tangent_at
from pierra_dist.model.objective import Objective
from pierra_dist.model.region import Region
from pierra_dist.support.arrays import Document

_FLOOR_SCALE = 3.0


@dataclass(frozen=True, eq=False)
class RiskLimits:
    floor: Document
    """The certificate's step that bounds μ'x + 3z."""
    ceiling: Document
    """The certificate's step that bounds μ'x."""
    hedged_bound: float
    nominal_bound: float

    @classmethod
    def of(cls, objective: Objective, region: Region, cutoff: float, stopped: Callable[[], object]) -> Self:
        def enough(lower: float, value: float, _: float) -> bool:
            floor = value - cutoff  # Only what the bound has above the cutoff limits the risk.
            return floor <= 0 or value - lower < max(0.01 * abs(value), 0.2 * floor) or bool(stopped())

        hedged = frank_wolfe(objective, region, enough, _FLOOR_SCALE)
        floor = tangent_at(objective, region, hedged.point, _FLOOR_SCALE, hedged.smoothing)
        ceiling = nominal_tangent(objective, region)
        return cls(floor.step.document(), ceiling.step.document(), floor.bound.value, ceiling.bound.value)

    def below(self, cutoff: float) -> tuple[float, float]:
        """A solution below the cutoff has μ'x + z ≤ cutoff, so the bounds on μ'x + 3z and on μ'x limit its z."""
        hedged, nominal = self.hedged_bound, self.nominal_bound
        margin = 1e-14 * (abs(cutoff) + abs(hedged) + abs(nominal))
        return max((hedged - cutoff - margin) / (_FLOOR_SCALE - 1), 0.0), max(cutoff - nominal + margin, 0.0)

    def evidence(self) -> Document:
        return {"risk_floor": self.floor, "risk_ceiling": self.ceiling}

    def document(self) -> Document:
        return self.evidence() | {"risk_bounds": [self.hedged_bound, self.nominal_bound]}

    @classmethod
    def read(cls, stored: Document) -> Self:
        return cls(stored["risk_floor"], stored["risk_ceiling"], *stored["risk_bounds"])
