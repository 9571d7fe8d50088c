"""The splitting on tiles, with what a long run needs: acceleration, a change of scale, and a measure of its errors."""

from dataclasses import dataclass, replace

import numpy as np

from pierra_dist.kernels.sdp.adaptive.acceleration import Anderson
from pierra_dist.kernels.sdp.clashes import Clashes
from pierra_dist.kernels.sdp.lift import Lift, outer_border, set_border
from pierra_dist.kernels.sdp.splitting import ITERATE, Reading, Splitting
from pierra_dist.kernels.sdp.steering import Steering
from pierra_dist.parallel.crew import Member
from pierra_dist.parallel.tiles import Layout
from pierra_dist.support.arrays import Matrix, Vector

_PERIOD, _PHASE = 10, 2
"""The iterate is extrapolated after the steps 2, 12, 22 and so on, so that it has settled when it is looked at."""


def acceleration_depth(order: int) -> int:
    """How many differences the acceleration remembers. Each takes the memory of two iterates."""
    return 8 if order < 3000 else 3


@dataclass(frozen=True, eq=False)
class Terms:
    """One member's terms of the sums that measure R, and its own rows of R's border."""

    cost: float
    """C•R/β."""
    slackness: float
    """(C − N)•R/β, which is 0 at the solution."""
    violation: float
    """The sum of the squares of the unscaled entries that break a constraint, leaving out the border."""
    size: float
    """The same sum over all entries."""
    border: Matrix


class AdaptiveSplitting(Splitting):
    def __init__(self, lift: Lift, clashes: Clashes, layout: Layout, member: Member) -> None:
        super().__init__(lift, clashes, layout, member)
        # The tiles hold a copy of the border, so the border itself does not count.
        counts = [1.0 if tile.on_diagonal else 2.0 for tile in self.share.tiles]
        self._anderson = Anderson(acceleration_depth(lift.order), [*counts, 0.0])

    def advance(self, member: Member, age: int, steps: int, steering: Steering | None = None) -> Reading:
        taken = 0
        while True:
            wanted = min(steps - taken, _PERIOD - (age + taken - _PHASE) % _PERIOD)
            reading = super().advance(member, age + taken, wanted, steering)
            taken += reading.steps
            if reading.steps and (age + taken) % _PERIOD == _PHASE:
                border = self.thin.border.copy()
                if self._extrapolate(member, border):
                    self.retrack(member, border)
            if taken == steps or reading.steps < wanted:
                return replace(reading, steps=taken)

    def measure(self, member: Member) -> Terms:
        weights, sums = np.append([0, 0], self.lift.scales[2:] ** -2.0), np.zeros(4)
        root, border = self.share.gather(member, self.factor(member), self._borders()[1])
        for (tile, zeros, cone), cost in zip(self._cones(member, root), map(self._cost, self.share.tiles), strict=True):
            dual = self.matrices[ITERATE][tile.place] - 2 * cone + cost
            dual *= zeros | (dual > 0)
            set_border(dual, tile, border[tile.near_rows])
            squares = np.square(cone)
            broken = squares * (zeros | (cone < 0))
            terms = [np.einsum("ij,ij", matrix, cone, dtype=np.float64) for matrix in (cost, cost - dual)]
            terms += [weights[tile.rows] @ matrix @ weights[tile.columns] for matrix in (broken, squares)]
            sums += np.multiply(terms, 1 if tile.on_diagonal else 2)
        primal, slackness, violation, size = sums.tolist()
        return Terms(primal, slackness, violation, size, self._borders()[0])

    def factor(self, member: Member) -> Matrix:
        """This member's own rows of U, where R = UU'."""
        return self.thin.root(self.thin.basis)

    def adopt(self, member: Member, lift: Lift) -> None:
        """Go on under a lift that differs in its reserve alone."""
        self.lift = lift
        self._anderson.restart()

    def rescale(self, member: Member, lift: Lift) -> None:
        """Carry R and the dual slack β(R − W) over to another penalty and risk scale. The cost must be loaded again.

        Multiplying the risk scale by t turns Y into DYD, where D² = diag(1/t, t, …, t). The face and P stay as is.
        """
        stretch, ratio = lift.risk_scale / self.lift.risk_scale, self.lift.penalty / lift.penalty
        weights: Vector = np.append(1 / stretch, np.full(lift.order - 1, stretch))[:, None] ** 0.5
        factors, cone = outer_border(weights[self.share.own], weights[:2]), self._borders()[0]
        border = cone * factors - (cone - self.thin.border) * (ratio / factors)
        root, near_border = self.share.gather(member, self.factor(member), border)
        for tile, _, cone in self._cones(member, root):
            entries = self.matrices[ITERATE][tile.place]
            entries[:] = cone * stretch - (cone - entries) * (ratio / stretch)
            set_border(entries, tile, near_border[tile.near_rows])
        self.adopt(member, lift)
        self._cost_border = lift.in_steps(lift.cost_border)
        self.retrack(member, border)
        if stretch != 1:  # The eigenvectors have moved too.
            self.retrack(member, border)

    def _extrapolate(self, member: Member, border: Matrix) -> bool:
        iterate = self.matrices[ITERATE]
        return self._anderson.extrapolate(member, [*(iterate[tile.place] for tile in self.share.tiles), border])
