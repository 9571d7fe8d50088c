"""The route most likely to meet a deadline, against enumeration."""

import math
from statistics import NormalDist

import networkx as nx
import numpy as np
import pytest

from pierra_dist import Ellipsoid, InfeasibleError, Problem, Routes, solve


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
