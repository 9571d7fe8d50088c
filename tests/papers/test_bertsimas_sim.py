import csv
import math

import numpy as np
import pytest

from pierra_dist import Ellipsoid, InputError, Oracle, Problem, Routes, Selection, bertsimas_sim, solve, verify
from tests.sets.catalogue import KINDS, draw, selection

kinds = pytest.mark.parametrize("kind", KINDS)


@kinds
def test_each_algorithm_keeps_its_guarantee(kind):
    case, problem, costs = draw(kind, 3, correlated=False)
    local, rough = bertsimas_sim.frank_wolfe(problem), bertsimas_sim.piecewise_linear(problem, 0.5)
    for answer in (local, rough):
        assert answer.cost == pytest.approx(costs[case.place(answer)])
        assert answer.cost <= costs.min() + answer.epsilon + 1e-9
    assert rough.calls <= rough.pieces
    assert bertsimas_sim.frank_wolfe(problem, bisect=True).cost == pytest.approx(costs.min())


def test_bisection_finds_the_optima_that_both_descents_miss():
    missed = 0
    for seed in range(60):
        # One of eight items, all with nearly the same robust cost: each is a local optimum.
        random = np.random.default_rng(seed)
        std = random.uniform(0, 10, 8)
        mean = 10 - std + random.uniform(0, 0.1, 8)
        problem = Problem(Oracle(8, lambda cost: [cost.argmin()]), Ellipsoid(mean, std**2))
        local, optimum = bertsimas_sim.frank_wolfe(problem), (mean + std).min()
        missed += local.cost > optimum + 1e-9
        assert local.cost <= optimum + local.epsilon + 1e-9
        assert bertsimas_sim.piecewise_linear(problem, 0.01).cost <= optimum + 0.01
        assert bertsimas_sim.frank_wolfe(problem, bisect=True).cost == pytest.approx(optimum)
        assert solve(problem).lower_bound == pytest.approx(optimum)
    assert missed > 10


@kinds
def test_equal_variances(kind):
    case, problem, _ = draw(kind, 1, correlated=False)
    mean = problem.uncertainty.mean
    variances = 9.0 * (np.arange(len(mean)) % 3 > 0)
    answer = bertsimas_sim.equal_variances(Problem(case.feasible, Ellipsoid(mean, variances, omega=2)))
    assert answer.cost == pytest.approx(case.costs(mean, np.diag(variances), 2).min())
    assert answer.calls <= len(mean) + 1


@pytest.mark.parametrize(("epsilon", "pieces"), [(0.01, [25, 45, 80, 141]), (0.001, [80, 141, 251, 447])])
def test_table_1(epsilon, pieces):
    problems = [Problem(Selection(1, 1), Ellipsoid([1], [total], omega=4)) for total in (10, 100, 1000, 10000)]
    assert [bertsimas_sim.piecewise_linear(problem, epsilon).pieces for problem in problems] == pieces


@kinds
@pytest.mark.parametrize("gamma", [0, 1.5, lambda count: 0.8 * math.sqrt(count)], ids=["0", "1.5", "root"])
def test_a_budget_of_uncertainty(kind, gamma):
    case, problem, _ = draw(kind, 2, correlated=False)
    mean = problem.uncertainty.mean
    deviations = np.random.default_rng(0).choice([0, 2, 5, 11], len(mean))
    worst = case.means(mean)
    for solution, uses in enumerate(case.uses):
        exposed = deviations[(uses > 0) & (deviations > 0)]
        left = gamma(len(exposed)) if callable(gamma) else gamma
        for deviation in sorted(exposed, reverse=True):
            worst[solution] += min(left, 1) * deviation
            left = max(left - 1, 0)
    answer = bertsimas_sim.budgeted(case.feasible, mean, deviations, gamma)
    assert answer.cost == pytest.approx(worst.min())
    assert answer.cost == pytest.approx(worst[case.place(answer)])


@pytest.mark.parametrize(("gamma", "probability"), [(0, 11 / 16), (2, 5 / 16), (3, 3 / 16), (4, 0)])
def test_theorem_7(gamma, probability):
    answer = bertsimas_sim.budgeted(Selection(4, 4), np.ones(4), np.ones(4), gamma)
    assert answer.probability == pytest.approx(probability)


def test_what_the_algorithms_refuse():
    case, independent, _ = draw(selection, 0, correlated=False)
    with pytest.raises(InputError, match="needs independent costs"):
        bertsimas_sim.frank_wolfe(draw(selection, 0, correlated=True)[1])
    with pytest.raises(InputError, match="the variances differ"):
        bertsimas_sim.equal_variances(independent)
    with pytest.raises(InputError, match="epsilon must be a positive number"):
        bertsimas_sim.piecewise_linear(independent, 0)
    with pytest.raises(InputError, match="concave"):
        bertsimas_sim.budgeted(case.feasible, np.ones(9), np.ones(9), lambda count: count**2)


@pytest.mark.parametrize("network", ["Anaheim", "ChicagoReg"])
def test_the_published_optima_of_real_networks(shared, network):
    name = f"independent/links_{network}.txt"
    _, tails, heads, mean, std = np.loadtxt(shared / "data" / name, skiprows=1).T
    with (shared / "data/routes.csv").open() as file:
        queries = [row for row in csv.DictReader(file) if row["arcs"] == name]
    routes = Routes(tails.astype(int), heads.astype(int), queries[0]["source"], queries[0]["target"])
    for query in queries:
        costs = Ellipsoid(mean, std**2, float(query["omega"]))
        problem = Problem(routes.between(query["source"], query["target"]), costs)
        proved = verify(solve(problem, compiled_search=False))
        assert proved.steps == {"envelope": 1}
        assert verify(solve(problem)).cost == pytest.approx(proved.cost, rel=1e-4)
        assert [proved.cost, proved.lower_bound] == pytest.approx([float(query["cost"])] * 2, abs=2e-4)
        assert bertsimas_sim.frank_wolfe(problem, bisect=True).cost == pytest.approx(proved.cost)
