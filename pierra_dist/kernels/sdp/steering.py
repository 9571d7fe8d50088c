"""Two changes to the steps that bring a useful certificate much sooner. Both move the fixed point, so they must fade.

The certificate holds for any dual point, so no bound depends on them.
"""

from dataclasses import dataclass, field

import numpy as np

from pierra_dist.support.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Steering:
    """The default leaves the steps as they are."""

    reserves: tuple[float, float] = (0.0, 0.0)
    """The least values of N₀₀ and N₁₁.

    The shift δ costs δ‖u‖²/ζ, so an early dual point proves least for solutions of tiny risk, which do not exist. With
    these entries above 0 it proves more at small ζ, and hardly less at the ζ of the good solutions.
    """
    pull: float = 0.0
    """Each step adds pull·(uu' − R) to W, where u is `anchor`.

    R gathers mass while the dual point is still poor. If the relaxation is tight, R would then take hundreds of steps
    to drift back to the optimal solution, and δ stays large for as long as it drifts.
    """
    anchor: Vector = field(default_factory=lambda: np.zeros(0))

    def with_reserves(self, border: Matrix, rows: slice, penalty: float) -> Matrix:
        """Some rows of a border in the steps' units, with the reserves added to both copies of their entries."""
        if rows.start > 0 or not any(self.reserves):
            return border
        raised = border.copy()
        for row, reserve in enumerate(self.reserves):
            raised[row, [row, 2]] += reserve / penalty
        return raised
