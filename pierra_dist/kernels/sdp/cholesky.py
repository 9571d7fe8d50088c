"""Prove C − N + δI positive semidefinite on the face, by a Cholesky factorisation in float64 that the crew shares.

With S = C − N, the matrix that is factorised is M = S − ΛB − B'Λ' + δI. On the face it equals S + δI whatever Λ is.
We choose Λ = (S − ρI/2)·B'(BB')⁻¹ with ρ > ‖S‖, which makes M = ΠSΠ + (I − Π)(ρI − S)(I − Π) + δI. Only the lower
triangle enters the factorisation. docs/certificates.md derives the bounds on the rounding errors.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from pierra_dist.kernels.sdp.face import Columns
from pierra_dist.kernels.sdp.lift import Lift, set_border
from pierra_dist.kernels.sdp.splitting import COST, DUAL, Splitting
from pierra_dist.parallel.crew import Member
from pierra_dist.parallel.panels import LARGEST_ENTRY
from pierra_dist.parallel.tiles import Layout, Tiled, length
from pierra_dist.support.arrays import EPS, Matrix, spans

_STRIP = 64


@dataclass(frozen=True, eq=False)
class ProvedDual:
    shift: float
    """The δ that is proved, with the margin for all rounding."""
    border: Matrix
    """The border of N, read from the very numbers that were factorised."""


def prove(shifts: list[float], inner_terms: int, member: Member) -> ProvedDual | None:
    """Prove the current dual point under the first of `shifts` that is large enough. Its tiles then stay as DUAL.

    `inner_terms` is how many products were summed for one entry of Σ.
    """
    state: Splitting = member.held
    lift, layout, proved = state.lift, state.share.layout, None
    columns = [Columns.of(lift.face, block) for block in layout.blocks]
    try:
        dual = state.form_dual(member)
        for shift in shifts:
            matrix, squares = _slack(member, state)
            slack, cost, rounded = member.decide([squares], np.sqrt)
            if not (math.isfinite(slack) and rounded < LARGEST_ENTRY / 2):  # An entry of C/β may have been clipped.
                break
            multipliers = _remove_equations(member, state, matrix, columns, 1.5 * slack)
            trace = 0.0
            for (i, j), entries in matrix.items():
                if i == j:
                    entries[np.diag_indices_from(entries)] += shift
                    trace += float(np.trace(entries))
            failed = _Cholesky(member, layout, matrix).fails()
            sums = member.decide([int(failed), trace, multipliers, _border(state, dual)], lambda *sums: sums)
            if not sums[0]:
                storage = np.finfo(lift.cost_type)
                error = lift.penalty * (float(storage.eps) * rounded + lift.order * float(storage.tiny))
                error += _rounding(lift, inner_terms, slack, cost, math.sqrt(sums[2]), sums[1], shift)
                proved = ProvedDual(float(shift + error), sums[3]) if math.isfinite(error) else None
                break
            del matrix
    finally:
        if proved is None:
            state.matrices.pop(DUAL, None)
    return proved


def _rounding(
    lift: Lift, inner_terms: int, slack: float, cost: float, multipliers: float, trace: float, shift: float
) -> float:
    """A bound on the effect of rounding in forming and factorising M, given the norms of S, C and Λ and M's trace.

    It is several times what the analysis needs, which leaves the checker room for rounding errors of its own.
    """
    equations = abs(lift.face.equations)
    terms = int(np.bincount(equations.indices, minlength=1).max()) + 12
    spread = math.sqrt(equations.sum(axis=0).max(initial=0) * equations.sum(axis=1).max(initial=0))
    formation = terms * (2 * cost + 2 * slack + 2 * multipliers * spread + shift)
    entries = (inner_terms + 4) * lift.cost_size
    return float(1e-9 * slack + 4 * EPS * ((lift.order + 2) * trace + formation + entries) + 1e-130)


def _slack(member: Member, state: Splitting) -> tuple[Tiled, Matrix]:
    """The tiles of S, and this member's terms of ‖S‖², of ‖C‖², and of ‖C/β‖² off the border."""
    lift, matrix, squares = state.lift, Tiled(), np.zeros(3)
    for tile in state.share.tiles:
        member.check()
        entries = state.matrices[COST][tile.place].astype(np.float64)
        set_border(entries, tile, np.zeros((len(entries), 3)))
        rounded = np.vdot(entries, entries)
        entries *= lift.penalty
        set_border(entries, tile, lift.cost_border[tile.rows])
        cost = np.vdot(entries, entries)
        entries -= state.matrices[DUAL][tile.place]
        # A tile on the diagonal counts twice too, so that the sums hold whatever lies above the diagonal.
        squares += 2 * np.array([np.vdot(entries, entries), cost, rounded])
        matrix[tile.place] = entries
    return matrix, squares


def _border(state: Splitting, dual: Tiled) -> Matrix:
    """The entries of N's border that this member holds on and below the diagonal, and zeros elsewhere."""
    border = np.zeros((state.lift.order, 3))
    for tile in state.share.tiles:
        first_columns = slice(tile.columns.start, min(tile.columns.stop, 2))
        if length(first_columns) > 0:
            border[tile.rows, first_columns] = dual[tile.place][:, : length(first_columns)]
        if tile.on_diagonal:
            border[tile.rows, 2] = dual[tile.place].diagonal()
    return border


def _remove_equations(member: Member, state: Splitting, matrix: Tiled, columns: list[Columns], rho: float) -> float:
    """Subtract ΛB + B'Λ' from the tiles, and return this member's term of ‖Λ‖².

    Λ is never whole. In each round, every member solves for one block of its rows, and hands out what the tiles need.
    """
    lift, holders, squares = state.lift, state.share.layout.holders, 0.0
    numbers = range(len(columns))

    def facing(entries: Matrix, other: int, block: int) -> Matrix:
        """A tile, turned so that it has the rows `other` and the columns `block`."""
        return entries if other >= block else entries.T

    def term(other: int, block: int) -> Matrix:
        """What the rows `other` give to B(S − ρI/2) in the columns `block`."""
        tile = tiles[max(other, block), min(other, block)]
        entries = np.multiply(state.matrices[COST][tile.place], lift.penalty, dtype=np.float64)
        set_border(entries, tile, lift.cost_border[tile.rows])
        entries -= state.matrices[DUAL][tile.place]
        if tile.on_diagonal:
            entries[np.diag_indices_from(entries)] -= rho / 2
        return np.asarray(columns[other].matrix @ facing(entries, other, block))

    tiles = {tile.place: tile for tile in state.share.tiles}
    for batch in spans(len(numbers), member.size):
        member.check()
        blocks = dict(enumerate(numbers[batch]))
        held = {rank: np.flatnonzero(holders[block] == member.rank).tolist() for rank, block in blocks.items()}
        outgoing = {rank: {other: term(other, blocks[rank]) for other in held[rank]} for rank in blocks if held[rank]}
        senders = np.unique(holders[blocks[member.rank]]).tolist() if member.rank in blocks else []
        terms, answers = member.exchange(outgoing, senders), {}
        if terms:
            right = np.zeros((lift.face.equations.shape[0], length(state.share.layout.blocks[blocks[member.rank]])))
            for received in terms.values():
                for other, entries in received.items():
                    right[columns[other].touched] += entries
            solution = lift.face.solve(right)
            squares += float(np.vdot(solution, solution))
            answers = {rank: {other: solution[columns[other].touched] for other in terms[rank]} for rank in terms}
        for rank, received in member.exchange(answers, outgoing).items():
            for other, multipliers in received.items():
                block, product = blocks[rank], columns[other].transposed @ multipliers
                target = facing(matrix[max(other, block), min(other, block)], other, block)
                target -= product + product.T if other == block else product
    return squares


class _Cholesky:
    """A factorisation by block columns, in place. A tile that could not be factorised travels on as None."""

    def __init__(self, member: Member, layout: Layout, matrix: Tiled) -> None:
        self._member, self._holders, self._matrix = member, layout.holders, matrix
        self._failed = False

    def fails(self) -> bool:
        """Factorise, and return whether this member has met a failure.

        Each column is sent off before the rest of the update is done, so that the other members need not wait.
        """
        self._finish_column(0)
        for column in range(len(self._holders) - 1):
            later = sorted((j, i) for i, j in self._matrix if j > column)
            factors: dict[int, Matrix | None] = {}
            self._update([(i, j) for j, i in later if j == column + 1], column, factors)
            self._finish_column(column + 1)
            self._update([(i, j) for j, i in later if j > column + 1], column, factors)
        return self._failed

    def _finish_column(self, column: int) -> None:
        member, holders, pivot = self._member, self._holders, None
        if holders[column, column] == member.rank:
            if not self._failed:
                # LAPACK sees the transposes, so its upper triangle is our lower one.
                pivot, failure = lapack.dpotrf(self._matrix.pop((column, column)).T, overwrite_a=True, clean=False)
                self._failed = bool(failure) or not np.isfinite(pivot.diagonal()).all()
            for rank in np.unique(holders[column + 1 :, column]).tolist():
                member.send(rank, (column, column), None if self._failed else pivot)
        rows = [row for row in range(column + 1, len(holders)) if holders[row, column] == member.rank]
        pivot = self._receive(column, column) if rows else None
        for row in rows:
            member.check()
            tile = self._matrix.pop((row, column))
            factor = None if self._failed or pivot is None else _divided(tile, pivot)
            for rank in np.unique(holders[row, column + 1 :]).tolist():
                member.send(rank, (row, column), factor)

    def _update(self, places: list[tuple[int, int]], column: int, factors: dict[int, Any]) -> None:
        for place in places:
            self._member.check()
            for row in place:
                if row not in factors:
                    factors[row] = self._receive(row, column)
            if not self._failed:
                self._matrix[place] -= factors[place[0]] @ factors[place[1]].T

    def _receive(self, row: int, column: int) -> Any:
        factor = self._member.receive(int(self._holders[row, column]), (row, column))
        self._failed |= factor is None
        return factor


def _divided(tile: Matrix, upper: Matrix) -> Matrix:
    """tile·upper⁻¹ in place, by substitution. SciPy's routine holds the GIL, so it gets only thin strips."""
    for strip in spans(len(upper), _STRIP):
        rest = tile[:, strip] - tile[:, : strip.start] @ upper[: strip.start, strip]
        tile[:, strip] = blas.dtrsm(1.0, upper[strip, strip], rest.T, trans_a=True, overwrite_b=True).T
    return tile
