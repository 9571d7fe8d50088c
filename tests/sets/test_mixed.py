"""Bounds that rest on HiGHS: programs with variables that are not 0/1, and the setting proof="any"."""

import itertools

import numpy as np
import pytest

from pierra_dist import BinaryProgram, Ellipsoid, InputError, Job, MixedProgram, PierraError, Problem, solve, verify
from pierra_dist.bounds import outer
from pierra_dist.sets.programs import highs
from tests.bounds.test_quadratic_tree import draw
from tests.sets.catalogue import assignment, kmedian, knapsack, program

PLANTS = """
Minimize
 cost: 3 bought + 10 a + 9 b + 12 c + 2.5 trucks + 7
Subject To
 demand: 6 a + 5 b + 8 c + bought >= 12.5
 haul: 2 trucks - bought >= 0
Bounds
 trucks <= 9
Binary
 a b c
General
 trucks
End
"""


@pytest.fixture
def minima(monkeypatch):
    """The optimum of every linear MIP on the way, found without the cutoff, which would hide one that is too high."""
    values, search_below = [], highs.search_below

    def spy(rows, cost, cutoff, gap, stop):
        values.append(search_below(rows, cost, np.inf, 0.0, stop)[0])
        return search_below(rows, cost, cutoff, gap, stop)

    monkeypatch.setattr(highs, "search_below", spy)
    return values


def plants(seed, form, maximize=False):
    """Open plants of uncertain cost, buy the rest of the demand, and haul that in whole trucks."""
    random, sign = np.random.default_rng(seed), -1 if maximize else 1
    sizes, mean, demand = random.uniform(2, 9, 8), random.uniform(5, 15, 8), random.uniform(15, 30)
    factor = random.normal(0, 2, (8, {"diagonal": 0, "factor": 2, "dense": 16}[form]))
    own = random.uniform(0, 4, 8) ** 2
    covariance = factor @ factor.T + np.diag(own)
    points = np.array(list(itertools.product((0, 1), repeat=8)))
    bought = np.maximum(demand - points @ sizes, 0)
    totals = points @ mean + 2 * bought + 1.5 * np.ceil(bought / 2) - 4
    costs = totals + 1.5 * np.sqrt(np.einsum("si,ij,sj->s", points, covariance, points))
    rows = [[*sizes, 1, 0], [*np.zeros(8), -1, 2]]
    feasible = MixedProgram(
        rows, [demand, 0], costs=sign * np.array([2, 1.5]), integer=[False, True], maximize=maximize, constant=-4 * sign
    )
    risk = (
        Ellipsoid(sign * mean, covariance, 1.5)
        if form == "dense"
        else Ellipsoid.from_factor(sign * mean, factor, own, 1.5)
    )
    return Problem(feasible, risk), points, bought, totals, costs


@pytest.mark.parametrize(("form", "seed"), [("diagonal", 0), ("factor", 1), ("dense", 1)])
def test_a_mixed_program_is_solved_and_marked(form, seed, minima):
    problem, points, bought, totals, costs = plants(seed, form, maximize=seed == 1)
    result = solve(problem)
    assert (result.status, result.proof, result.certificate) == ("optimal", "highs", None)
    assert (result.chosen, result.cost) == (np.flatnonzero(points[costs.argmin()]).tolist(), pytest.approx(costs.min()))
    assert result.amounts.get("8", 0) == pytest.approx(bought[costs.argmin()], abs=1e-6)
    assert result.nominal.mean == pytest.approx(totals.min())
    assert max(minima) <= costs.min() + 1e-6
    with pytest.raises(PierraError, match="HiGHS"):
        verify(result)


@pytest.mark.parametrize(
    ("kind", "form"), [(knapsack, "certain"), (kmedian, "diagonal"), (assignment, "hedged"), (program, "dense")]
)
def test_highs_may_bound_a_pure_program_only_on_request(kind, form, minima, monkeypatch):
    monkeypatch.setattr(outer, "_EXPECTED_SECONDS", 0.0)
    problem, optimum = draw(kind, form, 4)
    result = solve(problem, proof="any", absolute_gap=0)
    assert (result.status, result.proof) == ("optimal", "highs")
    assert result.cost == pytest.approx(optimum, rel=1e-4, abs=0)
    assert max(minima) <= optimum + 1e-6 * abs(optimum)
    assert solve(problem, max_iterations=0).proof == "checked"


def test_without_risk_highs_solves_the_program_only_once(monkeypatch):
    monkeypatch.setattr("pierra_dist.sets.programs.linear.least_cost_solution", None)
    problem, optimum = draw(knapsack, "certain", 5)
    result = solve(problem, proof="any")
    assert (result.status, result.cost) == ("optimal", pytest.approx(optimum))
    assert result.nominal.cost == result.cost


def test_a_checked_proof_cannot_be_had_for_a_mixed_program():
    with pytest.raises(InputError, match="proof='checked' cannot be met"):
        solve(plants(0, "diagonal")[0], proof="checked")


def test_a_mixed_job_is_stored_with_its_start_and_resumes(tmp_path):
    problem, _, _, _, costs = plants(2, "factor")
    stopped = solve(problem, store=tmp_path, start=[0], time_limit=0)
    assert stopped.lower_bound <= costs.min() <= stopped.cost + 1e-9
    result = Job(stopped.job, store=tmp_path).resume(time_limit=60).result()
    assert (result.status, result.cost) == ("optimal", pytest.approx(costs.min()))


def test_the_amounts_of_a_solution_from_a_checkpoint_are_found_again():
    feasible = plants(2, "factor")[0].feasible
    solution = feasible.parse([0], None)
    again = MixedProgram.from_document(feasible.document()).describe(solution)
    assert again["amounts"] == pytest.approx(feasible.describe(solution)["amounts"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"costs": [-1]}, "unbounded"),
        ({"costs": [1], "most": 0.5}, "seems to be infeasible"),
        ({"costs": [1], "least": 1.2, "most": 1.8, "integer": True}, "seems to be infeasible"),
        ({"costs": [-1], "most": 1e21}, "exceed 10¹⁹"),
        ({"costs": [1e100], "least": 5}, "out of range"),
        ({"costs": [1, 1]}, "leaves no 0/1 variable"),
        ({"costs": [1], "most": [1, 2]}, "one for each certain cost"),
    ],
)
def test_a_mixed_program_that_cannot_be_solved_says_why(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(Problem(MixedProgram([[1, 1]], 2, **arguments), Ellipsoid([1], [1])))


def switched_supplies(large):
    """Each of two plants must be open to supply anything. The second alone is best, at 90 + 3 + 2·5."""
    rows = [[-large, 0, 1, 0], [0, -large, 0, 1], [0, 0, 1, 1]]
    plants = MixedProgram(rows, [-np.inf, -np.inf, 5], [0, 0, np.inf], costs=[1, 2])
    return Problem(plants, Ellipsoid([100, 90], [4, 9], omega=1))


@pytest.mark.parametrize("large", [1e8, 1e11])
def test_a_large_coefficient_opens_no_plant_for_free(large):
    result = solve(switched_supplies(large))
    assert (result.status, result.chosen, result.cost) == ("optimal", [1], pytest.approx(103))


def test_a_model_that_no_units_can_balance_is_refused():
    with pytest.raises(InputError, match=r"constraint 0 .* differ by a factor"):
        switched_supplies(1e16)


def test_a_long_linear_relaxation_is_stopped(monkeypatch):
    monkeypatch.setattr(highs, "_SECONDS_BETWEEN_POLLS", 1e-9)
    random = np.random.default_rng(0)
    rows = MixedProgram(random.random((60, 90)), lower=20, costs=random.random(80)).rows
    assert highs.relaxed_point(rows, np.ones(90), stop=lambda: True) is None
    assert highs.relaxed_point(rows, np.ones(90), stop=lambda: False) is not None


def test_the_command_reads_a_mixed_model(pierra, tmp_path):
    (tmp_path / "plants.lp").write_text(PLANTS)
    result = pierra(f"binary {tmp_path}/plants.lp --cv 0.5 --omega 1 --json").result
    assert (result["chosen"], result["proof"]) == (["b", "c"], "highs")
    assert result["cost"] == pytest.approx(28 + 7.5)
    result = pierra(f"binary {tmp_path}/plants.lp --cv 0.5 --omega 5 --json").result
    assert (result["chosen"], result["amounts"]) == ([], {"bought": 12.5, "trucks": 7})
    report = pierra(f"binary {tmp_path}/plants.lp --cv 0.5 --omega 5").out
    assert "bought = 12.5" in report
    assert "HiGHS" in report


@pytest.mark.parametrize("feasible", [MixedProgram([[1, 1]], 3, costs=[50]), BinaryProgram([[1]], 1, constant=100)])
def test_observations_are_judged_with_the_certain_costs(feasible):
    samples = np.array([[1.0], [2], [3], [30]])
    result = solve(Problem(feasible, Ellipsoid.from_samples(samples, on_time=0.6)), holdout=samples)
    assert (result.mean, result.holdout.robust.mean) == pytest.approx((109, 109))
    assert result.observed.on_time == result.holdout.robust.on_time == 0.75
