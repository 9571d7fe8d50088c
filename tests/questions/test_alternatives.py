"""The k best routes, with and without a limit on their overlap."""

import copy
import math

import numpy as np
import pytest

from pierra_dist import CertificateError, Ellipsoid, InputError, Problem, Routes, Selection, grid_problem, solve, verify
from tests.questions.walks import key, town


def check_against_enumeration(place, count, overlap, **settings):
    result = solve(place.problem, alternatives=count, overlap=overlap, **settings)
    proved, eligible = verify(result).claims["alternatives"], place.costs()
    assert [key(route) for route in proved["routes"]] == [key(route) for route in result.alternatives]
    assert key(result.solution) == key(result.alternatives[0])
    for route in result.alternatives:
        least = min(eligible.values())
        assert route.cost == pytest.approx(eligible.pop(key(route)))
        assert route.lower_bound <= least * (1 + 1e-14)
        if result.status == "optimal":
            assert route.cost - route.lower_bound <= settings["gap"] * route.lower_bound + 1e-9
        if overlap is not None:
            allowed = overlap * math.fsum(place.mean[list(set(route.arcs))])
            shared = {other: math.fsum(place.mean[arc] for arc in other[0] if arc in route.arcs) for other in eligible}
            eligible = {other: cost for other, cost in eligible.items() if shared[other] <= allowed}
    assert result.exhausted == proved["complete"]
    assert not (result.exhausted and eligible)
    assert len(result.alternatives) == count or result.exhausted or result.status != "optimal"
    return result


@pytest.mark.parametrize("overlap", [None, 0.0, 0.5])
@pytest.mark.parametrize("turns", [False, True])
def test_the_alternatives_agree_with_enumeration(turns, overlap):
    places = [place for seed in range(9) if (place := town(seed, turns)).routes]
    results = [check_against_enumeration(place, 4, overlap, gap=1e-8) for place in places]
    assert {result.status for result in results} == {"optimal"}
    assert max(len(result.alternatives) for result in results) > (not turns)
    assert any(result.exhausted for result in results)


def test_a_wide_gap_still_lists_the_routes_in_order():
    for seed in range(0, 18, 3):
        costs = [route.cost for route in check_against_enumeration(town(seed), 5, None, gap=0.5).alternatives]
        assert costs == sorted(costs)


@pytest.mark.parametrize("overlap", [None, 0.4])
def test_a_stop_leaves_true_bounds_and_says_so(overlap):
    result = check_against_enumeration(town(0), 5, overlap, time_limit=0, gap=1e-8)
    assert (result.status, result.exhausted) == ("time_limit", False)


@pytest.fixture(scope="module")
def certificates():
    problem = grid_problem(4, 1, 1)
    return {overlap: solve(problem, alternatives=3, overlap=overlap).certificate for overlap in (None, 0.3)}


def raise_a_bound(claim):
    claim["routes"][2]["lower_bound"] *= 1.001


def skip_a_route(claim):
    del claim["routes"][1]


def repeat_a_route(claim):
    claim["routes"][2] = claim["routes"][1]


def claim_that_there_are_no_more(claim):
    claim["complete"] = True


def drop_the_proofs(claim):
    for node in claim["tree"]:
        node["proofs"] = []


def drop_a_branch(claim):
    claim["tree"].pop()


def move_the_proofs_to_the_root(claim):
    claim["tree"][0]["proofs"] = [proof for node in claim["tree"] for proof in node["proofs"]]


def change_the_limit(claim):
    claim["overlap"] = 0.1 if claim["overlap"] is None else 0.9


@pytest.mark.parametrize("overlap", [None, 0.3])
@pytest.mark.parametrize(
    "tamper",
    [
        raise_a_bound,
        skip_a_route,
        repeat_a_route,
        claim_that_there_are_no_more,
        drop_the_proofs,
        drop_a_branch,
        move_the_proofs_to_the_root,
        change_the_limit,
    ],
)
def test_a_false_claim_is_rejected(certificates, tamper, overlap):
    certificate = certificates[overlap] | {"alternatives": copy.deepcopy(certificates[overlap]["alternatives"])}
    tamper(certificate["alternatives"])
    with pytest.raises(CertificateError, match="at alternatives"):
        verify(certificate)


def test_the_only_route_from_a_node_to_itself_is_the_empty_one():
    result = solve(Problem(Routes("ab", "ba", "a", "a"), Ellipsoid([1, 1], [1, 1])), alternatives=2)
    assert ([route.route for route in result.alternatives], result.exhausted) == ([["a"]], True)
    assert verify(result).claims["alternatives"]["complete"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"alternatives": 0}, "alternatives must be a whole number of at least 1"),
        ({"alternatives": 2, "overlap": 50}, "the overlap must be a share"),
        ({"overlap": 0.5}, "say how many alternatives"),
        ({"alternatives": 2, "deadline": 900}, "cannot go with a deadline"),
        ({"alternatives": 2, "relaxation": "published"}, "does not bound the risk"),
    ],
)
def test_a_bad_question_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        solve(grid_problem(3), **keywords)


def test_only_routes_have_alternatives():
    with pytest.raises(InputError, match="only for routes"):
        solve(Problem(Selection(3, 2), Ellipsoid(np.ones(3), np.ones(3))), alternatives=2)
