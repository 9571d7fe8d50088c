"""The trade-off between mean and risk."""

import copy
from itertools import combinations, pairwise

import numpy as np
import pytest

from pierra_dist import CertificateError, Ellipsoid, InputError, Oracle, Problem, Routes, Selection, solve, verify
from pierra_dist.report.text import report
from tests.questions.walks import key, town


def parallel(means, stds):
    return Problem(Routes("s" * len(means), "t" * len(means), "s", "t"), Ellipsoid(means, np.square(stds)))


def check_against_lines(result, lines, name):
    """Each piece is within its gap of every other line at both its ends, and so all through its range."""
    assert [piece.omega_to for piece in result.frontier[:-1]] == [piece.omega_from for piece in result.frontier[1:]]
    for piece, proved in zip(result.frontier, verify(result).claims["frontier"]["pieces"], strict=True):
        assert (piece.mean, piece.std) == pytest.approx(lines[name(piece)])
        assert (proved["omega_to"], proved["absolute_gap"]) == (piece.omega_to, piece.absolute_gap)
        for omega in (piece.omega_from, piece.omega_to):
            least = min(mean + omega * std for mean, std in lines.values())
            assert piece.mean + omega * piece.std - least <= piece.absolute_gap


@pytest.mark.parametrize("turns", [False, True])
def test_the_frontier_agrees_with_enumeration(turns):
    most = 0
    for place in (place for seed in range(16) if (place := town(seed, turns)).routes):
        result = solve(place.problem, frontier=(0, 20), gap=1e-9)
        check_against_lines(result, place.routes, key)
        assert result.status == "optimal"
        assert (result.frontier[0].omega_from, result.frontier[-1].omega_to) == (0, 20)
        assert max(piece.absolute_gap for piece in result.frontier) < 1e-6
        assert all(one.std > other.std for one, other in pairwise(result.frontier))
        most = max(most, len(result.frontier))
    assert most >= (2 if turns else 3)


def test_another_feasible_set_has_a_frontier_too():
    random = np.random.default_rng(0)
    mean, factor = random.uniform(0, 9, 7), random.normal(size=(7, 4))
    lines = {c: (mean[list(c)].sum(), np.linalg.norm(factor[list(c)].sum(axis=0))) for c in combinations(range(7), 3)}
    result = solve(Problem(Selection(7, 3), Ellipsoid.from_factor(mean, factor)), frontier=(0.1, 30))
    check_against_lines(result, lines, lambda piece: tuple(piece.chosen))
    assert len(result.frontier) > 2


def test_a_frontier_that_rests_on_an_oracle_says_so():
    cheapest = Oracle(2, lambda cost: np.arange(2) == cost.argmin())
    result = solve(Problem(cheapest, Ellipsoid([1, 3], [16, 4])), frontier=(0, 5))
    assert ([piece.omega_to for piece in result.frontier], result.proof, result.certificate) == ([1, 5], "oracle", None)


def test_a_route_that_only_ties_at_a_corner_or_is_never_best_gets_no_piece():
    result = solve(parallel([1, 1, 2, 3, 4.5, 7], [5, 4, 3, 2, 1.5, 0]), frontier=(0, 5))
    pieces = [(piece.arcs, piece.omega_from, piece.omega_to) for piece in result.frontier]
    assert pieces == [([1], 0, 1), ([3], 1, 2), ([5], 2, 5)]


def test_a_stop_leaves_true_gaps_and_says_so():
    result = solve(town(0).problem, frontier=(0.1, 20), time_limit=0)
    check_against_lines(result, town(0).routes, key)
    assert result.status == "time_limit"
    assert "The best route found for each omega" in report(result)
    assert "The best route for each omega" in report(solve(town(0).problem, frontier=(0.1, 20)))


def leave_out_a_piece(claim):
    del claim["pieces"][1]


def cover_a_piece_with_its_neighbour(claim):
    claim["pieces"][0]["omega_to"] = claim["pieces"].pop(1)["omega_to"]


def drop_a_proof(claim):
    del claim["proofs"][1]


def drop_the_first_proof(claim):
    del claim["proofs"][0]


def extend_the_range(claim):
    claim["pieces"][-1]["omega_to"] = 50.0


def use_a_proof_at_a_lower_omega(claim):
    claim["proofs"][1]["omega"] = 0.9


@pytest.mark.parametrize(
    "tamper",
    [
        leave_out_a_piece,
        cover_a_piece_with_its_neighbour,
        drop_a_proof,
        drop_the_first_proof,
        extend_the_range,
        use_a_proof_at_a_lower_omega,
    ],
)
def test_a_false_claim_is_rejected(tamper):
    certificate = copy.deepcopy(solve(parallel([1, 3, 5, 11], [4, 2, 1, 0]), frontier=(0, 5)).certificate)
    verify(certificate)
    tamper(certificate["frontier"])
    with pytest.raises(CertificateError, match="at frontier"):
        verify(certificate)


def test_a_very_weak_bound_does_not_overflow_into_a_strong_one():
    certificate = copy.deepcopy(solve(parallel([1, 100], [1, 1]), frontier=(1, 1.5)).certificate)
    certificate["frontier"]["proofs"][0]["lower_bound"] = -1.7e308
    dearer = {"solution": np.array([1]), "omega_from": 1.1, "omega_to": 1.4, "absolute_gap": 0.0}
    certificate["frontier"]["pieces"] = [dearer]
    with pytest.raises(CertificateError, match="absolute_gap"):
        verify(certificate)


@pytest.mark.parametrize("frontier", [(2, 1), (-1, 1), (0, float("inf")), 3, "03", (0, 1, 2)])
def test_a_bad_range_is_refused(frontier):
    with pytest.raises(InputError, match="two values of omega"):
        solve(parallel([1], [1]), frontier=frontier)
