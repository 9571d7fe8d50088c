"""DFW as printed, against a transcription that enumerates X and searches each line numerically."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from pierra_dist import Ellipsoid, Oracle, Problem, Routes, grid_problem, solve
from pierra_dist.model.objective import Objective
from pierra_dist.papers.frank_wolfe import printed_frank_wolfe
from pierra_dist.papers.settings import PaperSettings

ARCS = [(0, 1), (0, 2), (1, 2), (2, 1), (1, 3), (3, 1), (2, 3), (3, 2), (2, 4), (3, 4), (1, 4)]


def descend(problem, stopped=bool, **settings):
    region = problem.feasible.region()
    return printed_frank_wolfe(Objective.of(problem).over(region.items), region, PaperSettings(**settings), stopped)


def relaxed_values(mean, covariance, start_costs, steps):
    """g(x⁽ᵏ⁺¹⁾) of Algorithm 1, over every binary solution of Ax = b."""
    incidence = np.array([[(tail == node) - (head == node) for tail, head in ARCS] for node in range(5)])
    points = np.array(list(product((0.0, 1.0), repeat=len(ARCS))))
    points = points[(points @ incidence.T == [1, 0, 0, 0, -1]).all(axis=1)]

    def g(x):
        return mean @ x + np.sqrt(x @ covariance @ x)

    x = points[np.argmin(points @ start_costs)]
    for _ in range(steps):
        s = points[np.argmin(points @ (mean + covariance @ x / np.sqrt(x @ covariance @ x)))]
        inner = minimize_scalar(lambda t, x=x, s=s: g(x + t * (s - x)), bounds=(0, 1), options={"xatol": 1e-12}).x
        x = min((x + t * (s - x) for t in (0, inner, 1)), key=g)
        yield g(x)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("risk", [0.3, 5], ids=["positive gradients", "negative cycles"])
def test_the_first_steps_are_the_papers(seed, risk):
    random = np.random.default_rng([seed, 1])
    mean, factor = random.uniform(1, 3, len(ARCS)), risk * random.standard_normal((len(ARCS), len(ARCS)))
    problem = Problem(Routes(*zip(*ARCS, strict=True), 0, 4), Ellipsoid(mean, factor @ factor.T))
    found = descend(problem, start_seed=seed, frank_wolfe_iterations=3).trace["relaxed"]
    start_costs = np.random.default_rng(seed).random(len(ARCS))
    assert found == pytest.approx(list(relaxed_values(mean, factor @ factor.T, start_costs, len(found))), rel=1e-6)


def test_the_trace_leads_to_the_solution_and_ends_at_the_first_small_gain():
    problem = grid_problem(5)
    descent = descend(problem)
    cost, best, relaxed = descent.trace.values()
    assert best == np.minimum.accumulate(cost).tolist()
    assert best[-1] == Objective.of(problem).cost(problem.feasible.region().items[descent.solution])
    gains = -np.diff(relaxed)
    assert gains[:-1].min() >= 1e-6 > gains[-1] > -1e-9


def test_epsilon_k_the_seed_and_a_stop_take_effect():
    problem = grid_problem(5)
    assert len(descend(problem, frank_wolfe_iterations=4).trace["cost"]) == 4
    assert 1 < len(descend(problem, frank_wolfe_tolerance=0.1).trace["cost"]) < len(descend(problem).trace["cost"])
    assert descend(problem, start_seed=1).trace == descend(problem, start_seed=1).trace != descend(problem).trace
    assert descend(problem, stopped=lambda: True).solution is None


@pytest.mark.parametrize(
    "feasible",
    [Oracle(3, lambda cost: np.arange(3) == cost.argmin()), Routes("abb", "bcc", "a", "a")],
    ids=["an oracle", "an empty route"],
)
def test_it_is_a_setting_for_other_sets_too(feasible):
    problem = Problem(feasible, Ellipsoid([3, 4, 5], np.outer([1, -1, 2], [1, -1, 2])))
    result = solve(problem, frank_wolfe="printed")
    assert result.frank_wolfe_trace["best"][-1] >= result.cost == pytest.approx(solve(problem).cost)
