"""The root relaxation to a tolerance: its value, its primal and dual point, its files and its jobs."""

import shutil
import subprocess

import numpy as np
import pytest
import zarr

from pierra_dist import (
    CertificateError,
    Ellipsoid,
    InputError,
    Job,
    Oracle,
    Problem,
    Quadratic,
    Routes,
    export_relaxation,
    grid_problem,
    reference,
    solve,
    solve_pairs,
    submit,
    verify,
)
from tests.known.relaxation import check_route_relaxation, grid_arcs, hedged_grid
from tests.sets import catalogue


@pytest.mark.parametrize(("factors", "omega", "block_rows"), [(5, 20, None), (12, 5, None), (8, 10, 17)])
def test_primal_and_dual_are_as_the_manual_says(factors, omega, block_rows):
    problem, covariance = hedged_grid(4, factors, omega, seed=1)
    tolerance = 1e-5 if block_rows is None else 1e-4
    result = solve(problem, bound_only=True, tolerance=tolerance, block_rows=block_rows)
    assert (result.status, result.subproblems) == ("converged", 1)
    check_route_relaxation(result, 4, problem.uncertainty.mean, covariance, omega)
    assert verify(result.certificate).lower_bound == pytest.approx(result.lower_bound, rel=1e-14)
    last = result.history[-1]
    assert (last.primal, last.residual) == (result.sdp.primal, result.sdp.residual)
    assert last.estimate == pytest.approx(result.lower_bound, rel=tolerance)


def test_so_are_those_of_a_quadratic_cost():
    random, arcs = np.random.default_rng(0), grid_arcs(4)
    linear, matrix = random.normal(1, 2, len(arcs[0])), random.normal(0, 1, (len(arcs[0]),) * 2)
    result = solve(Problem(Routes(*arcs, 0, 15), Quadratic(linear, matrix)), bound_only=True, tolerance=1e-6)
    check_route_relaxation(result, 4, linear, matrix)
    verify(result.certificate)


@pytest.mark.parametrize("kind", [catalogue.knapsack, catalogue.selection, catalogue.program])
def test_the_value_is_clarabels(kind):
    problem = catalogue.draw(kind, 2, correlated=True)[1]
    result = solve(problem, bound_only=True, tolerance=1e-5)
    assert result.status == "converged"
    assert result.lower_bound == pytest.approx(reference.tight_relaxation(problem, "CLARABEL").value, rel=5e-5)


@pytest.mark.parametrize("seed", [4, 1003])
def test_a_knapsack_converges_although_the_empty_one_has_no_risk(seed):
    """With the second seed the empty one is also the best."""
    result = solve(catalogue.draw(catalogue.knapsack, seed, correlated=True)[1], bound_only=True, max_iterations=2000)
    assert result.status == "converged"
    assert verify(result.certificate).lower_bound == pytest.approx(result.sdp.primal, rel=1e-4, abs=1e-5)


def test_without_risk_it_is_the_shortest_path():
    result = solve(grid_problem(3, omega=0), bound_only=True)
    assert result.status == "converged"
    assert result.sdp.primal == pytest.approx(result.nominal.mean, rel=1e-4)


def test_one_huge_penalty_does_not_loosen_the_tolerance():
    random, routes = np.random.default_rng(0), Routes(*grid_arcs(3), 0, 8)
    mean, factor, matrix = random.uniform(1, 10, 24), random.normal(0, 2, (24, 6)), random.uniform(0, 4, (24, 24))
    barred, matrix[0, 7] = np.where(np.arange(24) == 5, 1e9, mean), 1e12
    result = solve(Problem(routes, Ellipsoid.from_factor(barred, factor, np.ones(24), 3)), bound_only=True)
    assert (result.status, result.lower_bound) == ("converged", pytest.approx(result.sdp.primal, rel=1e-4))
    result = solve(Problem(routes, Quadratic(mean, matrix)), bound_only=True, max_iterations=400)
    assert (result.status == "converged") == (result.lower_bound == pytest.approx(result.sdp.primal, rel=1e-4))


def read_sdpa(path):
    """The right sides, and each matrix of the file with its blocks laid along the diagonal."""
    _, count, _, sizes, right, *lines = path.read_text().splitlines()
    sizes = [abs(int(size)) for size in sizes.split()]
    matrices = np.zeros((int(count) + 1, sum(sizes), sum(sizes)))
    for number, block, *place, value in (line.split() for line in lines):
        i, j = (int(index) - 1 + sum(sizes[: int(block) - 1]) for index in place)
        matrices[int(number), i, j] = matrices[int(number), j, i] = float(value)
    return np.array(right.split(), dtype=float), matrices, sizes[0]


@pytest.mark.parametrize("is_quadratic", [False, True])
def test_the_exported_file_has_the_same_value(tmp_path, is_quadratic):
    import cvxpy as cp

    problem, covariance = hedged_grid(3, 6, 10, seed=0)
    if is_quadratic:
        problem = Problem(problem.feasible, Quadratic(problem.uncertainty.mean, -np.triu(covariance)))
    bound = solve(problem, bound_only=True, tolerance=1e-6).lower_bound
    export_relaxation(problem, file := tmp_path / "root.dat-s")
    right, matrices, order = read_sdpa(file)
    block, slacks = cp.Variable((order, order), PSD=True), cp.Variable(matrices.shape[1] - order, nonneg=True)
    products = matrices[:, :order, :order].reshape(len(matrices), -1) @ cp.vec(block, order="C")
    products += matrices[:, order:, order:].diagonal(axis1=1, axis2=2) @ slacks
    assert -cp.Problem(cp.Maximize(products[0]), [products[1:] == right]).solve("CLARABEL") == pytest.approx(
        bound, 1e-5
    )
    if shutil.which("csdp"):
        printed = subprocess.run(["csdp", file], capture_output=True, text=True, check=True).stdout
        assert -float(printed.split("Primal objective value:")[1].split()[0]) == pytest.approx(bound, rel=1e-5)


def test_a_job_runs_on_workers_and_resumes_to_a_finer_tolerance(client, tmp_path):
    problem, covariance = hedged_grid(4, 12, 5, seed=1)
    job = submit(problem, client=client, store=tmp_path, bound_only=True, tolerance=1e-2, block_rows=25)
    rough = job.result()
    fine = Job(job.id, tmp_path).resume(tolerance=1e-4).result()
    assert rough.status == fine.status == "converged"
    assert rough.iterations < fine.iterations
    assert fine.history[len(rough.history) - 1] == rough.history[-1]
    check_route_relaxation(fine, 4, problem.uncertainty.mean, covariance, 5)
    verify(fine.certificate)


def test_a_stop_gives_a_certified_bound_and_the_iterate():
    problem = hedged_grid(4, 5, 20, seed=1)[0]
    stopped, unstarted = (solve(problem, bound_only=True, max_iterations=steps) for steps in (155, 0))
    assert stopped.status == "iteration_limit"
    assert stopped.sdp.residual > 1e-5
    assert verify(stopped.certificate).lower_bound > verify(unstarted.certificate).lower_bound
    with pytest.raises(InputError, match="stopped before"):
        unstarted.dual_matrix()


def test_the_command_line_writes_the_solution_and_the_file(pierra):
    line = "solve --grid 3 --bound-only --store jobs --json --solution z.zarr --export z.dat-s"
    first = pierra(f"{line} --tolerance 1e-2").result
    finer = pierra(f"resume {first['job']} --store jobs --tolerance 1e-6 --json --solution z.zarr").result
    stored = zarr.open_group("z.zarr", mode="r")
    assert finer["status"] == "converged"
    assert stored.attrs["residual"] == finer["sdp"]["residual"] < 1e-6
    assert (stored["primal_factor"][0] @ stored["primal_factor"][1]) == pytest.approx(1, abs=1e-6)
    assert 2 * stored["dual_matrix"][0, 1] == pytest.approx(finer["lower_bound"])
    assert "The relaxation is solved: no route" in pierra(f"result {first['job']} --store jobs").out
    for words, complaint in [
        ("--tolerance 1e-5", "without bound_only"),
        ("--solution other.zarr", "without --bound-only"),
        ("--bound-only --solution jobs", "something else is there"),
        ("--bound-only --tolerance 0", "at least 1e-8"),
        ("--bound-only --relaxation published", "for the tight relaxation"),
        ("--bound-only --alternatives 2", "cannot go with bound_only"),
    ]:
        outcome = pierra(f"solve --grid 3 {words}")
        assert outcome.status == 2
        assert complaint in outcome.err


def test_what_has_no_sdp_is_refused():
    problem = grid_problem(2)
    oracle = Problem(Oracle(len(problem.uncertainty.mean), lambda cost: cost < 0), problem.uncertainty)
    with pytest.raises(InputError, match="needs the feasible set's equations"):
        solve(oracle, bound_only=True)
    with pytest.raises(InputError, match="for one trip"):
        list(solve_pairs(problem, [(0, 3)], bound_only=True))


def test_dead_ends_and_corners_give_equations_that_the_checker_confirms():
    tails, heads = grid_arcs(3)
    routes = Routes([*tails, 4, 9, 9, 10], [*heads, 9, 4, 10, 9], 0, 8)
    random = np.random.default_rng(0)
    result = solve(Problem(routes, Quadratic(np.ones(28), random.normal(size=(28, 28)))), bound_only=True)
    step = result.certificate["tree"][0]["steps"][-1]
    twins = step["twins"]
    assert {24, 26} <= set(result.sdp_items[twins[twins[:, 1] < 0, 0]])
    assert (twins[:, 1] >= 0).any()
    assert np.allclose(result.primal_factor[-4:], 0, atol=1e-5)
    verify(result.certificate)
    for column, change in [(0, 1), (1, 1), (2, 1), (3, 1), (1, -1 - twins[-1, 1]), (2, 1000)]:
        step["twins"] = twins.copy()
        step["twins"][-1, column] += change
        with pytest.raises(CertificateError, match="twins"):
            verify(result.certificate)
