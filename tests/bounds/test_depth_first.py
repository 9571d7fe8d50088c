"""The compiled search: its answers, its budget, and when it is compiled."""

import numpy as np
import pytest

from pierra_dist import Ellipsoid, Job, PreparedNetwork, Problem, Routes, grid_problem, solve, verify
from pierra_dist.kernels.depth_first import searcher
from pierra_dist.sets.routes.grid import grid_arcs
from tests.known import enumeration
from tests.known.networks import street_grid
from tests.known.odd_graphs import ODDITIES, draw_odd, faults


@pytest.fixture(autouse=True)
def machine_code(monkeypatch):
    monkeypatch.setattr(searcher, "_interpreted_work_left", 0)


def test_it_agrees_with_enumeration_and_the_checker():
    counts = enumeration.judge(range(21), tamper_every=5)
    assert not [key for key in counts if key.startswith("FAULT")]
    assert counts["certificates accepted"] == 252
    assert counts["with negative tangent costs"] > 10
    assert counts["left to the ordinary solve"] < 10


@pytest.mark.parametrize("oddity", ODDITIES)
def test_odd_data_in_exact_arithmetic(oddity):
    for seed in range(4):
        instance, options = draw_odd(oddity, seed)
        assert not faults(instance, {key: options[key] for key in options.keys() & {"gap", "absolute_gap", "start"}})


def test_a_search_within_the_gap_goes_on_when_a_smaller_gap_is_asked_for(tmp_path):
    rough = solve(grid_problem(10, 1, 3), gap=0.05, store=tmp_path)
    fine = Job(rough.job, store=tmp_path).resume(gap=1e-6).result()
    assert verify(rough).gap > 0.04
    assert (verify(fine).gap <= 1e-6, fine.iterations) == (True, 0)


def test_interpreted_and_compiled_searches_agree_bit_for_bit(monkeypatch):
    def certificates():
        results = [result for seed in range(7) for result, _ in enumeration.instances(seed)]
        results += [PreparedNetwork(street_grid(8, form, 0)).solve(0, 63, 9.0) for form in ("shocks", "factor")]
        results.append(PreparedNetwork(grid_problem(7, 1, 3)).solve(0, 48))
        return [(result.arcs, result.certificate["tree"]) for result in results]

    compiled = certificates()
    monkeypatch.setattr(searcher, "_interpreted_work_left", 1e12)
    np.testing.assert_equal(certificates(), compiled)
    assert searcher._interpreted_work_left > 0
    monkeypatch.setattr(searcher, "_interpreted_work_left", 40_000)  # It runs out in the middle of a search.
    result = PreparedNetwork(grid_problem(7, 1, 3)).solve(0, 48)
    np.testing.assert_equal((result.arcs, result.certificate["tree"]), compiled[-1])


def test_a_side_10_grid_needs_no_sdp():
    result = solve(grid_problem(10, 1, 3))
    assert (result.status, result.iterations, result.bounds.sdp) == ("optimal", 0, None)
    assert result.bounds.frank_wolfe < 0.9 * result.lower_bound
    assert verify(result).steps == {"search": 1}


def test_the_sdp_takes_over_on_the_arcs_that_a_search_without_budget_leaves(monkeypatch):
    problem = grid_problem(8, 1, 2)
    best = solve(problem, gap=0)
    monkeypatch.setattr(searcher, "EFFORT", searcher.Effort(budget=0.0))
    result = solve(problem)
    assert (result.status, result.cost) == ("optimal", pytest.approx(best.cost, rel=1e-4))
    root = result.certificate["tree"][0]
    assert root["steps"][0]["kind"] == "search"
    assert len(root["steps"][0]["kept"]) < len(root["items"])
    assert verify(result).steps["dual"] >= 1


def test_few_factors_are_split_and_searched_without_an_sdp(monkeypatch):
    monkeypatch.setattr("pierra_dist.bounds.halves._MOST_BYTES", 0)
    random, (tails, heads) = np.random.default_rng(0), grid_arcs(6)
    costs = Ellipsoid.from_factor(random.uniform(0, 100, 120), random.normal(0, 30, (120, 5)), omega=3)
    problem = Problem(Routes(tails, heads, 0, 35), costs)
    best, search = solve(problem, gap=0), searcher.Searcher.search
    monkeypatch.setattr(
        searcher.Searcher,
        "search",
        lambda *args, **given: search(*args, **given | {"effort": searcher.Effort(20.0, uses_gates=False)}),
    )
    result = solve(problem)
    assert (result.status, result.iterations) == ("optimal", 0)
    assert result.cost == pytest.approx(best.cost, rel=1e-4)
    assert verify(result).subproblems > 1


def test_countless_ties_are_settled_within_the_gap():
    tails, heads = grid_arcs(20)
    costs = Ellipsoid.from_factor(np.ones(len(tails)), np.ones((len(tails), 1)), np.ones(len(tails)))
    result = PreparedNetwork(Problem(Routes(tails, heads, 0, 399), costs)).solve(0, 399)
    assert result.cost == pytest.approx(38 + (38**2 + 38) ** 0.5)
    assert verify(result).steps == {"search": 1}
