"""No answer depends on the units of a row, a variable or the costs, and each one meets its rows exactly enough."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

from pierra_dist import (
    BinaryProgram,
    CertificateError,
    Ellipsoid,
    InfeasibleError,
    InputError,
    MixedProgram,
    Problem,
    bertsimas_sim,
    solve,
    verify,
)
from tests.sets.plants import Plants, excess

CHEAP_CONTINUOUS = """Minimize
 obj: 300000 a + 700000 b + 0.01 y
Subject To
 demand: 4000000 a + 2000000 b + y >= 6000000
 link: y - 100000000 a <= 0
Binaries
 a b
End
"""


def values_of(result, binaries, width):
    return [i in result.chosen if i < binaries else result.amounts.get(str(i), 0) for i in range(width)]


def test_a_small_cost_of_a_large_amount_counts(pierra, tmp_path):
    (tmp_path / "model.lp").write_text(CHEAP_CONTINUOUS)
    result = pierra(f"binary {tmp_path}/model.lp --cv 0 --json").result
    assert (result["status"], result["cost"], result["amounts"]) == ("optimal", pytest.approx(320_000), {"y": 2e6})


def test_a_row_of_small_numbers_is_met():
    problem = Problem(MixedProgram([[4e-8, 2e-8, 1]], lower=5e-8, costs=[1e9]), Ellipsoid([10, 9], [1, 1], omega=1))
    result = solve(problem)
    assert (result.status, result.chosen, result.cost) == ("optimal", [0, 1], pytest.approx(19 + 2**0.5))
    assert bertsimas_sim.frank_wolfe(problem, bisect=True).cost == pytest.approx(result.cost)


@pytest.mark.parametrize("large", [1e9, 1e16, 1e60])
def test_a_variable_at_zero_widens_no_row(large):
    result = solve(Problem(BinaryProgram([[0.5, 0.5, -large]], -np.inf, 0), Ellipsoid([-1, -1, 5], [0.01] * 3)))
    assert (result.status, result.chosen, verify(result).cost) == ("optimal", [], 0)


@pytest.mark.parametrize("widening", ["terms", "largest"])
def test_the_checker_applies_the_tolerance_whatever_the_certificate_says(widening):
    problem = Problem(BinaryProgram([[0.5, 0.5, -1e9]], -np.inf, 0), Ellipsoid([-1, -1, 5], [0] * 3))
    certificate = solve(problem).certificate
    certificate["problem"]["feasible"]["widening"] = widening
    complement = {"terms": 6, "largest": 5}[widening]  # Of the last variable. Widened by 1, the row needs no slack.
    with pytest.raises(CertificateError, match="breaks a constraint"):
        verify(certificate | {"solution": np.array([0, 1, complement]), "cost": -2.0, "lower_bound": -3.0})


def test_rounding_is_forgiven_and_no_more():
    costs = Ellipsoid([-1, -1, -1], [0] * 3)
    assert solve(Problem(BinaryProgram([[0.1, 0.2, -0.3]], 0, 0), costs)).chosen == [0, 1, 2]
    assert solve(Problem(BinaryProgram([[0.333333333333] * 3], 1, 1), costs)).chosen == [0, 1, 2]
    assert solve(Problem(BinaryProgram([[1e9, 0.5, 0.5]], 1e9, 1e9), costs)).chosen == [0]
    with pytest.raises(InfeasibleError):
        solve(Problem(BinaryProgram([[1, 1, 1]], upper=-1e-10), costs))


@pytest.mark.parametrize("seed", range(24))
def test_a_binary_program_has_one_answer_in_all_units(seed):
    random, count = np.random.default_rng(seed), 16 if seed % 8 == 0 else 7
    matrix = random.integers(-9, 10, (3, count))
    matrix[random.integers(3, size=2), random.integers(count, size=2)] *= 10 ** random.integers(0, 11, 2)
    totals = matrix @ random.integers(2, size=count)
    lower, upper = totals - [0, 3, np.inf], totals + np.array([0, 3, 3])
    mean, variances = random.normal(0, 3, count), random.uniform(0, 4, count)
    points = np.arange(2**count)[:, None] >> np.arange(count) & 1
    points = points[((lower <= points @ matrix.T) & (points @ matrix.T <= upper)).all(axis=1)]
    best = points[np.argmin(points @ mean + np.sqrt(points @ variances))]
    for scales, money in ((np.ones(3), 1), (10 ** random.uniform(-12, 12, 3), 10 ** random.uniform(-12, 12))):
        rows = matrix * scales[:, None], lower * scales, upper * scales
        problem = Problem(BinaryProgram(*rows), Ellipsoid(money * mean, money**2 * variances, omega=1))
        result = solve(problem, gap=1e-8, absolute_gap=0)
        assert (result.status, verify(result).solution["chosen"]) == ("optimal", np.flatnonzero(best).tolist())
        assert excess(*rows, best) <= 1e-9


@pytest.mark.parametrize(("spread", "seed"), list(itertools.product((3, 6, 11), range(6))))
def test_a_plant_model_has_one_answer_in_all_units(spread, seed):
    """With numbers that lie very far apart it may claim less, but never what is false."""
    random = np.random.default_rng(seed)
    plants, money = Plants.draw(random, spread), 10 ** random.uniform(-9, 9)
    *rows, units = plants.rows(random, 9)
    result, optimum = solve(plants.problem(*rows, units, money), absolute_gap=0), money * plants.optimum()
    assert result.status == "optimal" or (spread > 6 and result.status == "stalled")
    assert result.lower_bound <= optimum * (1 + 1e-7)
    assert result.cost >= optimum * (1 - 1e-7)
    assert excess(*rows, values_of(result, 5, 8)) <= 1e-9


def lot_sizing(random, periods=4):
    """Set up, produce, store and sell. The costs have both signs, and the rows include equations."""
    eye, zero, demand = np.eye(periods), np.zeros((periods, periods)), 10 ** random.uniform(0, 3, periods)
    large = demand.sum() * 10 ** random.uniform(0, 3)
    matrix = np.block([[zero, eye, np.eye(periods, k=-1) - eye, -eye], [-large * eye, eye, zero, zero]])
    lower, upper = np.append(demand, np.full(periods, -np.inf)), np.append(demand, np.zeros(periods))
    costs = np.concatenate([sign * 10 ** random.uniform(-3, 1, periods) for sign in (1, 1, -1)])
    most = np.append(np.full(2 * periods, np.inf), demand * random.uniform(0, 2, periods))
    return matrix, lower, upper, costs, most


@pytest.mark.parametrize("seed", range(6))
def test_lot_sizing_has_one_answer_in_all_units(seed):
    random = np.random.default_rng(seed)
    matrix, lower, upper, costs, most = lot_sizing(random)
    mean = 10 ** random.uniform(0, 3, 4)
    factor, optimum = mean[:, None] * random.normal(0, 0.5, (4, 2)), np.inf
    for setups in itertools.product([1], *[(0, 1)] * 3):
        limits = np.append(np.where(setups, -matrix[4, 0], 0), most[4:])
        rest = linprog(costs, A_eq=matrix[:4, 4:], b_eq=upper[:4], bounds=[(0, limit) for limit in limits])
        optimum = min(optimum, rest.fun + mean @ setups + np.linalg.norm(setups @ factor))
    scales, units, money = (10 ** random.uniform(-9, 9, size) for size in (8, 12, None))
    rows = matrix * np.outer(scales, np.append(np.ones(4), units)), lower * scales, upper * scales
    feasible = MixedProgram(*rows, costs=money * costs * units, most=most / units)
    uncertainty = Ellipsoid.from_factor(money * mean, money * factor, np.zeros(4), omega=1)
    result = solve(Problem(feasible, uncertainty), absolute_gap=0)
    assert (result.status, result.cost / money) == ("optimal", pytest.approx(optimum, rel=1e-4))
    assert result.lower_bound / money <= optimum + 1e-7 * abs(optimum)
    assert excess(*rows, values_of(result, 4, 16)) <= 1e-9


def test_a_whole_row_of_a_mixed_program_is_exact():
    feasible = MixedProgram([[1e9, 1, 1, 0], [0, 0, 0, 1]], [1e9, 1], [1e9, 2], costs=[1])
    result = solve(Problem(feasible, Ellipsoid([1, -1, -1], [0] * 3)))
    assert (result.chosen, Fraction(result.cost)) == ([0], 2)
    with pytest.raises(InputError, match="no values of the other variables"):
        solve(Problem(feasible, Ellipsoid([1, -1, -1], [0] * 3)), start=[0, 1])
