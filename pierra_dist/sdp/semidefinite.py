"""Prove C − N + δI positive semidefinite on the face, by a Cholesky factorisation in float64 over row blocks.

The matrix factorised is M = X − ΛB − B'Λ' + δI, with X = C − N. It equals X + δI on the face whatever Λ is, and Λ is
chosen to make M = ΠXΠ + ρ(I − Π) + δI. Only X's lower triangle enters M. docs/certificates.md has the error bounds.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from pierra_dist.model.arrays import EPS, Indices, Matrix, spans
from pierra_dist.sdp.blocks import Executor, Handle
from pierra_dist.sdp.lift import Lift

_STRIP = 128


@dataclass(frozen=True, eq=False)
class _Panel:
    """A row block of M's Cholesky factor in the making."""

    rows: slice
    multipliers: Matrix
    """Λ[rows]."""
    tiles: tuple[Matrix, ...] = ()
    """The factor's tiles so far, from the left."""
    trace: float = 0.0
    """Of M's diagonal tile, once that is factorised."""


class SlackMatrix:
    """X = C − N in row blocks, ready to be tested under several shifts."""

    def __init__(
        self, executor: Executor, lift: Handle, rows: list[slice], costs: list[Handle], duals: list[Handle]
    ) -> None:
        task, blocks = executor.task, range(len(rows))
        self._executor, self._lift, self._costs, self._duals = executor, lift, costs, duals
        halves = [task("certify_reduce", _reduce, lift, costs[i], duals[i], block=i) for i in blocks]
        shares = [task("certify_reduce", _share, lift, rows[i], halves[i], block=i) for i in blocks]
        corner = task("certify_reduce", _corner, lift, shares, block=0)
        self._panels = [task("certify_reduce", _first_panel, lift, rows[i], halves[i], corner, block=i) for i in blocks]
        self._sizes = [task("certify_reduce", _sizes, halves[i], self._panels[i], block=i) for i in blocks]

    def proved_shift(self, lift: Lift, shift: float, inner_terms: int) -> float | None:
        """A δ just above `shift` that is proved, or None if the factorisation fails."""
        task, panels, traces = self._executor.task, list(self._panels), []
        for j in range(len(panels)):
            own = self._lift, self._costs[j], self._duals[j], panels[j]
            pivot = task("certify_cholesky", _factorise, *own, shift, block=j)
            traces.append(task("certify_cholesky", _trace, pivot, block=j))
            for i in range(j + 1, len(panels)):
                own = self._lift, self._costs[i], self._duals[i], panels[i]
                panels[i] = task("certify_cholesky", _eliminate, *own, pivot, block=i)
        del panels, pivot, own  # a handle that is alive at the fetch stays in its worker's memory
        values = self._executor.fetch(*traces, *self._sizes)
        trace = sum(values[: len(traces)])
        slack, cost, multipliers = np.sqrt(sum(values[len(traces) :]))
        equations = abs(lift.face.equations)
        terms = int(np.bincount(equations.indices, minlength=1).max()) + 12
        spread = math.sqrt(equations.sum(axis=0).max(initial=0) * equations.sum(axis=1).max(initial=0))
        formation = terms * (2 * cost + 2 * slack + 2 * multipliers * spread + shift)
        entries = (inner_terms + 4) * lift.cost_border()[2].sum()
        proved = shift + 1e-9 * slack + 4 * EPS * ((lift.order + 2) * trace + formation + entries) + 1e-130
        return float(proved) if math.isfinite(proved) else None


def _reduce(lift: Lift, cost: Matrix, dual: Matrix) -> tuple[Matrix, Matrix]:
    """A block's rows of V = XB'(BB')⁻¹, and its shares of ‖X‖² and ‖C‖²."""
    half, squares = np.empty((len(cost), lift.face.equations.shape[0])), np.zeros(2)
    for strip in spans(len(cost), _STRIP):
        slack = cost[strip] - dual[strip]
        half[strip] = lift.face.multipliers(np.ascontiguousarray(slack.T)).T
        squares += np.vdot(slack, slack), np.vdot(cost[strip], cost[strip])
    return half, squares


def _share(lift: Lift, rows: slice, half: tuple[Matrix, Matrix]) -> tuple[Indices, Matrix, float]:
    """A block's share of BV, in the rows that it touches: all shares meet on one worker."""
    columns = lift.face.equations[:, rows]
    touched = np.flatnonzero(np.diff(columns.indptr))
    return touched, columns[touched] @ half[0], half[1][0]


def _corner(lift: Lift, shares: list[tuple[Indices, Matrix, float]]) -> Matrix:
    """H = (BB')⁻¹(BV + ρI). Off the face, ρ keeps errors in Λ from mattering to first order."""
    total = np.zeros((lift.face.equations.shape[0],) * 2)
    for touched, share, _ in shares:
        total[touched] += share
    total[np.diag_indices_from(total)] += math.sqrt(sum(square for *_, square in shares) / lift.order)
    return np.ascontiguousarray(lift.face.solve(total))


def _first_panel(lift: Lift, rows: slice, half: tuple[Matrix, Matrix], corner: Matrix) -> _Panel:
    return _Panel(rows, half[0] - (lift.face.equations[:, rows].T / 2) @ corner)


def _sizes(half: tuple[Matrix, Matrix], panel: _Panel) -> Matrix:
    return np.append(half[1], np.vdot(panel.multipliers, panel.multipliers))


def _tile(lift: Lift, cost: Matrix, dual: Matrix, panel: _Panel, other: _Panel) -> Matrix:
    """X − ΛB − B'Λ' in the rows of `panel` and the columns of `other`. On the diagonal, only its lower triangle."""
    transposed = lift.face.equations.T.tocsr()
    tile = transposed[panel.rows] @ np.ascontiguousarray(other.multipliers.T)
    mirror = tile if other is panel else transposed[other.rows] @ np.ascontiguousarray(panel.multipliers.T)
    for strip in spans(len(tile), _STRIP):
        width = strip.stop if other is panel else tile.shape[1]
        columns = slice(other.rows.start, other.rows.start + width)
        both = tile[strip, :width] + mirror[:width, strip].T
        np.subtract(cost[strip, columns] - dual[strip, columns], both, out=tile[strip, :width])
    return np.asarray(tile)


def _factorise(lift: Lift, cost: Matrix, dual: Matrix, panel: _Panel | None, shift: float) -> _Panel | None:
    if panel is None:
        return None
    tile = _tile(lift, cost, dual, panel, panel)
    tile[np.diag_indices_from(tile)] += shift
    trace = float(np.trace(tile))
    # LAPACK sees the transposes, in place: its upper triangle is our lower one.
    upper = tile.T
    for done in panel.tiles:
        upper = la.blas.dsyrk(-1.0, done.T, 1.0, upper, trans=1, overwrite_c=True)
    upper, failed = la.lapack.dpotrf(upper, overwrite_a=True, clean=False)
    if failed or not np.isfinite(upper.diagonal()).all():
        return None
    return _Panel(panel.rows, panel.multipliers, (*panel.tiles, upper.T), trace)


def _eliminate(lift: Lift, cost: Matrix, dual: Matrix, panel: _Panel | None, pivot: _Panel | None) -> _Panel | None:
    if panel is None or pivot is None:
        return None
    flipped = _tile(lift, cost, dual, panel, pivot).T
    for mine, theirs in zip(panel.tiles, pivot.tiles, strict=False):
        flipped = la.blas.dgemm(-1.0, theirs.T, mine.T, 1.0, flipped, trans_a=True, overwrite_c=True)
    flipped = la.blas.dtrsm(1.0, pivot.tiles[-1].T, flipped, trans_a=True, overwrite_b=True)
    return _Panel(panel.rows, panel.multipliers, (*panel.tiles, flipped.T))


def _trace(pivot: _Panel | None) -> float:
    return math.inf if pivot is None else pivot.trace
