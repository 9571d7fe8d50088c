"""Odd data against exact enumeration. `python -m tests.known.odd_graphs` runs many more."""

import math
from dataclasses import replace

import numpy as np
import pytest

from pierra_dist import grid_problem, verify
from pierra_dist.kernels.frank_wolfe.descent import frank_wolfe
from pierra_dist.kernels.frank_wolfe.tangent import tangent_at
from pierra_dist.kernels.sdp.relaxation import Relaxation
from pierra_dist.model.objective import Objective
from tests.known.odd_graphs import ODDITIES, costs_less, draw_odd, faults
from tests.known.small_graphs import Instance, draw
from tests.known.without_search import solve

FORMS = ["dense", "sparse", "factor"]


def chain(mean, factor, form, omega=1.0, width=1):
    """`width` parallel arcs from each node to the next."""
    tails, mean = np.arange(len(mean)) // width, np.array(mean, dtype=float)
    return Instance(tails, tails + 1, tails[-1] + 1, mean, np.array(factor)[:, None], 0 * mean, omega, form)


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize("oddity", ODDITIES)
def test_odd_data_get_a_true_and_proved_bound(oddity, seed):
    assert not faults(*draw_odd(oddity, seed))


@pytest.mark.parametrize("form", FORMS)
def test_the_judge_sees_a_bound_that_is_one_rounding_too_high(form):
    problem = chain([1, 2], [3.0, 1.0], form).problem()
    assert not costs_less(problem, [0, 1], 7.0)
    assert costs_less(problem, [0, 1], math.nextafter(7, 8))


@pytest.mark.parametrize("scale", [1e-100, 1e-112, 1e-118, 1e-135, 1e-160, 1e45])
@pytest.mark.parametrize("family", ["full rank grid", "independent"])
def test_units_near_underflow_and_overflow(family, scale):
    instance = replace(draw(family, 1), form="factor").scaled(scale)
    assert not faults(instance, {"absolute_gap": 0})


def test_a_hedged_cost_is_accurate_to_its_own_size():
    result = solve(chain([0, 0, 0], [1e17, 1.0, -1e17], "factor").problem())
    assert (result.status, result.cost) == ("optimal", 1)
    assert verify(result).cost_error < 1e-14


@pytest.mark.parametrize("form", FORMS)
def test_a_free_hedge_is_proved_without_branching(form):
    problem = chain(np.zeros(8), [1e6, 3e6, -1e6, 3e6] * 2, form, width=2).problem()
    result = solve(problem, start={"route": list("01234"), "arcs": [0, 2, 4, 6]})
    assert (result.status, result.cost, result.subproblems) == ("optimal", 0, 1)
    assert verify(result).lower_bound == 0


def test_the_tangent_near_a_perfect_hedge_proves_what_frank_wolfe_reached():
    problem = draw("low rank, mixed signs", 1).problem()
    region = problem.feasible.region()
    objective = Objective.of(problem).over(region.items)
    descent = frank_wolfe(objective, region, lambda lower, value, _: value - lower < 1e-6)
    tangent = tangent_at(objective, region, descent.point, smoothing=descent.smoothing)
    assert tangent.bound.value == pytest.approx(objective.mean @ descent.point, rel=1e-3)


def test_a_relaxation_whose_optimum_is_not_attained_still_ends():
    result = solve(draw("low rank, mixed signs", 0).problem(), branching=False, max_iterations=3000)
    assert result.status in ("stalled", "converged")
    assert verify(result).lower_bound == result.lower_bound


def test_branching_closes_the_gap_if_no_dual_is_ever_proved(monkeypatch):
    monkeypatch.setattr(Relaxation, "prove", lambda *_: None)
    result = solve(grid_problem(4, seed=1, omega=3), max_iterations=2000)
    assert result.status == "optimal"
    assert result.iterations > 0
    assert list(verify(result).steps) == ["tangent"]
