"""Quadratic costs against enumeration on every kind of set, and what the checker and the commands make of them."""

import copy
import itertools
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from pierra_dist import (
    Assignment,
    CertificateError,
    Ellipsoid,
    InputError,
    Job,
    MixedProgram,
    Oracle,
    PreparedNetwork,
    Problem,
    Quadratic,
    grid_problem,
    solve,
    verify,
)
from tests.known.enumeration import shape
from tests.sets import catalogue


def draw_costs(random, count, seed):
    """Indefinite and unsymmetric, by turns whole or not, and dense or sparse."""
    linear, matrix = random.normal(0, 4, count), random.normal(0.5, 3, (count, count))
    matrix *= random.random(matrix.shape) < 0.7
    if seed % 2:
        linear, matrix = 2 * np.round(linear), 2 * np.round(matrix)
    return linear, matrix, Quadratic(linear, sp.coo_array(matrix) if seed % 3 else matrix)


def totals(uses, linear, matrix):
    return uses @ linear + np.einsum("si,ij,sj->s", uses, matrix, uses)


def require_optimal(result, costs):
    assert result.status == "optimal"
    assert result.cost == pytest.approx(costs.min(), abs=1e-9)
    assert result.cost == pytest.approx(result.mean + result.quadratic)
    assert max(bound for bound in result.bounds.values() if bound is not None) <= costs.min() + 1e-9


def agrees_on_set(kind, seed):
    case = kind(random := np.random.default_rng(seed))
    linear, matrix, quadratic = draw_costs(random, case.uses.shape[1], seed)
    costs = (-1 if case.feasible.maximize else 1) * (totals(case.uses, linear, matrix) + case.constant)
    result = solve(Problem(case.feasible, quadratic), gap=1e-7)
    require_optimal(result, costs)
    assert costs[case.place(result.solution)] == pytest.approx(result.cost)
    assert verify(result.certificate).lower_bound <= costs.min() + 1e-9


def agrees_on_routes(seed):
    graph = shape(seed)
    target, uses = max(graph.incidence.items(), key=lambda entry: len(entry[1]))
    linear, matrix, quadratic = draw_costs(np.random.default_rng(seed), len(graph.tails), seed)
    result = solve(Problem(graph.routes.between(0, target), quadratic), gap=1e-7)
    require_optimal(result, totals(uses, linear, matrix))
    verify(result.certificate)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", catalogue.KINDS)
def test_every_set_agrees_with_enumeration(kind, seed):
    agrees_on_set(kind, seed)


@pytest.mark.parametrize("seed", range(8))
def test_so_do_routes(seed):
    agrees_on_routes(seed)


def test_so_does_a_mixed_program_and_an_oracle_gets_a_bound():
    random, uses = np.random.default_rng(0), np.array(list(itertools.product((0, 1), repeat=7)))
    (linear, matrix, quadratic), weights = draw_costs(random, 7, 0), random.uniform(1, 5, 7)
    overtime = MixedProgram([[*weights, -1]], upper=6, costs=[2.0])
    costs = totals(uses, linear, matrix)
    require_optimal(solve(Problem(overtime, quadratic)), costs + 2 * np.maximum(uses @ weights - 6, 0))
    result = solve(Problem(Oracle(7, lambda cost: cost < 0), quadratic))
    assert result.lower_bound <= costs.min() <= result.cost
    assert result.proof == "oracle"


@pytest.fixture(scope="module")
def assignment():
    random = np.random.default_rng(3)
    flows, distances = random.uniform(-1, 9, (2, 7, 7))
    return Problem(Assignment(7), Quadratic(np.zeros(49), np.kron(flows, distances)))


def test_a_stopped_job_resumes_to_the_optimum(assignment, tmp_path):
    stopped = solve(assignment, store=tmp_path, max_iterations=25)
    assert stopped.status == "iteration_limit"
    assert verify(stopped.certificate).lower_bound > 0
    result = Job(stopped.job, tmp_path).resume().result()
    uses = np.eye(7)[list(itertools.permutations(range(7)))].reshape(-1, 49)
    require_optimal(result, totals(uses, np.zeros(49), assignment.uncertainty.matrix))
    verify(result.certificate)


def test_the_checker_rejects_what_does_not_hold(assignment):
    certificate = solve(assignment, max_iterations=40).certificate
    verify(certificate)

    def rejected(change, part):
        changed = copy.deepcopy(certificate)
        change(changed, changed["problem"]["uncertainty"], changed["tree"][0]["steps"][-1])
        with pytest.raises(CertificateError, match=part):
            verify(changed)

    unused = np.setdiff1d(np.arange(49), certificate["solution"])
    rejected(lambda whole, costs, step: whole.update(lower_bound=whole["lower_bound"] * (1 + 1e-6)), "lower_bound")
    rejected(lambda whole, costs, step: step.update(shift=step["shift"] / 2), "not feasible")
    rejected(lambda whole, costs, step: costs["quadratic"].__setitem__((unused, unused), -1e3), "not feasible")
    rejected(lambda whole, costs, step: costs["quadratic"].__setitem__((0, 1), 1e3), "symmetric")
    rejected(lambda whole, costs, step: step.update(kind="tangent"), "planes")
    rejected(lambda whole, costs, step: step.update(clashes=[]), "clashes")
    rejected(lambda whole, costs, step: whole.update(frontier={}), "quadratic cost")


def test_the_commands_take_a_matrix_or_a_quadratic_model(pierra):
    rows = "Subject To\n one: x + y <= 1\nBinary\n x y z\nEnd\n"
    Path("model.lp").write_text(f"Maximize\n gain: 10 x + 9 y + 4 z + [ 2 x^2 - 12 x*z + 3 y*z ]/2\n{rows}")
    result = pierra("binary model.lp --json --certificate proof.zip").result
    assert (result["chosen"], result["value"], result["status"]) == (["y", "z"], 14.5, "optimal")
    assert "+ quadratic -1.5" in pierra("verify proof.zip").out
    Path("linear.lp").write_text(f"Maximize\n gain: 10 x + 9 y + 4 z\n{rows}")
    Path("q.csv").write_text(",z,y,x\nz,0,1.5,-6\ny,0,0,0\nx,0,0,1\n")
    assert pierra("binary linear.lp --quadratic q.csv --json").result["value"] == 14.5

    Path("arcs.csv").write_text("tail,head,mean\nA,B,1\nB,C,1\nA,C,3\n")
    scipy.io.mmwrite("q.mtx", sp.coo_array(([2.0], ([0], [1])), shape=(3, 3)))
    trip = "solve arcs.csv --source A --target C --quadratic q.mtx"
    assert pierra(f"{trip} --json").result["route"] == ["A", "C"]
    assert "no route costs less than 3" in pierra(f"{trip} --plot bounds.png --report all.html").out
    for words in ("--omega 2", "--cv 0.3", "--deadline 5", "--alternatives 2", "--relaxation published"):
        outcome = pierra(f"{trip} {words}")
        assert outcome.status == 2
        assert "quadratic" in outcome.err


def test_bad_arguments_are_named():
    for matrix, complaint in [(np.eye(3), "3 × 3"), ([1, 2], "must be a matrix"), ([[0, np.nan], [0, 0]], "NaN")]:
        with pytest.raises(InputError, match=complaint):
            Quadratic([1, 2], matrix)
    routes = grid_problem(2).feasible
    problem = Problem(routes, Quadratic(np.ones(8), np.eye(8)))
    with pytest.raises(InputError, match="need uncertain costs"):
        PreparedNetwork(problem)
    start = solve(Problem(routes, Ellipsoid(np.ones(8), np.ones(8)))).route
    assert solve(problem, start=start).start.cost == 4
