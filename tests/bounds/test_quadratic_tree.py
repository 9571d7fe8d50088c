"""The compiled branch and bound and its checker, against the list of all solutions."""

import itertools
import math

import numpy as np
import pytest
import scipy.sparse as sp

from pierra_dist import BinaryProgram, CertificateError, Ellipsoid, Job, Problem, Selection, solve, verify
from pierra_dist.bounds import quadratic_tree as quadratic
from pierra_dist.bounds.sdp.method import Semidefinite
from pierra_dist.checker.certificate import SETS
from pierra_dist.checker.fields import Fields
from pierra_dist.checker.robust_cost import Costs
from pierra_dist.checker.steps.quadratic_tree import check_quadratic_tree
from pierra_dist.checker.steps.scope import Scope
from pierra_dist.kernels.quadratic_tree import driver as searching
from pierra_dist.kernels.quadratic_tree import exploration as tree
from pierra_dist.kernels.quadratic_tree.driver import Outcome, Search
from pierra_dist.model.objective import Objective
from pierra_dist.sets.programs.covers import with_covers
from pierra_dist.sets.stored_form import problem_document
from pierra_dist.support.sparse import sparse_from_document
from tests.sets.catalogue import assignment, kmedian, knapsack, program, selection

kinds = pytest.mark.parametrize("kind", [knapsack, selection, program, assignment, kmedian])
forms = pytest.mark.parametrize("form", ["whole", "certain", "diagonal", "factor", "hedged", "dense", "sparse"])


def draw(kind, form, seed):
    """A problem whose covariance has the given form, and the cost of its best solution."""
    random = np.random.default_rng(seed)
    case = kind(random)
    count, unit = case.uses.shape[1], 1.0 if form == "whole" else 10.0 ** random.integers(-6, 7)
    mean = unit * random.uniform(-4 * (seed % 2), 10, count)
    mean = 3 * mean.round() if form == "whole" else mean
    rank = {"factor": 3, "hedged": 1, "dense": 2 * count, "sparse": count}.get(form, 0)
    factor = unit * random.normal(0, 3, (count, rank)) * (random.random((count, 1)) < 0.9)
    own = (unit * random.uniform(0, 5, count)) ** 2 * (form in ("diagonal", "factor", "sparse"))
    covariance, omega = factor @ factor.T + np.diag(own), random.choice([0.5, 1, 3])
    if form in ("dense", "sparse"):
        costs = Ellipsoid(mean, covariance if form == "dense" else sp.csr_array(covariance), omega)
    else:
        costs = Ellipsoid.from_factor(mean, factor, own, omega)
    return Problem(case.feasible, costs), case.costs(mean, covariance, omega).min()


def searched(problem, cutoff):
    """The bound and the step of a search that is never told of any solution, so that no solution caps its bound."""
    region = problem.feasible.region()
    rows, objective = region.linear_rows(), Objective.of(problem).over(region.items)
    search = Search(with_covers(rows, objective.mean[: rows.matrix.shape[1]], bool), objective, 1e-6)
    assert search.run(10, lambda: (cutoff, -math.inf), lambda chosen: None, bool) is Outcome.FINISHED
    return search.bound, search.evidence(region.items, search.bound)


def checker_for(problem):
    stored = Fields(problem_document(problem))
    feasible = stored.part("feasible").choice("kind", SETS)(stored.part("feasible"))
    items = problem.feasible.region().items
    scope = Scope(feasible, Costs(stored.part("uncertainty"), feasible), math.inf, items, items[:0])

    def check(step):
        with np.errstate(all="ignore"):
            return check_quadratic_tree(Fields(step), scope)[0]

    return check


@kinds
@forms
def test_the_bound_reaches_the_optimum_and_never_passes_it(kind, form):
    for seed in range(2):
        problem, optimum = draw(kind, form, seed)
        check, size = checker_for(problem), abs(optimum) + abs(problem.uncertainty.mean).max()
        for cutoff in (optimum - 1e-6 * size, optimum + 0.05 * size):
            bound, step = searched(problem, cutoff)
            assert optimum - 1.01e-6 * size <= bound <= optimum + 1e-13 * size
            assert check(step) == bound
            assert check(step | {"cutoff": optimum + size}) <= optimum + 1e-13 * size


@pytest.mark.parametrize("form", ["whole", "factor", "dense"])
@pytest.mark.parametrize("kind", [program, kmedian, knapsack])
def test_no_change_to_a_step_proves_more_than_the_optimum(kind, form):
    problem, optimum = draw(kind, form, 2)
    check, random = checker_for(problem), np.random.default_rng(0)
    step = searched(problem, optimum)[1] | {"cutoff": optimum + 0.01 * abs(optimum) + 1e-9}

    def shaken(values):
        return values * random.choice([-1, 0, 0.9, 1, 1, 1, 1.1, 1e6], len(values))

    splits = len(step["parents"]) // 2
    changes = [
        {"tangents": step["tangents"] | {"data": shaken(step["tangents"]["data"])}},
        {"risks": abs(shaken(step["risks"])) + 1e-30},
        {"records": random.permutation(step["records"])},
        {"splits": random.permutation(step["splits"])},
        {"splits": 0 * step["splits"]},
        {key: step[key][:splits] for key in ("parents", "splits", "risks")}
        | {"records": step["records"][: 2 * splits + 1]},
    ]
    for change in changes:
        assert check(step | change) <= optimum + 1e-12 * abs(optimum)


def test_a_cut_is_accepted_exactly_if_its_row_implies_it():
    random, points, confirmed = np.random.default_rng(0), np.array(list(itertools.product((0, 1), repeat=9))), 0
    for _ in range(25):
        weights, mean = random.integers(-20, 40, (2, 9)), random.normal(size=9)
        middle = weights @ (random.permutation(9) < 4)
        problem = Problem(BinaryProgram(weights, middle - 15, middle + 5), Ellipsoid(mean, np.zeros(9)))
        totals = points @ weights.T
        solutions = points[((middle - 15 <= totals) & (totals <= middle + 5)).all(axis=1)]
        step, check = searched(problem, math.inf)[1], checker_for(problem)
        cuts, variables = sparse_from_document(step["cuts"]), step["variables"]
        assert (solutions[:, variables] @ cuts.T <= step["cut_limits"]).all()
        assert check(step) == pytest.approx((solutions @ mean).min())
        if cuts.shape[0]:
            confirmed += 1
            with pytest.raises(CertificateError, match="does not follow"):
                check(step | {"cut_limits": step["cut_limits"] - 1})
    assert confirmed > 10


@pytest.fixture(scope="module")
def portfolio():
    random = np.random.default_rng(0)
    factor = random.normal(size=(30, 60))
    return Problem(Selection(30, 8), Ellipsoid(random.uniform(0, 3, 30), factor @ factor.T, 2))


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("diagonal", lambda diagonal: 2 * diagonal),
        ("diagonal", lambda diagonal: -diagonal),
        ("diagonal", lambda diagonal: None),
        ("shift", lambda shift: 1.0),
        ("most_risk", lambda risk: risk / 2),
        ("variables", lambda variables: variables[1:]),
        ("parents", lambda parents: parents[::-1]),
        ("parents", lambda parents: 0 * parents),
        ("records", lambda records: records + len(records)),
        ("splits", lambda splits: splits - 1),
        ("risks", lambda risks: -risks),
    ],
)
def test_a_step_that_breaks_a_premise_is_rejected(portfolio, key, change):
    certificate = solve(portfolio).certificate
    step = certificate["tree"][0]["steps"][-1]
    step[key] = change(step[key])
    with pytest.raises(CertificateError) as raised:
        verify(certificate)
    assert raised.value.part.endswith(key)


def test_a_worse_solution_cannot_be_passed_off_as_optimal(portfolio):
    result = solve(portfolio)
    assert "quadratic_tree" in verify(result).steps
    worse = portfolio.feasible.parse(range(8), portfolio.uncertainty.mean)
    claim = {"solution": worse, "cost": Objective.of(portfolio).cost(worse), "lower_bound": 1.0005 * result.cost}
    result.certificate["tree"][0]["steps"][-1]["cutoff"] = claim["cost"]
    with pytest.raises(CertificateError, match="the data prove only"):
        verify(result.certificate | claim)


@kinds
@pytest.mark.parametrize("form", ["whole", "hedged", "dense"])
def test_solve_proves_the_optimum_with_no_gap(kind, form, monkeypatch):
    monkeypatch.setattr("pierra_dist.search.schedule.FEW_VARIABLES", 0)
    problem, optimum = draw(kind, form, 3)
    result = solve(problem, gap=0, absolute_gap=0)
    assert (result.status, result.cost) == ("optimal", pytest.approx(optimum, rel=1e-10))
    assert verify(result).lower_bound == result.lower_bound


def test_a_stopped_job_keeps_its_bound_and_resumes(portfolio, tmp_path, monkeypatch):
    monkeypatch.setattr(quadratic, "_SECONDS_PER_CALL", 0.0004)
    bounds = []
    stopped = solve(
        portfolio, store=tmp_path, callback=lambda now: bounds.append(now.lower_bound) or len(set(bounds)) > 1
    )
    assert stopped.status == "cancelled"
    assert "quadratic_tree" in verify(Job(stopped.job, store=tmp_path)).steps
    assert stopped.lower_bound > stopped.bounds.frank_wolfe
    result = Job(stopped.job, store=tmp_path).resume().result()
    assert (result.status, result.cost) == ("optimal", pytest.approx(solve(portfolio).cost))
    assert verify(result).lower_bound == result.lower_bound


def test_when_the_search_outgrows_its_memory_the_sdp_takes_over(portfolio, monkeypatch):
    expected = solve(portfolio)
    monkeypatch.setattr(searching, "_MOST_MEMBERS", 4)
    result = solve(portfolio, gap=0.2)
    assert result.status == "optimal"
    assert result.iterations > 0
    assert verify(result).lower_bound <= expected.cost


@pytest.mark.parametrize("objects", [True, False])
def test_the_search_takes_turns_with_the_sdp(portfolio, objects, monkeypatch):
    """The SDP is made to look quick. When it asks for a split, the search either goes on or gives way for good."""
    expected = solve(portfolio)
    monkeypatch.setattr(quadratic, "_SECONDS_PER_CALL", 0.0004)
    monkeypatch.setattr(Semidefinite, "expected_seconds", lambda *arguments: 1e-6)
    monkeypatch.setattr(quadratic.QuadraticTree, "objects_to_split", lambda *arguments: objects)
    result = solve(portfolio, callback=lambda now: now.subproblems > 2)
    assert (result.status, result.subproblems == 1) == ("optimal" if objects else "cancelled", objects)
    assert result.iterations > 0
    assert result.lower_bound <= verify(result).lower_bound <= expected.cost


def test_a_point_far_outside_the_box_proves_as_much_as_a_near_one_with_the_same_exposure():
    """The dual method stops at such points once a node is cut off. If they prove nothing, the node is never closed."""
    problem = Problem(Selection(2, 1), Ellipsoid.from_factor([1.0, 2.0], [[1.0], [-1.0]], omega=1))
    region = problem.feasible.region()
    search = Search(region.linear_rows(), Objective.of(problem).over(region.items), 1e-6)

    def proved(point):
        search._basis.primal[:2] = point
        return tree._proved_bound(search._model, search._program, search._basis, search._work, 1.0)[0]

    assert proved([0.5, 0.0]) == pytest.approx(-0.0625)
    assert proved([1000.25, 999.75]) == pytest.approx(-0.0625, abs=1e-6)
