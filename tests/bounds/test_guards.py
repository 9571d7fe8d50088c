"""Each way in which the plain method crashes, or gives a bound that is too high."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from pierra_dist import Ellipsoid, InputError, Problem, Routes, grid_problem, verify
from pierra_dist.kernels.frank_wolfe.tangent import tangent_at
from pierra_dist.model.objective import Objective
from tests.known.small_graphs import Instance, draw
from tests.known.without_search import solve


def test_arcs_that_no_route_can_use_leave_the_equations_independent():
    arcs = ["sa", "sb", "ab", "at", "bt", "aa", "as", "tb", "ax", "ya", "pq", "qp"]
    region = Routes(*zip(*arcs, strict=True), "s", "t").region()
    assert region.items.tolist() == [0, 1, 2, 3, 4]
    assert np.linalg.matrix_rank(region.equations.matrix.toarray()) == len(region.equations.right) == 3


def test_a_detached_cycle_that_hedges_the_risk_is_no_route():
    tails, heads = [0, 0, 1, 2, 2], [3, 1, 2, 1, 3]
    mean, factor = np.array([1, 50, 0.1, 0.1, 50]), np.array([[10.0], [0], [-5], [-5], [0]])
    result = solve(Instance(tails, heads, 3, mean, factor, np.zeros(5), 1.0).problem())
    assert (result.status, result.arcs, result.cost) == ("optimal", [0], pytest.approx(11))


@pytest.mark.parametrize("seed", range(5))
def test_a_linear_bound_holds_with_negative_cycles_and_meets_the_flow_program(seed):
    from scipy.optimize import linprog

    instance = draw("low rank, mixed signs", seed)
    region, cost = instance.problem().feasible.region(), np.random.default_rng(seed).normal(0.3, 1, len(instance.mean))
    bound, equations = region.bound(cost[region.items]), region.equations
    program = linprog(cost[region.items], A_eq=equations.matrix, b_eq=equations.right, bounds=(0, 1))
    assert bound.value == pytest.approx(program.fun, abs=1e-9)
    assert cost[region.items] @ region.relaxed(cost[region.items]) == pytest.approx(program.fun)
    through = bound.value + region.least_through(bound.reduced)
    for route in instance.routes():
        assert through[np.searchsorted(region.items, route)].max() <= cost[route].sum()


@pytest.mark.parametrize("left", [0, 1e-16, 1e-12, 1e-8])
def test_a_tangent_at_a_nearly_perfect_hedge_stays_below_the_cost(left):
    factor = np.array([[0.1], [0.2], [-0.3 + left], [0.7]])
    problem = Problem(Routes([0, 1, 2, 0], [1, 2, 3, 3], 0, 3), Ellipsoid(np.ones(4), factor @ factor.T))
    tangent = tangent_at(Objective.of(problem), problem.feasible.region(), np.array([1.0, 1, 1, 0]))
    assert Fraction(tangent.bound.value) + Fraction(tangent.bound.reduced[3]) <= 1 + Fraction(0.7)
    assert tangent.bound.value + tangent.bound.reduced[:3].sum() <= 3 + left


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_covariance_rounded_in_print_is_repaired_aloud(form, caplog):
    instance = draw("low rank, mixed signs", 1)
    loadings = instance.factor[:, 0]
    rounded = np.outer(loadings, loadings).round(6)
    result = solve(Problem(instance.problem().feasible, Ellipsoid(instance.mean, form(rounded), 3)))
    assert "rounding" in caplog.text
    optimum = min(instance.mean[route].sum() + 3 * abs(loadings[route].sum()) for route in instance.routes())
    assert result.cost == pytest.approx(optimum, abs=0.05)
    assert verify(result).lower_bound == result.lower_bound <= result.cost


@pytest.mark.parametrize("rounding", [np.float32, np.vectorize(lambda entry: float(f"{entry:.6g}"))])
def test_six_significant_digits_of_mixed_sizes_count_as_rounding(rounding):
    random = np.random.default_rng(0)
    factor = random.normal(size=(200, 3)) * 10 ** random.uniform(-2, 2, (200, 1))
    repaired = Ellipsoid(np.ones(200), rounding(factor @ factor.T)).covariance
    np.testing.assert_allclose(repaired.matrix, factor @ factor.T, atol=0.5)


@pytest.mark.parametrize(
    ("mean", "covariance", "cause"),
    [
        ([1, 1], [[1, 2], [2, 1]], "not positive semidefinite"),
        ([1] * 3, [[1e9, 0, 0], [0, 1, 2], [0, 2, 1]], "not positive semidefinite"),
        ([1] * 3, sp.csr_array([[1e9, 0, 0], [0, 1, 2], [0, 2, 1]]), "not positive semidefinite"),
        ([1, 1], [[1, 0.5], [0.2, 1]], "not symmetric"),
        ([1, 1], [[1, np.nan], [np.nan, 1]], "nan"),
        ([1, np.nan], np.eye(2), "nan"),
        ([1, 1], np.ones((3, 3)), "2 means.*3 × 3"),
        ([1, 1, 1], np.eye(3), "2 arcs.*describe 3"),
        ([1, -1], np.eye(2), "negative mean"),
    ],
)
def test_bad_costs_are_refused_by_name(mean, covariance, cause):
    with pytest.raises(InputError, match=f"(?i){cause}"):
        Problem(Routes("sa", "at", "s", "t"), Ellipsoid(mean, covariance))


def test_screening_keeps_a_route_that_ties_with_the_best():
    covariance = [[4, 1, 1], [1, 4, 1], [1, 1, 4]]
    result = solve(Problem(Routes("sss", "ttt", "s", "t"), Ellipsoid([1, 1, 9], covariance)), max_iterations=0)
    assert result.certificate["tree"][0]["steps"][0]["kept"].tolist() == [0, 1]


@pytest.mark.parametrize("steps", [1, 2, 10, 45])
@pytest.mark.parametrize("block_rows", [None, 17])
def test_a_float32_dual_is_proved_at_any_step(steps, block_rows):
    problem = grid_problem(5, 7, 3)
    result = solve(problem, max_iterations=steps, screening=False, block_rows=block_rows)
    assert result.bounds.sdp <= verify(result).lower_bound <= solve(problem).cost


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("factor", [1e3, 1e6])
def test_arcs_of_enormous_risk_are_screened_out_and_cost_no_branching(seed, factor):
    grid, wild = grid_problem(6, seed, 2), np.random.default_rng(seed).random(120) < 0.1
    costs, sizes = grid.uncertainty, np.where(wild, factor, 1)
    result = solve(Problem(grid.feasible, Ellipsoid(costs.mean, costs.covariance.matrix * np.outer(sizes, sizes), 2)))
    closed = solve(Problem(grid.feasible, Ellipsoid(costs.mean + 1e6 * wild, costs.covariance, 2)), gap=1e-9)
    assert (result.status, result.subproblems) == ("optimal", 1)
    assert verify(result).lower_bound == result.lower_bound <= closed.cost <= result.cost
