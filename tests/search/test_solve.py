"""Python's `solve`, as a user calls it."""

import csv
import os
import signal

import networkx as nx
import numpy as np
import pytest

from pierra_dist import Ellipsoid, InfeasibleError, InputError, Problem, Routes, grid_problem, reference, verify
from pierra_dist.sets.routes.grid import grid_arcs
from pierra_dist.support import memory
from tests.known.without_search import solve


def test_the_steady_road_beats_the_one_that_is_quick_on_average():
    graph = nx.DiGraph([("A", "B"), ("A", "C"), ("C", "B")])
    times = [[8, 6, 6], [8, 6, 7], [20, 7, 6], [8, 6, 6]]
    result = solve(Problem(Routes.from_networkx(graph, "A", "B"), Ellipsoid.from_samples(times, on_time=0.95)))
    totals = np.sum(np.array(times)[:, 1:], axis=1)
    assert (result.status, result.route, result.nominal.route) == ("optimal", ["A", "C", "B"], ["A", "B"])
    assert result.cost == pytest.approx(totals.mean() + 1.6448536269514722 * totals.std(ddof=1))
    assert result.absolute_gap == result.cost - result.lower_bound
    assert result.bounds.nominal == pytest.approx(11)


def test_known_optima_of_the_small_grids(shared):
    with open(shared / "data" / "grids.csv") as file:
        rows = [row for row in csv.DictReader(file) if int(row["side"]) <= 10]
    assert rows
    for row in rows:
        result = solve(grid_problem(int(row["side"]), int(row["seed"]), float(row["omega"])))
        assert (result.status, result.cost) == ("optimal", pytest.approx(float(row["cost"]), rel=1e-4))
        assert result.lower_bound <= float(row["cost"]) + 5e-7  # the table has six decimals


def test_the_grid_has_the_covariance_of_a_plain_qr():
    random = np.random.default_rng(3)
    deviations = random.uniform(0, random.uniform(0, 100, 360))
    factor = np.linalg.qr(random.standard_normal((360, 360)))[0] * deviations
    np.testing.assert_allclose(grid_problem(10, 3).uncertainty.covariance.matrix, factor @ factor.T, atol=1e-8)


def test_a_converging_root_is_not_split():
    assert [solve(grid_problem(9, seed, 2)).subproblems for seed in range(3)] == [1, 1, 1]


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_converged_is_said_only_of_a_bound_that_has_the_relaxations_value(seed):
    """Two factors of mixed sign: the risk can vanish, and the last digits of the bound come slowly or never."""
    random = np.random.default_rng(seed)
    costs = Ellipsoid.from_factor(random.uniform(0, 1, 24), 3 * random.standard_normal((24, 2)))
    problem = Problem(Routes(*grid_arcs(3), 0, 8), costs)
    result = solve(problem, gap=1e-5, screening=False, branching=False)
    value = reference.tight_relaxation(problem, "CLARABEL").value
    assert value * (1 - (5e-3 if result.status == "stalled" else 3e-5)) <= result.lower_bound <= value


def test_a_callback_sees_the_history_and_can_stop_the_run():
    seen = []
    result = solve(grid_problem(8, 1, 5), callback=lambda record: seen.append(record) or record.iterations >= 10)
    assert (result.status, result.iterations, result.history) == ("cancelled", 10, seen)
    assert verify(result).lower_bound == result.lower_bound < result.cost


def test_watching_a_run_does_not_change_it():
    problem = grid_problem(7, 4, 4)
    plain, watched = solve(problem), solve(problem, callback=lambda _: None, checkpoint_every=0)
    assert (plain.iterations, plain.lower_bound) == (watched.iterations, watched.lower_bound)


def test_ctrl_c_returns_the_best_so_far():
    def press(record):
        if record.iterations == 10 and not pressed:
            pressed.append(True)
            os.kill(os.getpid(), signal.SIGINT)

    pressed = []
    result = solve(grid_problem(8, 1, 5), callback=press)
    assert result.status == "cancelled"
    assert verify(result).lower_bound == result.lower_bound
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_start_is_never_made_worse():
    problem = grid_problem(8, 1, 5)
    best = solve(problem)
    assert solve(problem, start=best.route, time_limit=0).cost == best.cost


def test_a_problem_whose_sdp_cannot_fit_keeps_its_route_and_its_cheaper_bound(monkeypatch, caplog):
    problem = grid_problem(25)
    monkeypatch.setattr(memory, "local_memory", lambda: 2**25)
    result = solve(problem, screening=False, branching=False)
    assert "order 2,398 needs" in caplog.text
    assert (result.status, result.iterations) == ("stalled", 0)
    assert verify(result).lower_bound == result.bounds.frank_wolfe


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gap": -1}, "gap must be"),
        ({"gaps": 1}, "no setting 'gaps'"),
        ({"method": "extrapolated"}, "only the published"),
        ({"start": [0, 8]}, "does not have"),
        ({"client": "tcp://127.0.0.1:8786"}, "distributed.Client"),
        ({"callback": 3}, "callback"),
    ],
)
def test_bad_settings_are_refused_by_name(options, cause):
    with pytest.raises(InputError, match=cause):
        solve(grid_problem(3), **options)


def test_an_unknown_node_and_a_missing_route_are_named():
    with pytest.raises(InputError, match="'x' is an unknown node"):
        Routes("sa", "at", "s", "x")
    with pytest.raises(InfeasibleError, match="no route from 't' to 's'"):
        solve(Problem(Routes("sa", "at", "t", "s"), Ellipsoid([1, 1], [1, 1])))


@pytest.mark.parametrize(("side", "rank", "seed"), [(10, 20, 20), (11, 12, 6)])
def test_the_sdp_converges_under_a_few_observations(side, rank, seed):
    """The residuals of the basis then nearly depend on each other, and rounding errors can feed on themselves."""
    random, (tails, heads) = np.random.default_rng(seed), grid_arcs(side)
    mean = random.lognormal(0, 1, len(tails))
    factor = 0.4 * mean[:, None] * random.normal(0.5, 1, (len(tails), rank)) / rank**0.5
    problem = Problem(Routes(tails, heads, 0, side * side - 1), Ellipsoid.from_factor(mean, factor, omega=2))
    result = solve(problem, screening=False, branching=False, max_iterations=150)
    assert (result.status, verify(result).steps["dual"]) == ("optimal", 1)


def test_an_iterate_that_overflows_costs_only_its_sdp(monkeypatch, caplog):
    monkeypatch.setattr("pierra_dist.kernels.sdp.splitting.RELAXATION", 1e30)
    with np.errstate(all="ignore"):
        result = solve(grid_problem(4, seed=1, omega=3))
    assert "An SDP is given up" in caplog.text
    assert (result.status, verify(result).lower_bound) == ("optimal", result.lower_bound)
