"""The checker's replay of the compiled search accepts true proofs, and rejects each false claim by name."""

import copy
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from pierra_dist import (
    CertificateError,
    Ellipsoid,
    PreparedNetwork,
    Problem,
    Routes,
    Selection,
    grid_problem,
    solve,
    verify,
)
from tests.known.enumeration import is_accepted, with_step, without_tangent
from tests.known.networks import street_grid
from tests.known.small_graphs import draw


@pytest.fixture(scope="module")
def originals():
    problems = {
        "dense": grid_problem(7, seed=1, omega=3),
        "factor": street_grid(12, "factor", 0),
        "shocks": street_grid(30, "shocks", 0),
    }
    queries = {"dense": (0, 48), "factor": (0, 143, 10), "shocks": (0, 899, 10)}
    return {name: PreparedNetwork(problem).solve(*queries[name]) for name, problem in problems.items()}


@pytest.fixture
def proofs(originals):
    return {name: copy.deepcopy(result.certificate) for name, result in originals.items()}


def step_of(certificate):
    return certificate["tree"][0]["steps"][0]


def assert_rejected(certificate, part, reason=None):
    with pytest.raises(CertificateError, match=reason) as caught:
        verify(certificate)
    assert caught.value.part.endswith(part)


def test_the_untouched_proofs_pass_and_use_every_part_of_the_step(proofs):
    for certificate in proofs.values():
        assert verify(certificate).steps == {"search": 1}
    dense, factor, shocks = map(step_of, proofs.values())
    assert len(dense["tangents"]) > len(dense["windows"]) > 0
    assert any(len(tangent["multipliers"]["rows"]) for tangent in dense["tangents"])
    assert factor["slopes"].all()
    assert shocks["windows"][-1, 0] > 0
    assert shocks["turns_after"] == 1


@pytest.mark.parametrize("name", ["dense", "factor", "shocks"])
def test_a_worse_route_cannot_be_called_the_best(originals, name):
    result = originals[name]
    assert result.nominal.cost > result.cost
    bound = result.cost * (1 + 1e-10)
    claim = {"solution": np.array(result.nominal.arcs), "cost": result.nominal.cost, "lower_bound": bound}
    assert_rejected(result.certificate | claim, "lower_bound", "prove only")
    assert_rejected(with_step(result.certificate | claim, level=bound, visits=10**6), "lower_bound", "prove only")
    assert is_accepted(result.certificate | claim | {"lower_bound": result.lower_bound})


def test_a_missing_tangent(proofs):
    for certificate in proofs.values():
        for position in range(len(step_of(certificate)["tangents"])):
            assert_rejected(without_tangent(certificate, position), "shares", "shape")


def test_without_its_cuts_the_search_is_longer_than_it_claims(proofs):
    certificate = proofs["dense"]
    while len(step_of(certificate)["tangents"]) > len(step_of(certificate)["windows"]):
        certificate = without_tangent(certificate, len(step_of(certificate)["tangents"]) - 1, thoroughly=True)
    assert_rejected(certificate, "visits")


def test_without_its_search_the_step_proves_only_what_the_tangents_do(proofs):
    assert_rejected(with_step(proofs["dense"], level=None), "lower_bound", "prove only")


def test_a_tangent_that_is_too_steep(proofs):
    step_of(proofs["dense"])["tangents"][0]["norm"] *= 0.999
    assert_rejected(proofs["dense"], "tangents[0].norm")
    step_of(proofs["factor"])["shares"][0] *= 1.001
    assert_rejected(proofs["factor"], "tangents[0].norm")


@pytest.mark.parametrize(("window", "reason"), [((1e6, 1e6), "below"), ((0, 0), "above")])
def test_a_window_that_shuts_out_the_best_route(proofs, window, reason):
    certificate = proofs["factor"]
    step_of(certificate)["windows"][0] = window
    assert_rejected(certificate, "windows", reason)


def test_the_whole_variance_adds_up_only_where_little_can_hedge_it(proofs):
    assert_rejected(with_step(proofs["dense"], local=True), "local")
    assert_rejected(with_step(proofs["factor"], local=True), "local")
    assert_rejected(with_step(proofs["dense"], turns_after=0), "turns_after")
    point = {"support": np.array([0]), "weights": np.ones(1), "norm": 1e9}
    step_of(proofs["shocks"])["tangents"][0].update(point)
    assert_rejected(proofs["shocks"], "support")


def test_a_local_step_pays_for_a_hedge_between_arcs_that_do_not_meet():
    """The route over the arcs 0, 1 and 2 has the variance 3 − 1.8. Its arcs and turns alone would give 3."""
    covariance = sp.csr_array([[1, 0, -0.9, 0], [0, 1, 0, 0], [-0.9, 0, 1, 0], [0, 0, 0, 2]])
    problem = Problem(Routes([0, 1, 2, 0], [1, 2, 3, 3], 0, 3), Ellipsoid([1, 1, 1, 3], covariance))
    true = PreparedNetwork(problem).solve(0, 3).certificate
    assert verify(true).cost == pytest.approx(3 + 1.2**0.5)
    chord = {"support": [], "weights": [], "norm": 1.0, "multipliers": {"rows": [], "values": []}}
    step = {"tangents": [chord], "shares": [1.0], "slopes": [0.7], "windows": np.zeros((0, 2)), "visits": 9}
    false = true | {"solution": [3], "cost": 3 + 2**0.5, "lower_bound": 4.3}
    assert_rejected(with_step(false, **step, local=True, turns_after=0, level=4.3), "lower_bound", "only 4.095")


def test_a_dominant_diagonal_needs_no_factorisation(monkeypatch):
    monkeypatch.delattr("pierra_dist.model.definiteness._has_positive_pivots")
    monkeypatch.delattr("pierra_dist.checker.covariance.splu")
    problem = street_grid(6, "scattered", 0)
    assert verify(solve(problem)).steps == {"search": 1}
    assert "tangent" in verify(solve(problem, max_iterations=0)).steps


def test_arcs_that_screening_leaves_cannot_be_dropped(proofs):
    certificate = proofs["dense"]
    assert_rejected(with_step(certificate, level=None, kept=np.sort(certificate["solution"])), "kept")


def test_the_step_is_for_routes_only(proofs):
    certificate = solve(Problem(Selection(3, 2), Ellipsoid([1, 2, 3], np.ones(3)))).certificate
    root = certificate["tree"][0] | {"steps": [step_of(proofs["dense"])]}
    assert_rejected(certificate | {"tree": [root]}, "kind")


@pytest.mark.parametrize("family", ["low rank, mixed signs", "undirected", "degenerate", "independent"])
def test_no_change_to_the_numbers_proves_a_false_bound(family):
    """The checker must be sound for any tangents, potentials and windows, not only for those of the solver."""
    random = np.random.default_rng(0)
    for seed in range(6):
        instance = draw(family, seed)
        problem = replace(instance, undirected=False).problem()
        result = PreparedNetwork(problem).solve(0, instance.target, gap=0)
        bound = result.cost * (1 + 1e-9) + 1e-9
        if result.nominal.cost < bound:
            continue
        claim = {"solution": np.array(result.nominal.arcs), "cost": result.nominal.cost, "lower_bound": bound}
        for _ in range(10):
            false = copy.deepcopy(with_step(result.certificate | claim, level=bound, visits=10**6))
            step = step_of(false)
            step["slopes"] *= random.uniform(0, 3, len(step["slopes"]))
            step["windows"] *= random.choice([1, 1, 0.9, 1.1], step["windows"].shape)
            for tangent in step["tangents"]:
                tangent["weights"] *= random.uniform(0.8, 1, len(tangent["weights"]))
                tangent["multipliers"] = {"rows": np.arange(4), "values": random.normal(0, result.cost / 9, 4)}
            assert not is_accepted(false)


def test_a_u_turn_on_a_hedging_arc_is_not_overcharged():
    """The ban forces the route s a b a m, which takes the arc between a and b twice and so hedges the first arc."""
    arcs = [
        ("s", "a"),
        ("a", "b"),
        ("a", "m"),
        ("s", "c"),
        ("c", "m"),
        ("s", "m"),
        *[("m", "n")] * 4,
        *[("n", "t")] * 4,
    ]
    mean = np.array([4, 2, 2, 5, 5, 9.99, *np.tile(1 + np.arange(4) / 1000, 2)])
    covariance = np.diag([4, 1, 0, 0.25, 0.25, 1.5, *np.zeros(8)])
    covariance[[0, 1, 3, 4], [1, 0, 4, 3]] = -1.8, -1.8, 0.24, 0.24
    routes = Routes(*zip(*arcs, strict=True), "s", "t", undirected=True, turns=[(0, 2)])
    result = solve(Problem(routes, Ellipsoid(mean, sp.csr_array(covariance), 1.0)))
    assert (result.route, result.cost) == (list("sabamnt"), pytest.approx(12 + 0.8**0.5))
    assert verify(result).lower_bound <= 12 + 0.8**0.5


def test_a_variance_that_overflows_does_not_pass_for_zero():
    covariance = np.eye(10)
    covariance[1:9, 1:9], covariance[0, 1:9], covariance[1:9, 0] = 0.9 + 0.1 * np.eye(8), -0.8, -0.8
    result = solve(Problem(Routes(["s"] * 10, ["t"] * 10, "s", "t"), Ellipsoid([100, *[1] * 8, 4.9], covariance)))
    assert result.cost == 2
    step = {"kind": "tangent", "scale": 1.0, "kept": None, "support": np.arange(10), "norm": 2.5e153}
    step |= {"weights": 5e153 * np.array([3.2, *[1] * 9]), "multipliers": {"rows": [0], "values": np.array([5.95])}}
    tree = [{"path": "", "items": None, "steps": [step], "split": None}]
    claim = {"solution": np.array([9]), "cost": 5.9, "lower_bound": 5.9, "tree": tree}
    assert_rejected(result.certificate | claim, "weights", "overflow")
