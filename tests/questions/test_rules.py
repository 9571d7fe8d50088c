"""Closed arcs, turn rules and no_through."""

import copy
import math

import numpy as np
import pytest

from pierra_dist import (
    CertificateError,
    Ellipsoid,
    InfeasibleError,
    InputError,
    PreparedNetwork,
    Problem,
    Routes,
    solve,
    verify,
)
from tests.questions.walks import key, town

# From S the left turn at X to T is the short way. The block X, A, B leads back to X.
TAILS, HEADS = ["S", "X", "X", "A", "B", "S"], ["X", "T", "A", "B", "X", "T"]
IDS = ["in", "left", "on", "round", "back", "ring"]
COSTS = Ellipsoid([1, 1, 1, 1, 1, 9], np.zeros(6))


def junction(**options):
    return Routes(TAILS, HEADS, "S", "T", arc_ids=IDS, **options)


@pytest.mark.parametrize("turns", [False, True])
def test_the_best_route_agrees_with_enumeration(turns):
    repeats = without_route = 0
    for seed in range(40):
        place = town(seed, turns)
        if not (costs := place.costs()):
            without_route += 1
            with pytest.raises(InfeasibleError):
                solve(place.problem)
            continue
        result, least = solve(place.problem, gap=1e-8), min(costs.values())
        proved = verify(result)
        assert result.status == "optimal", seed
        assert costs[key(result.solution)] == pytest.approx(result.cost) == pytest.approx(least), seed
        assert proved.lower_bound <= least * (1 + 1e-14), seed
        assert key(proved.solution) == key(result.solution)
        assert key(solve(place.problem, start=result.solution).start) == key(result.solution)
        assert PreparedNetwork(place.problem).solve(0, place.target, gap=1e-8).cost == pytest.approx(least), seed
        repeats += len(set(result.route)) < len(result.route)
    assert 0 < without_route < 20
    assert (repeats > 0) == turns


def test_a_ban_sends_the_route_round_the_block_and_a_penalty_counts():
    banned = solve(Problem(junction(turns=[("in", "left")]), COSTS))
    assert (banned.route, banned.mean, banned.turn_penalty) == (list("SXABXT"), 5, 0)
    slowed = solve(Problem(junction().with_turns([("in", "left", 2.5)]), COSTS))
    assert (slowed.route, slowed.mean, slowed.turn_penalty) == (list("SXT"), 4.5, 2.5)
    assert solve(Problem(junction(turns=[("in", "left", math.nan)], closed="round"), COSTS)).arc_ids == ["ring"]


def test_an_undirected_arc_that_is_taken_there_and_back_costs_twice():
    routes = Routes("SXX", "XTA", "S", "T", undirected=True, turns=[(0, 1)])
    problem = Problem(routes, Ellipsoid([1, 1, 2], [0, 0, 9]))
    proved = verify(result := solve(problem))
    assert (result.route, result.status, proved.mean, proved.std) == (list("SXAXT"), "optimal", 6, 6)
    with pytest.raises(InfeasibleError, match="that makes no banned turn"):
        solve(Problem(routes.with_turns([(0, 1), (2, 2)]), problem.uncertainty))


def test_closing_leaves_the_network_as_it_was_and_takes_every_arc_with_the_id():
    routes = Routes("ABAC", "BACB", "A", "B", arc_ids=["bridge", "bridge", "out", "in"])
    costs = Ellipsoid([1, 1, 2, 2], np.ones(4))
    assert solve(Problem(routes.without("bridge"), costs)).route == ["A", "C", "B"]
    assert solve(Problem(routes, costs)).route == ["A", "B"]
    with pytest.raises(InfeasibleError, match="from 'B' to 'A' along the arcs' directions that avoids the closed"):
        solve(Problem(routes.without(["bridge"]).between("B", "A"), costs))


@pytest.mark.parametrize(
    ("options", "change"),
    [
        ({"closed": ["left"]}, {"closed": np.array([2])}),
        ({"closed": ["left"]}, {"closed": np.array([1, 5])}),
        ({"turns": [("in", "left")]}, {"turns": np.array([[4, 2]])}),
        ({"turns": [("in", "left")]}, {"penalties": np.array([2.0])}),
        ({"turns": [("in", "left", 1)]}, {"penalties": np.array([math.inf])}),
        ({"turns": [("in", "left", 1)]}, {"penalties": np.array([-1.0])}),
    ],
)
def test_a_certificate_holds_only_for_its_own_rules(options, change):
    certificate = dict(solve(Problem(junction(**options), COSTS)).certificate)
    verify(certificate)
    certificate["problem"] = certificate["problem"] | {"feasible": certificate["problem"]["feasible"] | change}
    with pytest.raises(CertificateError):
        verify(certificate)


def test_no_through_takes_a_string_as_one_node():
    routes = Routes(["a", "ab", "a", "b"], ["ab", "t", "b", "t"], "a", "t", no_through="ab")
    assert solve(Problem(routes, Ellipsoid([1, 1, 5, 5], np.ones(4)))).route == ["a", "b", "t"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"no_through": ["Y"]}, "the no_through node 'Y' is an unknown node"),
        ({"no_through": "XA"}, "the no_through node 'XA' is an unknown node"),
        ({"closed": ["lefts"]}, "no arc with the id 'lefts'; the nearest ids are 'left'"),
        ({"turns": [("in", "round")]}, "the second arc does not start where the first one ends"),
        ({"turns": [("in", "left", -1)]}, "has the penalty -1"),
        ({"turns": [("in", "left", 1), ("in", "left")]}, "listed twice"),
        ({"turns": ("in", "on")}, r"a turn must be \(from_arc, to_arc\)"),
    ],
)
def test_a_bad_rule_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        junction(**options)


@pytest.mark.parametrize(
    ("options", "message"), [({"closed": "left"}, "is closed"), ({"turns": [("in", "left")]}, "follows a banned turn")]
)
def test_a_start_must_obey_the_rules(options, message):
    with pytest.raises(InputError, match=f"from 'X' to 'T' .*{message}"):
        solve(Problem(junction(**options), COSTS), start=["S", "X", "T"])


def test_a_certificate_that_drops_turns_says_so():
    routes = Routes(["a", "a", "b"], ["b", "b", "c"], "a", "c", turns=[(0, 2, 0.5)])
    certificate = copy.deepcopy(solve(Problem(routes.without([0]), Ellipsoid([1, 100, 1], np.eye(3)))).certificate)
    del certificate["problem"]["feasible"]["closed"]
    certificate["problem"]["feasible"]["dropped"] = np.array([0, 3, 6])
    assert verify(certificate).problem.endswith("less those that use a dropped item")
