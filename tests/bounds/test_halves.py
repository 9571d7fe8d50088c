"""Routes under a few factors of mixed sign, against the list of all routes."""

import networkx as nx
import numpy as np
import pytest

from pierra_dist import CertificateError, Ellipsoid, Job, Problem, Routes, solve, verify
from pierra_dist.bounds import halves
from pierra_dist.sets.routes.grid import grid_arcs


def draw(seed):
    """A grid with some more arcs, parallel ones and loops among them, and the sorted costs and arcs of its routes."""
    random = np.random.default_rng(seed)
    tails, heads = (np.append(ends, random.integers(16, size=4)) for ends in grid_arcs(4))
    unit, rank = 10.0 ** random.integers(-5, 6), 1 + seed % 5
    mean = unit * random.uniform(0, 1, len(tails)) * (random.random(len(tails)) < 0.9)
    factor, own = (
        unit * random.normal(size=(len(tails), rank)),
        unit**2 * 0.005 * random.random(len(tails)) * (seed % 2),
    )
    graph = nx.MultiDiGraph()
    graph.add_edges_from(zip(tails.tolist(), heads.tolist(), range(len(tails)), strict=True))
    routes = [[arc for _, _, arc in path] for path in nx.all_simple_edge_paths(graph, 0, 15)]
    costs = [mean[arcs].sum() + 3 * np.sqrt((factor[arcs].sum(axis=0) ** 2).sum() + own[arcs].sum()) for arcs in routes]
    problem = Problem(Routes(tails, heads, 0, 15), Ellipsoid.from_factor(mean, factor, own, omega=3))
    return problem, sorted(zip(costs, routes, strict=True))


def claiming(certificate, route, cost, bound):
    return certificate | {"solution": np.array(route), "cost": cost, "lower_bound": bound}


@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_is_proved_and_nothing_more_can_be(seed):
    problem, routes = draw(seed)
    (optimum, best), (worst_cost, worst) = routes[0], routes[-1]
    result = solve(problem, gap=1e-8, absolute_gap=0)
    assert (result.status, result.arcs) == ("optimal", best)
    assert "halves" in verify(result).steps

    root = result.certificate["tree"][0]
    for middle in (0, 0.3 * optimum, optimum, 5 * optimum):
        step = {"kind": "halves", "level": 1.5 * optimum, "middle": middle, "kept": None}
        certificate = result.certificate | {"tree": [root | {"steps": [step]}]}
        assert verify(claiming(certificate, worst, worst_cost, optimum * (1 - 1e-9))).steps == {"halves": 1}
        with pytest.raises(CertificateError, match="the data prove only"):
            verify(claiming(certificate, worst, worst_cost, optimum * (1 + 1e-12)))


def test_a_step_proves_no_more_than_its_level():
    result = solve(draw(3)[0])
    result.certificate["tree"][0]["steps"][-1]["level"] *= 0.99
    with pytest.raises(CertificateError, match="the data prove only"):
        verify(result)


def test_when_the_halves_are_too_many_the_depth_first_search_takes_over(monkeypatch):
    monkeypatch.setattr(halves, "_MOST_BYTES", 0)
    problem, routes = draw(1)
    result = solve(problem)
    assert (result.status, result.arcs, result.iterations) == ("optimal", routes[0][1], 0)
    assert "halves" not in verify(result).steps


def test_frank_wolfe_does_not_give_way_to_halves_that_cannot_start(monkeypatch):
    problem = draw(4)[0]
    cut_short = solve(problem).bounds.frank_wolfe
    monkeypatch.setattr(halves, "_MOST_NODES", 0)
    whole = solve(problem, branching=False).bounds.frank_wolfe
    assert cut_short < solve(problem).bounds.frank_wolfe == pytest.approx(whole)


def test_a_stopped_job_resumes_at_its_level(tmp_path):
    problem, routes = draw(4)
    bounds = set()
    stopped = solve(problem, store=tmp_path, callback=lambda now: bounds.add(now.lower_bound) or len(bounds) > 1)
    assert stopped.status == "cancelled"
    assert stopped.bounds.frank_wolfe < verify(stopped).lower_bound < routes[0][0]
    assert Job(stopped.job, store=tmp_path).resume().result().arcs == routes[0][1]
