"""The trade-off between mean and risk: the solutions that are optimal for some Ω in a range.

A solution's cost is a line in Ω, so the optimum is concave in Ω. If a solution is optimal at both ends of an
interval, it is therefore optimal all through it. So it is enough to solve at the corners of the lowest known lines,
until no corner yields a new line (Eisner and Severance, 1976).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.model.problem import Problem, under_omega
from pierra_dist.model.result import Record, Result
from pierra_dist.questions.rounds import Rounds, proof_of
from pierra_dist.support.arrays import EPS, NEGLIGIBLE

_TIE = 1e-12
"""Costs that differ by less than this share count as equal, so that rounding makes no corners."""


@dataclass(frozen=True)
class _Piece:
    """The solution of `found` has the lowest known line from `start` to `end`."""

    found: Result
    start: float
    end: float


def require_range(frontier: Any) -> tuple[float, float]:
    ends = list(frontier) if isinstance(frontier, Sequence | np.ndarray) else []
    if len(ends) != 2 or not all(isinstance(end, Real) for end in ends) or not 0 <= ends[0] < ends[1] <= 1e12:
        raise InputError(f"the frontier needs two values of omega with 0 ≤ low < high ≤ 1e12, not {frontier!r}")
    return float(ends[0]), float(ends[1])


def with_frontier(result: Result, problem: Problem, omegas: tuple[float, float], rounds: Rounds) -> Result:
    """Adds `frontier`. For each Ω in a piece's range, no solution is cheaper than its own by over `absolute_gap`."""
    low, high = omegas
    solved = {result.omega: result}
    while True:
        pieces = _lowest_lines(list(solved.values()), low, high)
        corners = {low: pieces[0], high: pieces[-1]} | {piece.start: piece for piece in pieces}
        omega = next((omega for omega in corners if omega not in solved), None)
        # Without a bound at the low end, nothing could be said about the range.
        if omega is None or (omega != low and rounds.must_stop()):
            break
        solved[omega] = rounds.aside("the frontier", under_omega(problem, omega), corners[omega].found.solution)

    proofs = [solved[omega] for omega in sorted(corners if corners.keys() <= solved.keys() else solved)]
    terms = problem.uncertainty.covariance.inner_terms + len(problem.feasible.cost_index)
    spans = [{"omega_from": piece.start, "omega_to": piece.end} for piece in pieces]
    rows = []
    for piece, span in zip(pieces, spans, strict=True):
        span["absolute_gap"] = _gap(piece, proofs, terms)
        rows.append(Record(piece.found.solution, omega=result.omega, cost=_cost(piece.found, result.omega), **span))
    for trusted in (found for found in solved.values() if found.proof != "checked"):
        return rounds.extended(replace(result, proof=trusted.proof, certificate=None), {}, frontier=rows)
    claim = {
        "pieces": [
            span | {"solution": proof_of(piece.found)["solution"]} for piece, span in zip(pieces, spans, strict=True)
        ],
        "proofs": [proof_of(proof) | {"omega": proof.omega} for proof in proofs],
    }
    return rounds.extended(result, {"frontier": claim}, frontier=rows)


def _lowest_lines(known: list[Result], low: float, high: float) -> list[_Piece]:
    pieces: list[_Piece] = []
    start, line = low, _lowest_at(known, low)
    while safer := [other for other in known if other.std < line.std and _is_below(other, line, high)]:
        end = max(start, min((other.mean - line.mean) / (line.std - other.std) for other in safer))
        pieces.append(_Piece(line, start, end))
        start, line = end, _lowest_at(safer, end)
    return [piece for piece in (*pieces, _Piece(line, start, high)) if piece.start < piece.end]


def _lowest_at(known: list[Result], omega: float) -> Result:
    """Of lines that tie at this Ω, the flattest stays lowest beyond it."""
    lowest = min(known, key=lambda line: _cost(line, omega))
    return min((line for line in known if not _is_below(lowest, line, omega)), key=lambda line: line.std)


def _is_below(line: Result, other: Result, omega: float) -> bool:
    return bool(_cost(line, omega) < _cost(other, omega) - _TIE * (abs(other.mean) + omega * other.std))


def _cost(line: Result, omega: float) -> float:
    return float(line.mean + omega * line.std)


def _gap(piece: _Piece, proofs: list[Result], terms: int) -> float:
    """The most by which a piece can cost more than the optimum, anywhere in its range of Ω.

    The optimum is concave in Ω, so it lies above the chords between the bounds. It does not fall after the last one.
    """
    omegas, bounds = np.array([(proof.omega, proof.lower_bound) for proof in proofs]).T
    if not np.isfinite(bounds).all():
        return math.inf
    knots = np.clip([piece.start, piece.end, *omegas], piece.start, piece.end)
    gap = max(
        _cost(piece.found, omega) - bound for omega, bound in zip(knots, np.interp(knots, omegas, bounds), strict=True)
    )
    size = abs(piece.found.mean) + piece.end * piece.found.std
    return float(max(gap, 0) + 4 * EPS * ((terms + 8) * size + 8 * abs(bounds).max()) + NEGLIGIBLE)
