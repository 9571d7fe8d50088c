import numpy as np
import pytest

from pierra_dist import Ellipsoid, InputError, KMedian, Problem, solve, verify
from pierra_dist.kernels.sdp.face import Face
from pierra_dist.model.objective import Objective
from pierra_dist.search import schedule
from tests.sets.catalogue import draw, kmedian

# The ten points of the thesis's section IV.3, above the diagonal.
TEN_POINTS = [
    *(2, 11, 4, 5, 10, 3, 5, 13, 11),
    *(10, 2, 3, 9, 2, 4, 12, 9),
    *(9, 7, 2, 8, 6, 2, 3),
    *(2, 8, 3, 4, 11, 8),
    *(7, 3, 3, 9, 6),
    *(7, 4, 5, 5),
    *(2, 10, 8),
    *(9, 6),
    3,
]


def test_the_ten_points_of_the_thesis():
    result = solve(Problem(KMedian(10, 2), Ellipsoid(TEN_POINTS, np.ones(45), omega=0)))
    assert (result.status, result.cost) == ("optimal", 20)
    assert verify(result).lower_bound == pytest.approx(20)


@pytest.mark.parametrize(("name", "optimum"), [("pmed1", 5819), ("pmed2", 4093), ("pmed3", 4250)])
def test_the_or_library_optima(pierra, shared, name, optimum):
    result = pierra(f"kmedian {shared}/data/pmed/{name}.txt --omega 0 --json").result
    assert (result["status"], result["cost"]) == ("optimal", optimum)


def test_the_rounding_takes_the_largest_shares_and_keeps_centres_at_home():
    shares = np.array([[0.6, 0.5, 0.1, 0.6], [0.1, 0.2, 0.2, 0.0], [0.0, 0.0, 0.3, 0.0], [0.3, 0.3, 0.4, 0.4]])
    clusterings = KMedian(4, 2)
    region = clusterings.region()
    rounded = region.rounded(np.pad(shares.ravel(), (0, len(region.items) - 16)))
    assert clusterings.describe(region.items[rounded]) == {"centers": [0, 3], "assignment": [0, 0, 3, 3]}


@pytest.mark.parametrize("seed", range(3))
def test_the_printed_mfw_gives_a_solution_that_the_search_builds_on(seed):
    _, problem, costs = draw(kmedian, seed, correlated=True)
    result = solve(problem, frank_wolfe="printed", frank_wolfe_iterations=30, start_seed=seed, max_iterations=0)
    assert abs(costs - result.mfw_cost).min() < 1e-7
    assert result.cost <= result.mfw_cost


def test_local_search_leaves_no_gain_in_moving_one_point():
    case, problem, costs = draw(kmedian, 0, correlated=True)
    worst = problem.feasible.parse(case.answers[costs.argmax()], problem.uncertainty.mean)
    better = case.place(problem.feasible.describe(problem.feasible.improved(worst, Objective.of(problem))))
    neighbours = (np.array(case.answers) != case.answers[better]).sum(axis=1) == 1
    assert costs[better] <= costs[neighbours].min()


def test_the_factorised_equations_outlast_a_sort():
    """Writing a certificate makes SciPy sort the equations in place."""
    face = Face(KMedian(21, 2).region().equations.matrix, sparse=True)
    face.equations.sort_indices()
    right = face.equations @ np.random.default_rng(0).normal(size=(face.equations.shape[1], 3))
    assert face.equations @ (face.equations.T @ face.solve(right.copy())) == pytest.approx(right, abs=1e-8)


@pytest.mark.parametrize(
    ("start", "message"),
    [([0], "must list 2 different centres"), ([1, 0, 0, 1], "assigns it to another"), ([0, 4], "from 0 to 3")],
)
def test_a_start_that_is_no_clustering(start, message):
    with pytest.raises(InputError, match=message):
        solve(Problem(KMedian(4, 2), Ellipsoid(np.ones(6), np.ones(6))), start=start)


def test_a_split_on_a_centre_before_any_sdp_loses_no_solution(monkeypatch):
    monkeypatch.setattr(schedule, "_SPLIT_FIRST", 0)
    split_at_once = 0
    for seed in range(20):
        _, problem, costs = draw(kmedian, seed, correlated=True)
        result = solve(problem, compiled_search=False)
        assert result.status == "optimal"
        assert verify(result).lower_bound <= costs.min() == pytest.approx(result.cost, rel=1e-4, abs=1e-7)
        split_at_once += result.subproblems > 1 and result.bounds.sdp is None
    assert split_at_once >= 3


def test_a_large_root_is_split_first_unless_the_options_ask_for_its_sdp():
    random = np.random.default_rng(0)
    costs = Ellipsoid.from_factor(random.uniform(0, 100, 231), random.normal(0, 4, (231, 231)))
    problem = Problem(KMedian(22, 2), costs)
    assert solve(problem, max_iterations=0).subproblems == 1
    assert solve(problem, max_iterations=10).subproblems > 1
    for option in ({"branching": False}, {"screening": False}, {"block_rows": 512}):
        result = solve(problem, max_iterations=10, **option)
        assert (result.subproblems, result.iterations) == (1, 10)
