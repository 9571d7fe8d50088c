"""The published relaxation as users run it."""

import json
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from distributed import get_task_stream

import pierra_dist as pierra
from pierra_dist import Ellipsoid, InputError, Job, Problem, Routes, grid_problem, solve, verify
from pierra_dist.sets.routes.grid import grid_arcs, grid_costs
from pierra_dist.support import memory

MEAN, COVARIANCE = grid_costs(24, seed=0)
GRID = Routes(*grid_arcs(3), 0, 8)
METHODS = ["splitting", "extrapolated"]


def published(problem, **settings):
    result = solve(problem, relaxation="published", **settings)
    assert verify(result.certificate).lower_bound == result.lower_bound
    return result


def on_first(feasible):
    count = feasible.cost_count
    return Problem(feasible, Ellipsoid(MEAN[:count], COVARIANCE[:count, :count]))


@pytest.mark.parametrize(("side", "seed", "omega"), [(2, 0, 1), (3, 1, 3), (4, 2, 1), (5, 0, 2)])
def test_the_splitting_certifies_the_shortest_path_under_the_means(side, seed, omega):
    problem = grid_problem(side, seed, omega)
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(zip(*grid_arcs(side), problem.uncertainty.mean, strict=True))
    shortest = nx.shortest_path_length(graph, 0, side * side - 1, weight="weight")
    result = published(problem)
    assert (result.status, result.order) == ("converged", 8 * side * (side - 1) + 4)
    assert shortest / (1 + 1e-4) <= result.lower_bound == result.bounds.sdp <= shortest
    assert result.estimate == pytest.approx(shortest, rel=1e-2)
    assert 0 < result.iterations <= 1000


AWKWARD = {
    "tiny units": Problem(GRID, Ellipsoid(MEAN * 1e-30, COVARIANCE * 1e-60)),
    "huge units": Problem(GRID, Ellipsoid(MEAN * 1e30, COVARIANCE * 1e60)),
    "no risk": Problem(GRID, Ellipsoid(MEAN, COVARIANCE, 0)),
    "mostly risk": Problem(GRID, Ellipsoid(MEAN, COVARIANCE, 1e4)),
    "rank one": Problem(GRID, Ellipsoid(MEAN, np.outer(MEAN - 50, MEAN - 50))),
    "independent": Problem(GRID, Ellipsoid(MEAN, COVARIANCE.diagonal())),
    "ties": Problem(GRID, Ellipsoid(np.ones(24), COVARIANCE)),
    "five decades": Problem(GRID, Ellipsoid(10 ** (MEAN / 20), COVARIANCE)),
    "a closed road": Problem(GRID, Ellipsoid(np.where(np.arange(24) == 5, 1e5, MEAN), COVARIANCE)),
    "undirected": on_first(Routes(*grid_arcs(2), 0, 3, undirected=True)),
    "loops and twins": on_first(Routes([0, 0, 1, 1, 2, 0], [1, 1, 1, 2, 0, 0], 0, 2)),
    "one arc": on_first(Routes([0], [1], 0, 1)),
    "no arc": on_first(GRID.between(4, 4)),
    "knapsack": on_first(pierra.Knapsack(np.arange(1, 9), 12)),
    "assignment": on_first(pierra.Assignment(3)),
    "k-median": on_first(pierra.KMedian(4, 2)),
}


@pytest.mark.parametrize("problem", AWKWARD.values(), ids=AWKWARD)
def test_both_methods_prove_valid_bounds_on_awkward_problems(problem):
    fast = published(problem, absolute_gap=0, max_iterations=2000)
    assert fast.status in ("converged", "optimal")
    assert fast.lower_bound == pytest.approx(fast.bounds.nominal, rel=1e-4, abs=0)
    slow = published(problem, absolute_gap=0, method="extrapolated", max_iterations=20)
    assert slow.lower_bound <= fast.bounds.nominal + 1e-9 * abs(fast.bounds.nominal)


@pytest.mark.parametrize("method", METHODS)
def test_the_bound_is_only_what_the_steps_have_earned(method):
    assert published(grid_problem(3), method=method, max_iterations=0).lower_bound == 0
    early = published(grid_problem(3), method=method, max_iterations=3)
    assert (early.status, early.iterations) == ("iteration_limit", 3)
    assert early.lower_bound < 0.95 * early.bounds.nominal
    assert [step for step, _ in early.estimates] == [1, 2, 3]


def test_algorithm_3_proves_a_rising_bound_and_keeps_a_short_trace():
    result = published(grid_problem(2), method="extrapolated", max_iterations=450)
    bounds = [progress.lower_bound for progress in result.history]
    assert bounds == sorted(bounds)
    assert 0 < result.lower_bound <= result.bounds.nominal * (1 + 1e-9)
    assert [step for step, _ in result.estimates] == list(range(4, 450, 4))


def test_a_stop_by_alpha_is_not_called_convergence():
    result = published(grid_problem(3), method="extrapolated", least_move=1e9)
    assert (result.status, result.iterations) == ("stalled", 0)


@pytest.mark.parametrize("method", METHODS)
def test_workers_take_the_same_steps_in_named_tasks(client, method):
    settings = {"method": method, "max_iterations": 8, "block_rows": 20}
    with get_task_stream(client) as stream:
        spread = published(grid_problem(3), client=client, **settings)
    alone = published(grid_problem(3), **settings)
    assert spread.lower_bound == pytest.approx(alone.lower_bound, rel=1e-9)
    np.testing.assert_allclose(spread.estimates, alone.estimates, rtol=1e-9)
    tasks = [(task["key"][0].split("-")[0], task["worker"]) for task in stream.data]
    assert len({worker for name, worker in tasks if name == "project"}) == 2


@pytest.mark.parametrize("method", METHODS)
def test_a_resumed_job_takes_the_path_of_a_fresh_one(method, tmp_path):
    settings = {"method": method, "block_rows": 20}
    first = published(grid_problem(3), max_iterations=7, store=tmp_path, **settings)
    resumed = Job(first.job, tmp_path).resume(max_iterations=25).result()
    fresh = published(grid_problem(3), max_iterations=25, **settings)
    assert (resumed.iterations, resumed.lower_bound) == (25, fresh.lower_bound)
    assert resumed.estimates == fresh.estimates
    assert verify(resumed.certificate).lower_bound == fresh.lower_bound


def test_a_job_moves_from_two_workers_to_one_process_and_back(client, tmp_path):
    settings = {"relaxation": "published", "method": "extrapolated"}
    job = pierra.submit(
        grid_problem(3), client=client, store=tmp_path, max_iterations=4, checkpoint_every=0, **settings
    )
    assert job.result(timeout=120).iterations == 4
    job.resume(max_iterations=8)
    resumed = job.resume(client=client, max_iterations=12).result(timeout=120)
    fresh = solve(grid_problem(3), max_iterations=12, **settings)
    np.testing.assert_allclose(resumed.estimates, fresh.estimates, rtol=1e-8)
    assert verify(resumed.certificate).lower_bound == pytest.approx(fresh.lower_bound)


def test_what_is_not_offered_is_refused():
    with pytest.raises(InputError, match="solves only the published relaxation"):
        solve(grid_problem(2), method="extrapolated")
    with pytest.raises(InputError, match="needs the feasible set's equations"):
        solve(on_first(pierra.SpanningTree([(0, 1), (1, 2), (0, 2)])), relaxation="published")


def test_an_sdp_that_cannot_fit_is_refused_before_it_allocates(monkeypatch):
    problem = Problem(Routes(*grid_arcs(20), 0, 399), Ellipsoid([1] * 1520, [1] * 1520))
    monkeypatch.setattr(memory, "local_memory", lambda: 7 * 8 * 3044**2)
    with pytest.raises(InputError, match=r"published relaxation, whose matrix has the order 3044, needs .* GiB"):
        solve(problem, relaxation="published")


def test_the_command_line_takes_the_papers_parameters(tmp_path):
    def command(line):
        call = [sys.executable, "-m", "pierra_dist", *line.split()]
        return subprocess.run(call, cwd=tmp_path, capture_output=True, encoding="utf-8", check=True).stdout

    settings = {"method": "extrapolated", "objective_weight": 0.01, "centering_step": 0.7, "centering_every": 4}
    settings |= {"least_move": 1e-12, "start_seed": 3, "max_iterations": 30, "frank_wolfe": "printed"}
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in settings.items())
    printed = json.loads(command(f"solve --grid 3 --relaxation published {flags} --json"))
    expected = published(grid_problem(3), **settings)
    assert printed["estimate"] == pytest.approx(expected.estimate)
    assert printed["frank_wolfe_trace"]["best"] == pytest.approx(expected.frank_wolfe_trace["best"])
    assert "an estimate, and no bound" in command("solve --grid 3 --relaxation published")
