"""The claim that some solutions are optimal, each over its own range of Ω.

The optimum is the least of lines in Ω that do not fall. So it lies above the chord between any two of its bounds,
and above the last bound from there on. The gap between a solution's line and those chords is largest at a corner.
The claim has `pieces`, and `proofs`, which are certificates without a problem at ascending values of `omega`.
"""

import math
from typing import Any

import numpy as np

from pierra_dist.checker.claims.variants import Checked
from pierra_dist.checker.fields import Fields
from pierra_dist.checker.rounding import FLOOR, Vector, gamma


def check_frontier(claim: Fields, checked: Checked) -> dict[str, Any]:
    proofs, pieces = claim.parts("proofs"), claim.parts("pieces")
    omegas = np.array([proof.number("omega", 0, 1e12) for proof in proofs])
    if not proofs or (np.diff(omegas) <= 0).any():
        claim.reject("proofs", "there must be one at least, and their values of omega must ascend")
    if not pieces:
        claim.reject("pieces", "there must be one at least")
    bounds = np.array([checked.variant(proof, {}, {"omega": proof["omega"]}) for proof in proofs])

    found: list[dict[str, Any]] = []
    for piece in pieces:
        start = piece.number("omega_from", omegas[0], 1e12)
        end = piece.number("omega_to", start, 1e12)
        if found and start != found[-1]["omega_to"]:
            piece.reject("omega_from", "each piece must start where the one before it ends")
        solution = checked.solution(piece)
        mean, std, _, _ = checked.costs.evaluate(solution)
        corners = np.clip([start, end, *omegas], start, end)
        operations = len(solution) + checked.costs.covariance.inner_terms + 8
        error = gamma(operations) * (abs(mean) + end * std) + gamma(12) * abs(bounds).max() + FLOOR * max(end, 1)
        gap = (mean + corners * std - _chords(corners, omegas, bounds)).max() + error
        if not ((claimed := piece.number("absolute_gap", 0, math.inf)) == math.inf or gap <= claimed):
            piece.reject("absolute_gap", f"{claimed:.17g} is claimed, but the bounds leave a gap of {gap:.17g}")
        figures = {"mean": mean, "std": std, "omega_from": start, "omega_to": end, "absolute_gap": claimed}
        found.append(checked.feasible.describe(solution) | figures)
    return {"pieces": found}


def _chords(corners: Vector, omegas: Vector, bounds: Vector) -> Vector:
    """The bound at each corner, as a weighted mean of its two neighbours. A slope, as in np.interp, could overflow."""
    left = np.searchsorted(omegas, corners, side="right") - 1
    right = np.minimum(left + 1, len(omegas) - 1)
    share = (corners - omegas[left]) / np.where(right > left, omegas[right] - omegas[left], np.inf)
    return np.asarray((1 - share) * bounds[left] + share * bounds[right])
