"""The projection on the cone K: the positive part of ΠWΠ, held as a thin basis X and its Ritz values.

A small face keeps a whole basis, and the projection is then exact. `tracking` moves the basis from step to step.
"""

from dataclasses import dataclass

import numpy as np

from pierra_dist.model.arrays import Matrix, Vector
from pierra_dist.sdp.lift import RELAXATION, Lift, outer_border

WHOLE_DIMENSION = 48
_FIRST_WIDTH = 3  # times the root of the dimension: most of the rank appears in the first steps


@dataclass(frozen=True, eq=False)
class Cone:
    """The projection of one iterate W on K, with what follows from it on the border."""

    vectors: Matrix
    """X: orthonormal, in the face, float32."""
    values: Matrix
    """X'WX's diagonal, descending."""
    border: Matrix
    """W's."""
    next_border: Matrix
    """The next iterate's."""
    dual_border: Matrix
    """N/β's."""
    slack: Matrix
    """(C − N)/β of the step before, seen from that step's X. Its least eigenvalue estimates the certificate's shift."""
    lowest: float
    """The least Ritz value met so far."""

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.values > 0))


def cone_of(lift: Lift, vectors: Matrix, values: Matrix, border: Matrix, slack: Matrix, lowest: float) -> Cone:
    rank = np.count_nonzero(values > 0)
    cone = outer_border(vectors[:, :rank] * np.sqrt(values[:rank]))
    reflected = 2 * cone - border - lift.in_steps(lift.cost_border())
    projected = lift.project_border(reflected)
    next_border = border + RELAXATION * (projected - cone)
    return Cone(vectors, values, border, next_border, projected - reflected, slack, lowest)


def first_basis(lift: Lift, anchor: Vector, border: Matrix) -> Cone:
    """An orthonormal basis in the face that holds `anchor`, with random vectors beside it. Its values are unknown."""
    wanted = lift.dimension if lift.dimension <= WHOLE_DIMENSION else int(_FIRST_WIDTH * lift.dimension**0.5)
    noise = np.random.default_rng(0).standard_normal((lift.order, wanted + 3))
    vectors = lift.face.project(np.column_stack([anchor, noise / lift.order]))
    squares, axes = np.linalg.eigh(vectors.T @ vectors)
    kept = np.flatnonzero(squares > 1e-12 * squares[-1])[-wanted:]
    vectors = lift.face.project(vectors @ (axes[:, kept] / np.sqrt(squares[kept]))).astype(np.float32)
    return Cone(vectors, np.zeros(len(kept), np.float32), border, border, border, np.zeros((1, 1)), 0.0)


def realign(lift: Lift, cone: Cone) -> Cone:
    """Undo the drift of X out of the face."""
    return cone_of(lift, lift.face.project(cone.vectors), cone.values, cone.border, cone.slack, cone.lowest)
