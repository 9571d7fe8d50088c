"""Pierra and CVXPY, each as the other's check."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from pierra_dist import Ellipsoid, InputError, Knapsack, Problem, Routes, SpanningTree, grid_problem, reference, solve
from pierra_dist.model.objective import Objective
from pierra_dist.reference.factor import risk_factor
from pierra_dist.sets.routes.grid import grid_arcs
from tests.papers.transcription import DenseProgram

ROOT_ONLY = {"screening": False, "branching": False}


def knapsack():
    random = np.random.default_rng(1)
    factor = random.standard_normal((7, 7))
    return Problem(Knapsack(random.integers(2, 9, 7), 15), Ellipsoid(random.uniform(5, 9, 7), factor @ factor.T))


def hedged_grid(seed):
    """Two factors of mixed sign and small means: some routes have almost no risk."""
    random = np.random.default_rng(seed)
    costs = Ellipsoid.from_factor(random.uniform(0, 1, 24), 3 * random.standard_normal((24, 2)))
    return Problem(Routes(*grid_arcs(3), 0, 8), costs)


@pytest.mark.parametrize(
    ("problem", "solver", "options"),
    [(grid_problem(2), "CLARABEL", {}), (grid_problem(3, 1, 3), "SCS", {"eps": 1e-6}), (knapsack(), "CLARABEL", {})],
    ids=["grid 2", "grid 3", "knapsack"],
)
def test_the_published_relaxation_has_cvxpys_value(problem, solver, options):
    answer = reference.published_relaxation(problem, solver, **options)
    assert answer.status == "optimal"
    assert solve(problem, relaxation="published", gap=1e-6).lower_bound == pytest.approx(answer.value, rel=1e-4)


def test_the_sparse_model_has_the_value_of_the_papers_matrices():
    dense = DenseProgram(2, seed=1, omega=0.1)
    z = cp.Variable((dense.order, dense.order), PSD=True)
    constraints = [cp.sum(cp.multiply(a, z)) == b for a, b in dense.constraints]
    value = cp.Problem(cp.Minimize(cp.sum(cp.multiply(dense.cost, z))), constraints).solve("CLARABEL")
    assert reference.published_relaxation(grid_problem(2, 1, 0.1), "CLARABEL").value == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("problem", [grid_problem(3), grid_problem(3, 1, 2), grid_problem(4, 1, 3)], ids=range(3))
def test_the_tight_relaxation_has_cvxpys_value(problem):
    answer = reference.tight_relaxation(problem, "SCS", eps=1e-6)
    assert answer.status == "optimal"
    assert solve(problem, gap=1e-5, **ROOT_ONLY).lower_bound == pytest.approx(answer.value, rel=1e-4)


def test_the_tight_relaxation_has_cvxpys_value_where_it_leaves_a_gap():
    answer, result = reference.tight_relaxation(knapsack(), "SCS", eps=1e-6), solve(knapsack(), **ROOT_ONLY)
    assert result.gap > 0.1
    assert result.lower_bound == pytest.approx(answer.value, rel=1e-3)


@pytest.mark.parametrize("problem", [grid_problem(3, 2, 5), *map(hedged_grid, range(1, 5))], ids=range(5))
def test_where_risk_dominates_the_tight_bound_stays_below_cvxpys_value(problem):
    answer = reference.tight_relaxation(problem, "SCS", eps=1e-7)
    assert solve(problem, max_iterations=300, **ROOT_ONLY).lower_bound <= answer.value * (1 + 1e-5)


def test_the_cone_program_without_binaries_has_frank_wolfes_value():
    problem = grid_problem(5)
    answer = reference.cone_program(problem, "CLARABEL", binary=False)
    trace = solve(problem, frank_wolfe="printed", max_iterations=0).frank_wolfe_trace
    assert trace["relaxed"][-1] == pytest.approx(answer.value, rel=1e-6)


@pytest.mark.skipif("SCIP" not in cp.installed_solvers(), reason="needs pyscipopt")
@pytest.mark.parametrize("problem", [grid_problem(3, 1, 2), knapsack()], ids=["grid", "knapsack"])
def test_the_cone_program_has_pierras_optimum(problem):
    answer, result = reference.cone_program(problem, "SCIP"), solve(problem, gap=1e-7)
    assert answer.value == pytest.approx(result.cost, rel=1e-6)
    assert Objective.of(problem).cost(np.flatnonzero(answer.x > 0.5)) == pytest.approx(result.cost)


LOADINGS = np.random.default_rng(0).standard_normal((8, 3)) * np.array([[1e-4, 1, 1e4, 0, 1, 1, 1, 1]]).T
BANDED = sp.diags_array([np.full(7, -1.0), [1.0, 2, 2, 2, 2, 2, 2, 1], np.full(7, -1.0)], offsets=[-1, 0, 1])
FORMS = {
    "singular and dense": Ellipsoid(np.ones(8), LOADINGS @ LOADINGS.T, 2),
    "singular and sparse": Ellipsoid(np.ones(8), sp.csr_array(BANDED), 2),
    "factor": Ellipsoid.from_factor(np.ones(8), LOADINGS, np.arange(8), 2),
    "diagonal": Ellipsoid(np.ones(8), np.arange(8), 2),
    "zero": Ellipsoid(np.ones(8), np.zeros((8, 8))),
}


@pytest.mark.parametrize("costs", FORMS.values(), ids=FORMS)
def test_every_form_of_covariance_gets_a_true_factor(costs):
    problem = Problem(Routes(*grid_arcs(2), 0, 3, undirected=True), costs)
    objective = Objective.of(problem)
    factor = risk_factor(objective).toarray()
    error = abs(factor.T @ factor - objective.rows(np.arange(16)))
    assert (error <= 1e-8 * np.outer(objective.deviations, objective.deviations)).all()


def test_a_solver_that_was_cut_short_is_not_called_optimal():
    assert reference.tight_relaxation(grid_problem(3), "SCS", max_iters=3).status != "optimal"


def test_what_cvxpy_cannot_take_is_refused():
    with pytest.raises(InputError, match="try CPLEX or SCIP"):
        reference.cone_program(grid_problem(2), "SCS")
    with pytest.raises(InputError, match="NOSUCH is not installed"):
        reference.tight_relaxation(grid_problem(2), "nosuch")
    with pytest.raises(InputError, match="only an oracle"):
        reference.tight_relaxation(Problem(SpanningTree([(0, 1), (1, 2), (0, 2)]), Ellipsoid([1, 2, 3], [1, 1, 1])))
    with pytest.raises(InputError, match="takes a Problem"):
        reference.published_relaxation("grid")


def test_cvxpy_loads_only_with_the_reference():
    code = (
        "import sys, pierra_dist as p; p.solve(p.grid_problem(2), relaxation='published', frank_wolfe='printed');"
        "assert not {'cvxpy', 'dask', 'zarr'} & sys.modules.keys()"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
