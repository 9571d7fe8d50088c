"""The caller's side of the adaptive splitting."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from pierra_dist.kernels.sdp.adaptive.dense import DenseSplitting
from pierra_dist.kernels.sdp.adaptive.tiled import AdaptiveSplitting, acceleration_depth
from pierra_dist.kernels.sdp.clashes import Clashes
from pierra_dist.kernels.sdp.lift import Lift, outer_border
from pierra_dist.kernels.sdp.relaxation import Relaxation, Stopped
from pierra_dist.model.objective import Objective
from pierra_dist.parallel.crew import Crew, on_held
from pierra_dist.parallel.placement import bytes_needed
from pierra_dist.support.arrays import Matrix

Projection = Literal["thin", "dense", "precise"]
"""A thin basis on any crew, or all eigenvectors on a crew of one, in float32 or in float64."""


def adaptive_bytes(order: int, projection: Projection) -> int:
    """The memory of a crew, with the differences that the acceleration remembers."""
    remembered = (4 * acceleration_depth(order) + 12) * order**2
    return bytes_needed(order) + (remembered if projection == "thin" else 2 * remembered + 64 * order**2)


@dataclass(frozen=True)
class Measures:
    """How good the primal point R is. It lies in the cone and in the face, but not quite in P."""

    primal: float
    residual: float
    """Its distance from P, as docs/relaxations.md defines it."""
    slackness: float
    """(C − N)•R, which is 0 at the solution."""
    trace: float
    leading: float
    """About its largest eigenvalue."""
    zeta: float
    """Its risk in units of the risk scale."""
    dispersion: float
    """Z₀₀·Z₁₁, which is 1 for a single solution, and grows without limit where the least value is not attained."""


class AdaptiveRelaxation(Relaxation):
    def __init__(
        self, crew: Crew, lift: Lift, objective: Objective, projection: Projection, rows: int | None, stopped: Stopped
    ) -> None:
        self._iterate_type = np.float64 if projection == "precise" else np.float32
        dense = partial(DenseSplitting, self._iterate_type)
        splitting, rows = (AdaptiveSplitting, rows) if projection == "thin" else (dense, lift.order)
        super().__init__(crew, lift, Clashes(), objective, rows, stopped, splitting)

    def measure(self, stopped: Stopped) -> Measures:
        parts = self.crew.run("measure", on_held(AdaptiveSplitting.measure), stopped)
        lift, border = self.lift, np.vstack([part.border for part in parts])
        cost, slackness, violation, size = np.sum([(p.cost, p.slackness, p.violation, p.size) for p in parts], 0)
        first, second, diagonal = (border / outer_border(lift.scales[:, None], lift.scales[:2, None])).T
        z00, z11 = max(diagonal[0], 1e-9), max(diagonal[1], 1e-9)
        # Row 0 is divided by the root of Z₀₀ and the others by that of Z₁₁. A quadratic cost has no row 0.
        row_0 = 0.0 if lift.is_quadratic else 1 / (z00 * z11)
        link = (diagonal - second)[lift.binary]
        violation += 2 * _square(np.minimum(second[2:], 0)) + _square(link)
        violation = violation / z11**2 + 2 * row_0 * _square(np.minimum(first[2:], 0))
        size = (size + 2 * _square(second[2:])) / z11**2 + 1 + row_0 * (2 * _square(first[1:]) + z00 * z11)
        residual = max(abs(first[1] - 1), math.sqrt(violation) / (1 + math.sqrt(size)))
        figures = lift.penalty * cost, residual, lift.penalty * slackness, border[:, 2].sum()
        leading = _square(border[:, 1]) / max(border[1, 2], 1e-9)
        return Measures(*map(float, (*figures, leading, math.sqrt(z00 / z11), z00 * z11)))

    def factor(self, stopped: Stopped = bool) -> Matrix:
        return np.vstack(self.crew.run("read", on_held(AdaptiveSplitting.factor), stopped), dtype=np.float64)

    def change(self, lift: Lift, objective: Objective, stopped: Stopped) -> None:
        """Go on from the same primal and dual point under another penalty, risk scale or reserve."""
        is_rescaled = (lift.penalty, lift.risk_scale) != (self.lift.penalty, self.lift.risk_scale)
        change = AdaptiveSplitting.rescale if is_rescaled else AdaptiveSplitting.adopt
        self.crew.run("rescale", on_held(change, lift), stopped)
        self.lift = lift
        if is_rescaled:
            self._load_cost(objective, stopped)


def _square(vector: Matrix) -> float:
    return float(vector @ vector)
