"""No claim about a 0/1 program rests on the word of HiGHS alone."""

import numpy as np
import pytest

from pierra_dist import BinaryProgram, Ellipsoid, InfeasibleError, InputError, Problem, solve, verify
from pierra_dist.sets.programs import highs, least_cost
from tests.sets.catalogue import subsets

AWKWARD = [([1e8, 1e8, 2, 2, 4, 7, 6, 4, 9, 7], 1e8 + 9), ([1e10, 1e10, 2, 9, 8, 5, 6, 3, 7, 9], 1e10 + 20)]


@pytest.fixture(params=["listed", "searched", "after HiGHS"])
def way(request, monkeypatch):
    """Small models are listed point by point. The patches send them the ways of larger and of harder ones."""
    if request.param != "listed":
        monkeypatch.setattr(least_cost, "FEW_VARIABLES", 0)
    if request.param == "after HiGHS":
        monkeypatch.setattr(least_cost, "_FIRST_SECONDS", 0)


def equation(weights, total, seed=0):
    case = subsets(BinaryProgram([weights], total, total), len(weights), lambda x: np.dot(weights, x) == total)
    mean = np.random.default_rng(seed).uniform(1, 10, len(weights))
    return case, Problem(case.feasible, Ellipsoid(mean, mean)), case.costs(mean, np.diag(mean), 1)


@pytest.mark.parametrize(("weights", "total"), AWKWARD)
@pytest.mark.parametrize("with_start", [False, True])
def test_coefficients_of_very_different_sizes_hide_no_solution(weights, total, with_start, way):
    case, problem, costs = equation(weights, total)
    result = solve(problem, start=case.answers[costs.argmax()] if with_start else None)
    assert (result.status, case.place(result.solution)) == ("optimal", costs.argmin())
    assert verify(result).lower_bound <= costs.min()


@pytest.mark.parametrize("answer", [lambda cost: None, np.ones_like], ids=["no solution", "a wrong solution"])
def test_a_wrong_answer_from_highs_does_no_harm(answer, way, monkeypatch):
    monkeypatch.setattr(highs, "solve_integer", lambda rows, cost, stop, presolve: answer(cost))
    case, problem, costs = equation(*AWKWARD[0])
    assert case.place(solve(problem).solution) == costs.argmin()


def test_infeasibility_is_proved(way):
    odd_cycle = np.eye(9) + np.roll(np.eye(9), 1, axis=1)
    with pytest.raises(InfeasibleError, match="the model is infeasible"):
        solve(Problem(BinaryProgram(odd_cycle, 1, 1), Ellipsoid(np.ones(9), np.ones(9))))


def test_an_odd_total_of_even_numbers_needs_no_search():
    with pytest.raises(InfeasibleError):
        solve(Problem(BinaryProgram(np.full((1, 60), 2), 61, 61), Ellipsoid(np.ones(60), np.ones(60))))


def test_without_a_proof_the_error_claims_less_and_a_start_helps(monkeypatch):
    for name in ("FEW_VARIABLES", "_FIRST_SECONDS", "_LAST_SECONDS"):
        monkeypatch.setattr(least_cost, name, 0)
    monkeypatch.setattr(highs, "solve_integer", lambda *arguments, presolve: None)
    case, problem, costs = equation(*AWKWARD[0])
    monkeypatch.setattr(type(case.feasible.region()), "rounded", lambda region, point: None)
    with pytest.raises(InputError, match="could not prove") as raised:
        solve(problem)
    assert not isinstance(raised.value, InfeasibleError)
    assert case.place(solve(problem, start=case.answers[costs.argmax()]).solution) == costs.argmin()
