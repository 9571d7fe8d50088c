"""Every kind of set against the list of all its solutions."""

import numpy as np
import pytest

from pierra_dist import BinaryProgram, Ellipsoid, InfeasibleError, Oracle, Problem, solve, verify
from tests.sets.catalogue import KINDS, draw, knapsack, subsets

kinds = pytest.mark.parametrize("kind", KINDS)
correlations = pytest.mark.parametrize("correlated", [False, True], ids=["independent", "correlated"])


def assert_proves_optimum(result, case, costs):
    assert result.status == "optimal"
    assert result.lower_bound <= costs.min() <= result.cost + 1e-7
    assert result.cost == pytest.approx(costs[case.place(result.solution)], abs=1e-7)
    assert result.cost == pytest.approx(costs.min(), rel=1e-4, abs=1e-7)
    proved = verify(result)
    assert proved.solution[case.key] == result.solution[case.key]
    assert proved.lower_bound >= result.lower_bound - 1e-100


@kinds
@correlations
@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_is_found_and_proved(kind, correlated, seed):
    case, problem, costs = draw(kind, seed, correlated)
    result = solve(problem)
    assert_proves_optimum(result, case, costs)
    assert result.nominal.mean == pytest.approx(case.means(problem.uncertainty.mean).min())
    assert correlated or result.iterations == 0


@kinds
@pytest.mark.parametrize("limit", [{"max_iterations": 7}, {"time_limit": 0}, {"branching": False}], ids=str)
def test_a_stop_keeps_the_start_and_a_valid_bound(kind, limit):
    case, problem, costs = draw(kind, 5, correlated=True)
    start = int(np.argsort(costs)[len(costs) // 8])
    result = solve(problem, start=case.answers[start], **limit)
    assert verify(result).lower_bound <= costs.min()
    assert result.cost <= costs[start] + 1e-7


def test_without_screening_independent_costs_get_the_sdp():
    case, problem, costs = draw(knapsack, 1, correlated=False)
    result = solve(problem, screening=False)
    assert_proves_optimum(result, case, costs)
    assert result.iterations > 0


def test_a_dense_diagonal_takes_the_exact_method():
    _, problem, _ = draw(knapsack, 1, correlated=False)
    costs = problem.uncertainty
    dense = Ellipsoid(costs.mean, np.diag(costs.covariance.variances), costs.omega)
    assert set(verify(solve(Problem(problem.feasible, dense))).steps) == {"envelope"}


@correlations
@pytest.mark.parametrize("seed", range(4))
def test_an_oracle_claims_only_what_its_bound_shows(correlated, seed):
    case, problem, costs = draw(knapsack, seed, correlated)
    oracle = Oracle(9, lambda cost: case.uses[np.argmin(case.uses @ cost)] == 1, maximize=True)
    result = solve(Problem(oracle, problem.uncertainty))
    assert result.lower_bound <= costs.min() <= result.cost + 1e-7
    assert result.status == ("optimal" if result.absolute_gap <= 1e-4 * abs(result.lower_bound) + 1e-9 else "converged")
    assert correlated or result.cost == pytest.approx(costs.min())
    assert correlated or result.status == "optimal"
    assert result.certificate is None


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(scale):
    case, problem, costs = draw(knapsack, 2, correlated=True)
    given = problem.uncertainty
    scaled = Ellipsoid.from_factor(scale * given.mean, scale * given.covariance.factor, omega=given.omega)
    result = solve(Problem(case.feasible, scaled), absolute_gap=0)
    assert (result.status, case.place(result.solution)) == ("optimal", costs.argmin())
    assert verify(result).lower_bound <= scale * costs.min()


def test_a_fractional_equation_holds_as_it_was_typed():
    weights, tenths = [0.1, 0.2, 0.3, 0.4, 0.7], np.array([1, 2, 3, 4, 7])
    case = subsets(BinaryProgram([weights], 0.7, 0.7), 5, lambda x: tenths @ x == 7)
    mean, variances = np.array([1.0, 1, 4, 1, 9]), np.array([4.0, 1, 1, 2, 0])
    result = solve(Problem(case.feasible, Ellipsoid(mean, variances)))
    assert_proves_optimum(result, case, case.costs(mean, np.diag(variances), 1))
    assert result.chosen == [0, 1, 3]


@pytest.mark.parametrize("rows", [0, 1])
def test_a_program_needs_no_row_that_binds(rows):
    case = subsets(BinaryProgram(np.ones((rows, 3)), upper=5), 3, lambda x: True)
    mean, factor = np.array([-2.0, -1, 1]), np.array([[3.0], [1], [-3]])
    result = solve(Problem(case.feasible, Ellipsoid.from_factor(mean, factor, omega=2)))
    assert_proves_optimum(result, case, case.costs(mean, factor @ factor.T, 2))


@pytest.mark.parametrize(
    ("matrix", "total"),
    [([[1, 1, 1]], 4), ([[2, 2, 2]], 3), ([[1, 1, 0], [0, 1, 1], [1, 0, 1]], 1), ([[0, 0, 0]], 1)],
    ids=["too few", "parity", "odd cycle", "empty row"],
)
def test_an_infeasible_program_says_so(matrix, total):
    with pytest.raises(InfeasibleError, match="the model is infeasible"):
        solve(Problem(BinaryProgram(matrix, total, total), Ellipsoid(np.ones(3), np.ones(3))))
