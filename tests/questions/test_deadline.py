"""The route most likely to meet a deadline, against enumeration."""

import math
from statistics import NormalDist

import networkx as nx
import numpy as np
import pytest

from pierra_dist import Ellipsoid, InfeasibleError, InputError, Job, Knapsack, Problem, Routes, Selection, solve, verify


def instance(seed):
    """Six nodes, with parallel and constant arcs and a singular Σ. Also each route's mean and std."""
    random = np.random.default_rng(seed)
    arcs = [(node, node + 1) for node in range(5)] + random.integers(6, size=(11, 2)).tolist()
    mean = np.array([abs(head - tail) for tail, head in arcs]) * random.uniform(8, 12, len(arcs))
    factor = random.normal(1, 3, (len(arcs), random.integers(1, 9))) * (random.random((len(arcs), 1)) < 0.85)
    graph = nx.MultiDiGraph((tail, head, arc, {}) for arc, (tail, head) in enumerate(arcs))
    paths = (tuple(arc for *_, arc in path) for path in nx.all_simple_edge_paths(graph, 0, 5))
    moments = {path: (mean[[*path]].sum(), np.linalg.norm(factor[[*path]].sum(axis=0))) for path in paths}
    return Problem(Routes(*zip(*arcs, strict=True), 0, 5), Ellipsoid.from_factor(mean, factor)), moments


def chances(moments, deadline):
    return {
        path: NormalDist(mean, std).cdf(deadline) if std else float(mean <= deadline)
        for path, (mean, std) in moments.items()
    }


@pytest.mark.parametrize("seed", range(40))
def test_against_enumeration(seed):
    problem, moments = instance(seed)
    deadline = min(mean for mean, _ in moments.values()) + (0, 1, 4, 10, 25)[seed % 5] + 1e-9
    chance = chances(moments, deadline)
    result = solve(problem, deadline=deadline)
    assert result.status == "optimal"
    assert result.probability == pytest.approx(chance[tuple(result.arcs)], abs=1e-9)
    assert max(chance.values()) <= result.probability_bound <= result.probability + 1e-4

    stopped = solve(problem, deadline=deadline, max_iterations=1)
    assert stopped.probability_bound >= max(chance.values())
    assert (stopped.status == "optimal") == (stopped.probability_bound - stopped.probability <= 1e-4)


def test_says_when_no_route_meets_it_on_average():
    problem, moments = instance(0)
    fastest = min(mean for mean, _ in moments.values())
    with pytest.raises(InfeasibleError, match=f"on average.* has the mean {fastest:.7g}"):
        solve(problem, deadline=math.floor(fastest))


def test_a_constant_route_that_just_fits_is_certain():
    problem = Problem(Routes("AAB", "CBC", "A", "C"), Ellipsoid([0.25, 0.1, 0.2], [1, 0, 0]))
    result = solve(problem, deadline=0.3)
    assert (result.status, result.route, result.probability) == ("optimal", ["A", "B", "C"], 1)


@pytest.mark.parametrize("deadline", [19, 60, 1e4])
@pytest.mark.parametrize("stored", [False, True])
def test_a_probability_that_rounds_to_one_still_gets_the_safest_route_at_its_own_omega(tmp_path, deadline, stored):
    """At 19 only the second road is that sure; later all are, the fastest too."""
    problem = Problem(Routes("AAA", "BBB", "A", "B"), Ellipsoid([10, 12, 11], [9, 0.25, 4]))
    results = [solve(problem, deadline=deadline, store=stored and tmp_path)]
    if stored:
        job = Job(results[0].job, tmp_path)
        results += [job.result(), job.resume().result()]
        assert job.status().omega == results[-1].omega
    for result in results:
        assert (result.status, result.arcs, result.probability, result.probability_bound) == ("optimal", [1], 1, 1)
        assert (result.omega, result.cost) == pytest.approx(((deadline - 12) / 0.5, deadline), rel=1e-3)
        assert verify(result).omega == result.omega


@pytest.mark.parametrize("limit", [{}, {"time_limit": 0}])
def test_no_deadline_reports_the_figures_of_omega_zero(limit):
    for variances in ([0, 1], [4, 0], [4, 1]):
        result = solve(Problem(Routes("AA", "BB", "A", "B"), Ellipsoid([10, 11], variances)), deadline=12, **limit)
        assert result.omega >= 1
        assert result.cost == pytest.approx(result.mean + result.omega * result.std)


def test_a_deadline_and_a_holdout_for_another_set():
    problem = Problem(Selection(3, 2), Ellipsoid([4, 5, 6], [36.0, 9, 16]))
    result = solve(problem, deadline=21, holdout=[[1, 10, 10], [1, 10, 12]])
    assert (result.chosen, result.probability) == ([1, 2], pytest.approx(NormalDist().cdf(2)))
    assert (result.holdout.robust.on_time, result.holdout.nominal.on_time) == (0.5, 1)
    with pytest.raises(InputError, match="maximises a gain"):
        solve(Problem(Knapsack([1, 1, 1], 2), problem.uncertainty), deadline=21)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"deadline": "30"}, "finite number"),
        ({"deadline": True}, "finite number"),
        ({"deadline": 99, "absolute_gap": 1}, "no effect with a deadline"),
        ({"deadline": 99, "relaxation": "published"}, "tight relaxation"),
        ({"holdout": "later.csv"}, "not a str"),
        ({"holdout": [[1, 2]]}, r"16 columns, but its shape is \(1, 2\)"),
        ({"holdout": np.full((2, 16), np.inf)}, "infinite"),
        ({"dedline": 30}, "Did you mean 'deadline'"),
    ],
)
def test_a_bad_question_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        solve(instance(0)[0], **keywords)
