"""Splitting at gates, inside the compiled search and in the tree of subproblems."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from pierra_dist import CertificateError, Job, PreparedNetwork, Problem, solve, verify
from pierra_dist.kernels.depth_first import searcher
from pierra_dist.search import tree
from tests.known import enumeration
from tests.known.networks import street_grid
from tests.known.odd_graphs import ODDITIES, draw_odd, faults
from tests.known.small_graphs import draw
from tests.questions.walks import key, town


@pytest.fixture
def forced():
    with enumeration.gates_forced():
        yield


def branches_of(certificate):
    return certificate["tree"][0]["steps"][0].get("branches") if certificate["tree"][0]["steps"] else None


def districts(side, omega, seed=0):
    problem = street_grid(side, "districts", seed)
    return Problem(problem.feasible.between(0, side * side - 1), problem.uncertainty.with_omega(omega))


@pytest.fixture(scope="module")
def long_trip():
    return solve(districts(80, 4))


def test_it_agrees_with_enumeration_and_the_checker(forced):
    counts = enumeration.judge(range(32), tamper_every=5)
    assert not [key for key in counts if key.startswith("FAULT")]
    assert counts["certificates accepted"] == 384
    assert counts["split at gates"] > 20


@pytest.mark.parametrize("oddity", ODDITIES)
def test_odd_data_in_exact_arithmetic(forced, oddity):
    for seed in range(2):
        instance, options = draw_odd(oddity, seed)
        assert not faults(instance, {key: options[key] for key in options.keys() & {"gap", "absolute_gap", "start"}})


@pytest.mark.parametrize("turns", [False, True])
def test_turn_rules_closed_arcs_and_questions(forced, turns):
    split = 0
    for seed in range(40):
        place = town(seed, turns)
        place = replace(place, factor=np.random.default_rng(seed).normal(0, 2, (len(place.mean), 6)), omega=4.0)
        if not (costs := place.costs()):
            continue
        result = solve(place.problem, gap=1e-8, alternatives=2)
        listed = [costs[key(route)] for route in result.alternatives]
        assert listed == pytest.approx(sorted(costs.values())[: len(listed)]), seed
        assert verify(result).lower_bound <= min(costs.values()) * (1 + 1e-14), seed
        split += branches_of(result.certificate) is not None
        deadline = 1.5 * min(mean for mean, _ in place.routes.values()) + 1
        likeliest = solve(place.problem, deadline=deadline, gap=1e-8)
        scores = [(deadline - mean) / std for mean, std in place.routes.values()]
        assert (deadline - likeliest.mean) / likeliest.std == pytest.approx(max(scores), rel=1e-3), seed
    assert split >= 3


def test_a_long_trip_under_regional_factors_needs_no_sdp(long_trip):
    assert (long_trip.status, long_trip.iterations) == ("optimal", 0)
    assert long_trip.bounds.frank_wolfe < 0.995 * long_trip.lower_bound
    assert verify(long_trip).steps == {"search": 1}
    assert "exposures" in branches_of(long_trip.certificate)
    assert PreparedNetwork(districts(80, 4)).solve(0, 6399).cost == pytest.approx(long_trip.cost, rel=1e-4)


def test_a_search_that_is_too_long_for_one_call_goes_on_in_branches_and_is_resumed(long_trip, monkeypatch, tmp_path):
    monkeypatch.setattr(searcher, "_MOST_WORK", 2e7)
    stopped = solve(districts(80, 4), store=tmp_path, callback=lambda progress: progress.subproblems > 1)
    assert stopped.status == "cancelled"
    assert verify(stopped).lower_bound <= long_trip.cost
    result = Job(stopped.job, tmp_path).resume().result()
    assert (result.status, result.iterations, result.cost) == ("optimal", 0, pytest.approx(long_trip.cost, rel=1e-4))
    assert verify(result).steps["gate"] >= 1
    assert result.certificate["tree"][0]["items"]["bits"].nbytes < 4000


def test_with_no_room_for_waiting_subproblems_the_search_goes_depth_first(monkeypatch):
    instance = draw("low rank, mixed signs", 1)
    monkeypatch.setattr(tree, "_MOST_WAITING", 0)
    result = solve(instance.problem(), compiled_search=False)
    assert (result.status, result.cost) == ("optimal", pytest.approx(instance.optimum()))
    assert verify(result).subproblems > 3


def test_a_changed_tree_of_gates_is_rejected(long_trip):
    def assert_rejected(change, reason):
        certificate = copy.deepcopy(long_trip.certificate)
        change(branches_of(certificate))
        with pytest.raises(CertificateError, match=reason):
            verify(certificate)

    def without_last_node(table):
        for name in ("screens", "cuts", "levels", "visits"):
            table[name] = table[name][:-1]

    def with_gates_elsewhere(table):
        table["gates"]["entries"][:] = 0

    def with_steeper_tangents(table):
        table["exposures"]["values"] *= 1.001

    def with_windows_shut(table):
        table["windows"][:] = 0

    def with_a_gate_at_a_leaf(table):
        table["gates"]["sizes"][-1] = 1
        table["gates"]["entries"] = np.append(table["gates"]["entries"], 0)

    assert_rejected(without_last_node, "shape")
    assert_rejected(with_gates_elsewhere, "prove only|rule out|prefixes")
    assert_rejected(with_steeper_tangents, "too small for its exposures")
    assert_rejected(with_windows_shut, "does not rule out")
    assert_rejected(with_a_gate_at_a_leaf, "exactly one tangent|is missing")


def test_no_choice_of_gates_proves_a_false_bound(forced):
    tried, random = 0, np.random.default_rng(0)
    for seed in range(12):
        instance = draw("low rank, mixed signs", seed)
        instance = replace(instance, own=instance.own + 30)
        result = PreparedNetwork(instance.problem()).solve(0, instance.target, gap=0)
        if branches_of(result.certificate) is None or result.nominal.cost < result.cost * 1.001:
            continue
        for _ in range(10):
            false = copy.deepcopy(enumeration.with_raised_bound(result))
            table = branches_of(false)
            table["gates"]["entries"] = random.integers(len(instance.mean), size=len(table["gates"]["entries"]))
            table["levels"][:], table["visits"][:] = false["lower_bound"], 10**6
            assert not enumeration.is_accepted(false)
            tried += 1
    assert tried >= 20


def test_a_gate_in_the_tree_that_loses_a_route_is_rejected():
    for seed in range(40):
        result = solve(draw("low rank, mixed signs", seed).problem(), compiled_search=False)
        if isinstance(result.certificate["tree"][0]["split"], dict):
            break
    assert verify(result).steps["gate"] >= 1
    gate = result.certificate["tree"][0]["split"]["gate"]
    for path in "01":
        false = copy.deepcopy(result.certificate)
        (branch,) = (node for node in false["tree"] if node["path"] == path)
        branch["items"] = np.setdiff1d(branch["items"], gate) if path == "1" else branch["items"][:0]
        with pytest.raises(CertificateError, match="its branch holds solutions that may use it"):
            verify(false)
