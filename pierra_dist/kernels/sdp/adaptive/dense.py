"""The splitting with an exact projection on the cone, for one member that holds the whole iterate as one tile.

Where the rank is a large share of the face's dimension, a thin basis costs more than all the eigenvectors do.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la

from pierra_dist.kernels.sdp.adaptive.tiled import AdaptiveSplitting
from pierra_dist.kernels.sdp.clashes import Clashes
from pierra_dist.kernels.sdp.lift import Lift, outer_border, set_border
from pierra_dist.kernels.sdp.splitting import COST, DUAL, ITERATE, RELAXATION, Reading, Thin
from pierra_dist.kernels.sdp.steering import Steering
from pierra_dist.parallel.crew import Member
from pierra_dist.parallel.tiles import Layout, Tile, Tiled
from pierra_dist.support.arrays import Mask, Matrix

_RELAXATION = 1.85
"""It is larger than the tiled splitting's, because an exact projection allows longer steps."""
_PERIOD, _PHASE = 5, 2
_SPARE = 40
"""This many eigenvectors are kept beyond the rank, so that the splitting on tiles can take over."""


class DenseSplitting(AdaptiveSplitting):
    def __init__(self, dtype: type, lift: Lift, clashes: Clashes, layout: Layout, member: Member) -> None:
        """`dtype` is the precision of the iterate and of its projection."""
        super().__init__(lift, clashes, layout, member)
        (self._tile,), equations = self.share.tiles, lift.face.equations.toarray()
        self._face: Matrix = np.array(la.qr(equations.T)[0][:, len(equations) :], dtype=dtype, order="C")
        """An orthonormal basis of the face."""
        self._held_at_zero = np.unpackbits(self._zeros[0], axis=1, count=lift.order).view(bool)
        self._free: Matrix = (~self._held_at_zero).astype(dtype)

    def start(self, member: Member, root: Matrix, dual_border: Matrix) -> None:
        iterate = self.matrices.get(ITERATE, {}).get((0, 0), 0) + root @ root.T - self.matrices[COST][0, 0]
        border = outer_border(root, root[:2]) + self.lift.in_steps(dual_border) - self._cost_border
        set_border(iterate, self._tile, border)
        self.matrices[ITERATE] = {(0, 0): iterate.astype(self._face.dtype)}
        self.retrack(member, border)

    def resume(self, member: Member, thin: Thin) -> None:
        set_border(self.matrices[ITERATE][0, 0], self._tile, thin.border)
        self.retrack(member, thin.border)

    def advance(self, member: Member, age: int, steps: int, steering: Steering | None = None) -> Reading:
        assert steering is None
        iterate, taken = self.matrices[ITERATE][0, 0], 0
        cost, move = self.matrices[COST][0, 0].astype(iterate.dtype, copy=False), np.empty_like(iterate)
        while taken < steps and not (taken and member.should_stop()):
            taken += 1
            border = self.thin.border + (self._borders()[2] - self.thin.border) * (_RELAXATION / RELAXATION)
            # W += relaxation·(Y − R), in passes that allocate nothing.
            np.multiply(self._cone, 2, out=move)
            move -= iterate
            move -= cost
            np.maximum(move, 0, out=move)
            move *= self._free
            move -= self._cone
            move *= _RELAXATION
            iterate += move
            set_border(iterate, self._tile, border)
            if (age + taken) % _PERIOD == _PHASE:
                self._extrapolate(member, border)
            self.retrack(member, border)
        cone, dual, _ = self._borders()
        point = np.clip(cone[:, 0] / (self.lift.scales[0] * self.lift.scales), 0, 1)
        return Reading(taken, point, dual * self.lift.penalty, self.measure_shift(member), self.thin.rank)

    def retrack(self, member: Member, border: Matrix) -> None:
        reduced = self._on_face(self.matrices[ITERATE][0, 0])
        values, axes = la.eigh(-reduced, driver="evd", overwrite_a=True, check_finite=False)
        width = min(int(np.count_nonzero(values < 0)) + _SPARE, len(values))
        basis = self._face @ axes[:, :width]
        self.thin = Thin(basis, basis[:2], -values[:width], width, border, 0.0)
        root = self.factor(member)
        self._cone: Matrix = root @ root.T

    def form_dual(self, member: Member) -> Tiled:
        self.matrices[DUAL] = {(0, 0): np.multiply(next(self._duals(member))[2], self.lift.penalty, dtype=np.float64)}
        return self.matrices[DUAL]

    def measure_shift(self, member: Member) -> float:
        slack = self._on_face(self._cost(self._tile) - next(self._duals(member))[2])
        return max(-float(la.eigvalsh(slack, subset_by_index=(0, 0), check_finite=False)[0]), 0) * self.lift.penalty

    def _on_face(self, matrix: Matrix) -> Matrix:
        reduced: Matrix = self._face.T @ (matrix.astype(self._face.dtype, copy=False) @ self._face)
        if not np.isfinite(reduced.sum()):
            raise FloatingPointError("the iterate has overflowed")
        return reduced

    def _cones(self, member: Member, root: Matrix) -> Iterator[tuple[Tile, Mask, Matrix]]:
        yield self._tile, self._held_at_zero, self._cone
