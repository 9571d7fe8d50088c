"""A run that is stopped at any moment claims nothing that a whole run contradicts."""

import itertools

import numpy as np
import pytest

from pierra_dist import BinaryProgram, Ellipsoid, InfeasibleError, PierraError, Problem, grid_problem, solve, verify
from pierra_dist.model.problem import under_omega
from pierra_dist.questions.question import split_keywords
from pierra_dist.questions.solver import Solver
from tests.sets.test_mixed import plants


def covering(seed, count=30):
    random = np.random.default_rng(seed)
    weights, mean = random.integers(1, 50, (4, count)), random.uniform(5, 15, count)
    factor = random.normal(0, 1, (count, 3))
    return Problem(BinaryProgram(weights, lower=weights.sum(axis=1) // 3), Ellipsoid.from_factor(mean, factor, mean, 1))


def stopped_runs(problem, **keywords):
    """The outcome of a stop at the first look, the second and so on, ever more sparsely, and last of no stop."""
    settings, question = split_keywords(problem, keywords)
    moment = 0
    while True:
        looks = itertools.count()
        try:
            yield question.answer(problem, settings, Solver(cancelled=lambda c=looks, m=moment: next(c) >= m))
        except PierraError as error:
            yield error
        if next(looks) <= moment:
            return
        moment += 1 + moment // 2


def claims_of(outcomes):
    """The whole run's result, and the results of the others. They may fail only for want of any solution."""
    *stopped, whole = outcomes
    assert whole.status == "optimal"
    assert all("stopped before it found any" in str(each) for each in stopped if isinstance(each, PierraError))
    results = [each for each in stopped if not isinstance(each, PierraError)]
    assert any(result.status == "cancelled" for result in results)
    return whole, results


@pytest.mark.parametrize("problem", [covering(0), plants(1, "factor")[0], grid_problem(4, seed=2, omega=10)])
def test_the_bound_and_the_status_hold(problem):
    whole, stopped = claims_of(stopped_runs(problem))
    for result in stopped:
        assert result.lower_bound <= whole.cost + 1e-9
        assert result.status != "optimal" or result.cost == pytest.approx(whole.cost, rel=1e-4)
        assert result.proof != "checked" or verify(result).lower_bound <= whole.cost


@pytest.mark.parametrize("seed", [1, 2])
def test_a_deadline_that_can_be_met_is_never_called_impossible(seed):
    problem = covering(seed)
    deadline = solve(under_omega(problem, 0), gap=0).mean + 1e-3
    whole, stopped = claims_of(stopped_runs(problem, deadline=deadline))
    assert any(result.probability < 0.5 for result in stopped)
    for result in stopped:
        assert result.probability_bound >= whole.probability
        assert result.status != "optimal" or result.probability >= whole.probability - 1e-4
    assert solve(problem, deadline=deadline, time_limit=0).status == "time_limit"


def test_a_deadline_within_the_gap_of_the_least_mean_is_settled():
    problem = covering(0)
    least = solve(under_omega(problem, 0), gap=0).mean
    assert solve(problem, deadline=least + 1e-6, gap=0.2).probability >= 0.5
    with pytest.raises(InfeasibleError, match="no solution meets the deadline"):
        solve(problem, deadline=least - 1e-6, gap=0.2)


def test_alternatives_and_the_frontier_hold():
    whole, stopped = claims_of(stopped_runs(grid_problem(3, seed=1, omega=3), alternatives=7, frontier=(0, 9)))
    for result in stopped:
        assert verify(result).claims.keys() == {"alternatives", "frontier"}
        assert not result.exhausted or len(result.alternatives) == len(whole.alternatives)
        for found, right in zip(result.alternatives, whole.alternatives, strict=False):
            assert found.lower_bound <= right.cost
        if result.status == "optimal":
            assert [row.cost for row in result.alternatives] == pytest.approx([row.cost for row in whole.alternatives])
            assert len(result.frontier) == len(whole.frontier)
