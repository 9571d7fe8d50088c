"""Pierra's independent projections. P's constraints touch disjoint entries, so one pass over a row block does them all.

With R = UU' the projection of W on K, one Douglas-Rachford step is T = 2R − W − C/β, Y = T's projection on P, and
W += relaxation·(Y − R). At every step N = β(Y − T) is a dual point.
"""

from dataclasses import dataclass

import numpy as np

from pierra_dist.model.arrays import Indices, Matrix, Vector, spans
from pierra_dist.sdp.cone import Cone
from pierra_dist.sdp.lift import RELAXATION, Lift, set_border
from pierra_dist.sdp.sizes import SMALL_ORDER


@dataclass(frozen=True, eq=False)
class Block:
    """What never changes about a row block."""

    rows: slice
    cost: Matrix
    """C/β in float32."""
    conflicts: tuple[Indices, Indices]


def prepare_block(lift: Lift, rows: slice, cost: Matrix) -> Block:
    return Block(rows, lift.in_steps(cost), lift.conflicts_in(rows))


def first_iterate(lift: Lift, block: Block, anchor: Matrix, dual: Matrix | None, border: Matrix) -> Matrix:
    """W = uu' − (C − N)/β, which is a fixed point if u and N are optimal."""
    iterate = np.outer(anchor[block.rows], anchor)
    iterate -= block.cost
    if dual is not None:
        iterate += lift.in_steps(dual)
    set_border(iterate, block.rows, border)
    return iterate


def project(block: Block, iterate: Matrix, cone: Cone) -> Matrix:
    """The block's next iterate."""
    relaxation = np.float32(RELAXATION)
    result = _cone_rows(block, cone)
    held_at_zero = iterate[block.conflicts] - relaxation * result[block.conflicts]
    if iterate.shape[1] >= SMALL_ORDER:
        from pierra_dist.sdp.kernels import reflect_and_clip

        reflect_and_clip(result, iterate, block.cost, relaxation)
    else:
        for part in spans(len(result), 64):
            r, w = result[part], iterate[part]
            np.add(w, relaxation * np.maximum(r - w - block.cost[part], -r), out=r)
    result[block.conflicts] = held_at_zero
    set_border(result, block.rows, cone.next_border)
    return result


def dual_rows(lift: Lift, block: Block, iterate: Matrix, cone: Cone) -> Matrix:
    """N[rows]."""
    dual = _scaled_dual(block, iterate, cone)
    if not 1e-15 < lift.penalty < 1e15:
        dual = dual.astype(np.float64)
    dual *= lift.penalty
    return dual


def primal_terms(block: Block, iterate: Matrix, cone: Cone) -> Vector:
    """A block's shares of C•R/β, ‖N/β‖² and ‖Y − R‖². R is not quite in P, which may lower its cost by ‖N‖·‖Y − R‖."""
    dual, move = _scaled_dual(block, iterate, cone), (project(block, iterate, cone) - iterate) / RELAXATION
    pairs = (block.cost, _cone_rows(block, cone)), (dual, dual), (move, move)
    return np.array([np.einsum("ij,ij", *pair, dtype=np.float64) for pair in pairs])


def _scaled_dual(block: Block, iterate: Matrix, cone: Cone) -> Matrix:
    """N[rows]/β. Off the border it is at least 0 by construction, except where P holds the entry at 0."""
    dual = _cone_rows(block, cone)
    dual *= -2
    dual += iterate
    dual += block.cost
    free = dual[block.conflicts]
    np.maximum(dual, 0, out=dual)
    dual[block.conflicts] = free
    set_border(dual, block.rows, cone.dual_border)
    return dual


def _cone_rows(block: Block, cone: Cone) -> Matrix:
    positive = cone.vectors[:, : cone.rank]
    return np.asarray((positive[block.rows] * cone.values[: cone.rank]) @ positive.T)
