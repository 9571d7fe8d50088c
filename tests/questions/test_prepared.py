"""A prepared network answers as `solve` does."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pierra_dist import (
    Ellipsoid,
    InfeasibleError,
    InputError,
    Job,
    PreparedNetwork,
    Problem,
    Routes,
    Selection,
    grid_problem,
    read_problem,
    solve,
    solve_pairs,
    verify,
)
from pierra_dist.kernels.depth_first import searcher
from tests.known.networks import street_grid


@pytest.fixture(autouse=True)
def machine_code(monkeypatch):
    monkeypatch.setattr(searcher, "_interpreted_work_left", 0)


def summary(result):
    return result.arcs, result.cost, result.lower_bound, result.nominal, result.bounds


@pytest.mark.parametrize("form", ["sparse", "shocks", "scattered", "factor", "districts"])
def test_it_agrees_with_the_other_methods(form):
    problem = street_grid(7, form, 0)
    network = PreparedNetwork(problem)
    for source, target, omega in [(0, 48, 4), (6, 42, 0), (24, 3, 1.5), (5, 5, 1)]:
        ours = network.solve(source, target, omega)
        theirs = solve(
            Problem(problem.feasible.between(source, target), problem.uncertainty.with_omega(omega)),
            compiled_search=False,
        )
        assert ours.to_dict().keys() == theirs.to_dict().keys()
        assert (ours.settings, ours.nominal.arcs) == (theirs.settings | {"compiled_search": True}, theirs.nominal.arcs)
        assert ours.cost == pytest.approx(theirs.cost, rel=1e-4)
        assert ours.bounds.nominal <= ours.bounds.frank_wolfe <= ours.lower_bound <= theirs.cost
        proved = verify(ours)
        assert ("search" in proved.steps, "search" in verify(theirs).steps) == (source != target, False)
        assert (proved.solution["route"], proved.omega) == (ours.route, omega)
        assert proved.std == pytest.approx(ours.std, rel=1e-14)


def test_closed_arcs_zones_and_turns_hold_for_one_query_only():
    routes = Routes("AABCA", "BCDDD", "A", "D", arc_ids="vwxyz", no_through=["A", "C"])
    costs = Ellipsoid([1, 1, 2, 1, 9], np.ones(5), 0)
    network = PreparedNetwork(Problem(routes, costs))
    closures = [(), (), "x", (), ["v", "y"]]
    results = [network.solve("A", "D", closed=closed) for closed in closures]
    assert [result.arc_ids for result in results] == [["v", "x"], ["v", "x"], ["z"], ["v", "x"], ["z"]]
    assert [verify(result).cost for result in results] == [3, 3, 9, 3, 9]
    assert network.solve("C", "D").cost == 1
    with pytest.raises(InfeasibleError, match="avoids the closed arcs"):
        network.solve("A", "D", closed=["x", "z"])
    turning = PreparedNetwork(Problem(routes.with_turns([("v", "x", 2.5)]), costs)).solve("A", "D")
    assert (verify(turning).cost, verify(turning).steps) == (5.5, {"search": 1})


def test_the_answer_depends_neither_on_earlier_queries_nor_on_threads():
    network = PreparedNetwork(street_grid(15, "factor", 1))
    pairs = [(source, target) for target in (0, 100, 224) for source in range(3, 220, 12)]
    alone = [summary(PreparedNetwork(network.problem).solve(*pair, 5)) for pair in pairs]
    assert [summary(network.solve(*pair, 5)) for pair in pairs] == alone
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(lambda pair: summary(network.solve(*pair, 5)), 5 * pairs)) == 5 * alone
    assert summary(pickle.loads(pickle.dumps(network)).solve(*pairs[0], 5)) == alone[0]


@pytest.mark.parametrize(
    "settings",
    [{"screening": False}, {"branching": False}, {"max_iterations": 10}, {"relaxation": "published"}],
    ids=str,
)
def test_settings_that_ask_for_an_sdp_get_one(settings):
    result = PreparedNetwork(grid_problem(3, 1, 5)).solve(0, 8, **settings)
    assert result.iterations > 0
    assert result.settings.items() >= settings.items()


def test_a_dense_covariance_in_a_file_of_single_precision(tmp_path):
    problem = grid_problem(4, 1, 3)
    np.save(tmp_path / "sigma.npy", problem.uncertainty.covariance.matrix.astype(np.float32))
    costs = Ellipsoid(problem.uncertainty.mean, np.load(tmp_path / "sigma.npy", mmap_mode="r"), 3)
    result = PreparedNetwork(Problem(problem.feasible, costs)).solve(0, 15)
    assert verify(result).cost == pytest.approx(solve(problem).cost, rel=1e-5)


@pytest.mark.parametrize("question", [{}, {"deadline": 27}, {"alternatives": 2}, {"calibrate": True}], ids=str)
def test_every_way_of_asking_gives_the_same_keys_and_figures(town, question):
    ends = {"source": "Harbour", "target": "Airport"}
    problem = read_problem("roads.csv", samples="times.csv", on_time=0.9, **ends)
    direct, stored = solve(problem, **question), solve(problem, store="jobs", **question)
    (listed,), (kept,) = (solve_pairs(problem, [tuple(ends.values())], store=at, **question) for at in (False, "jobs"))
    resumed = Job(stored.job, "jobs").resume().result()
    for result in (PreparedNetwork(problem).solve(**ends, **question), listed.result, kept.result, stored, resumed):
        assert result.to_dict().keys() == direct.to_dict().keys()
        assert (result.route, result.observed, result.settings) == (direct.route, direct.observed, direct.settings)
    assert "observed" not in PreparedNetwork(problem).solve(**ends, omega=2).extras


def test_bad_input():
    with pytest.raises(InputError, match="Routes"):
        PreparedNetwork(Problem(Selection(2, 1), Ellipsoid([1, 2], [1, 1])))
    network = PreparedNetwork(grid_problem(2))
    for omega in (-1.0, math.nan, math.inf, "1"):
        with pytest.raises(InputError, match="omega"):
            network.solve(0, 3, omega)
    with pytest.raises(InputError, match="unknown node"):
        network.solve(0, 4)
    with pytest.raises(InputError, match="no setting 'gaps'"):
        network.solve(0, 3, gaps=1)
