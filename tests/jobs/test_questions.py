"""A job answers what `solve` does: with a deadline, a holdout and a start of the user's."""

import networkx as nx
import numpy as np
import pytest

from pierra_dist import Ellipsoid, Job, Problem, Routes, grid_problem, solve, verify
from pierra_dist.jobs.job import reopen
from pierra_dist.jobs.runner import Run
from pierra_dist.parallel.crew import WorkLost
from pierra_dist.search.branch_and_bound import BranchAndBound
from pierra_dist.store.jobs import StoredJob

TOWN = ["roads.csv", "--samples", "times.csv", "--holdout", "later-times.csv"]
TRIP = [*TOWN, "--source", "Harbour", "--target", "Airport", "--start", "my-route.txt"]
NETWORK, DEADLINE = grid_problem(6, seed=2), 515


@pytest.mark.parametrize("level", [["--omega", 2], ["--deadline", 27]], ids=str)
def test_submit_takes_what_solve_takes(town, cluster, pierra, store, level):
    (direct,) = pierra("solve", *TRIP, *level, "--json")
    job = pierra("submit", *TRIP, *level, "--scheduler", cluster.address).strip()
    (collected,) = pierra("result", job, "--wait", "--json")
    for key in ("status", "route", "omega", "cost", "holdout", "nominal", "probability", "probability_bound"):
        assert collected.get(key) == direct.get(key), key
    assert collected["start"]["cost"] == direct["start"]["cost"] > direct["cost"]
    assert "held-out observations" in pierra("result", job)
    proved = verify(Job(job, store))
    assert (proved.omega, proved.lower_bound) == (collected["omega"], collected["lower_bound"])
    assert len(pierra("jobs", "--json")) == 2, "all rounds of a deadline are one job"


def test_trips_with_a_deadline_and_a_holdout(town, cluster, pierra):
    query = [*TOWN, "--pairs", "trips.csv", "--deadline", 27]
    job = pierra("submit", *query, "--scheduler", cluster.address).strip()
    printed = pierra("result", job, "--wait")
    assert printed == pierra("solve", *query)
    assert printed.count("holdout in time") == 3


def test_a_deadline_that_no_route_meets_is_refused_before_it_is_a_job(town, cluster, pierra, store):
    complaint = pierra("submit", *TRIP, "--deadline", 20, "--scheduler", cluster.address, status=2)
    assert "no route meets the deadline" in complaint
    assert list(store.iterdir()) == []


def test_a_result_is_drawn_from_the_store(town, pierra, tmp_path):
    (result,) = pierra("solve", *TRIP, "--nodes", "places.csv", "--geojson", "direct.json", "--json")
    pierra("result", result["job"], "--nodes", "places.csv", "--geojson", "later.json", "--plot", "later.svg")
    assert (tmp_path / "later.json").read_text() == (tmp_path / "direct.json").read_text()
    assert "From Harbour to Airport" in (tmp_path / "later.svg").read_text()


def test_a_deadline_goes_on_from_its_checkpoint(store):
    unbroken = solve(NETWORK, deadline=DEADLINE, store=store, compiled_search=False)
    stopped = solve(NETWORK, deadline=DEADLINE, store=store, compiled_search=False, max_iterations=7)
    assert (stopped.status, stopped.probability_bound) == ("iteration_limit", 1)
    seen = []
    Run(callback=seen.append).drive(reopen(StoredJob.open(stopped.job, store), {}))
    result = Job(stopped.job, store).result()
    assert seen[0].iterations == 7
    assert (result.status, result.route, result.probability) == ("optimal", unbroken.route, unbroken.probability)
    assert verify(result).lower_bound > DEADLINE


def test_a_bound_under_one_omega_is_never_taken_for_another(store, monkeypatch):
    """A smaller gap lowers a deadline's Ω, and then the old checkpoints prove too much."""
    rough = solve(NETWORK, deadline=DEADLINE, store=store, compiled_search=False, gap=0.01)
    advance, lost = BranchAndBound.advance, []

    def lose_the_workers_once(search):
        if not lost:
            lost.append(True)
            raise WorkLost
        advance(search)

    monkeypatch.setattr(BranchAndBound, "advance", lose_the_workers_once)
    job = Job(rough.job, store).resume(gap=1e-7)
    result, status = job.result(), job.status()
    assert lost
    assert result.omega == status.omega < rough.omega
    optimum = solve(grid_problem(6, seed=2, omega=result.omega), gap=1e-9).cost
    assert status.lower_bound == verify(result).lower_bound <= optimum < rough.lower_bound


def test_a_resume_that_can_do_nothing_keeps_a_deadlines_proof(store):
    rough = solve(NETWORK, deadline=DEADLINE, store=store, compiled_search=False, gap=0.01)
    job = Job(rough.job, store).resume(gap=1e-6, max_iterations=0)
    result = job.result()
    assert result.probability >= rough.probability
    assert result.probability_bound <= rough.probability_bound < 1
    assert job.status().omega == verify(job).omega == result.omega


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_the_likeliest_route_is_kept_where_another_is_cheaper(store, seed):
    random = np.random.default_rng(seed)
    std = 10 ** random.uniform(-1.5, 1, 8)
    mean = 20 - std * random.uniform(0.5, 1.5, 8)
    roads = Routes.from_networkx(nx.MultiDiGraph([("A", "B")] * 8), "A", "B")
    problem = Problem(roads, Ellipsoid(mean, np.diag(std**2)))
    direct = solve(problem, deadline=20, gap=0.02)
    stored = solve(problem, deadline=20, gap=0.02, store=store)
    resumed = Job(stored.job, store).resume(gap=0.019).result()
    assert resumed.probability >= stored.probability >= direct.probability
    for result in (direct, stored, resumed):
        assert verify(result).cost == pytest.approx(result.cost, rel=1e-12)
