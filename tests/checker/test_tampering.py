"""Change one part of a true certificate at a time. Each false claim must be rejected, by name."""

import copy
import re
from dataclasses import replace

import numpy as np
import pytest

from pierra_dist import CertificateError, grid_problem, verify
from pierra_dist.model.objective import Objective
from tests.known.small_graphs import draw
from tests.known.without_search import solve

BRANCHED = replace(draw("low rank, mixed signs", 4), form="dense")


@pytest.fixture(scope="module")
def originals():
    problems = {"grid": grid_problem(5, seed=1, omega=3), "branched": BRANCHED.problem()}
    return {name: solve(problem).certificate for name, problem in problems.items()}


@pytest.fixture
def grid(originals):
    """Closed at the root, by the SDP."""
    return copy.deepcopy(originals["grid"])


@pytest.fixture
def branched(originals):
    return copy.deepcopy(originals["branched"])


def assert_rejected(certificate, part, reason=None):
    with pytest.raises(CertificateError, match=reason) as caught:
        verify(certificate)
    assert re.fullmatch(part, caught.value.part)
    assert caught.value.part in str(caught.value)


def steps(certificate, kind):
    return [step for node in certificate["tree"] for step in node["steps"] if step["kind"] == kind]


def last_dual(certificate):
    """With its dual as one float64 panel, to be changed."""
    step = steps(certificate, "dual")[-1]
    step["panels"] = [np.array(step["panels"][0][:], dtype=float)]
    return step


def test_the_untouched_certificates_pass(grid, branched):
    assert verify(grid).steps["dual"] >= 1
    assert verify(branched).subproblems > 3


def test_a_weaker_bound_is_still_true(grid):
    assert verify(grid | {"lower_bound": 100.0}).lower_bound == 100
    assert verify(grid | {"lower_bound": -np.inf}).gap is None


def test_a_bound_above_the_cost(grid):
    assert_rejected(grid | {"lower_bound": grid["cost"] * (1 + 1e-9)}, "lower_bound", "above the solution's own cost")


@pytest.mark.parametrize(
    ("settings", "share"), [({"max_iterations": 0}, 1e-6), ({"max_iterations": 20, "screening": False}, 0.2)], ids=str
)
def test_a_bound_just_above_what_was_proved(settings, share):
    certificate = solve(grid_problem(5, seed=1, omega=3), **settings).certificate
    # The checker limits the risk by the bound claimed and the solver by its best cost, so it may prove a little more.
    certificate["lower_bound"] += share * (certificate["cost"] - certificate["lower_bound"])
    assert_rejected(certificate, "lower_bound", "for the root the data prove only")


def test_a_worse_route_passed_off_as_optimal(branched):
    second = sorted(BRANCHED.routes(), key=BRANCHED.cost)[1]
    claim = {"solution": np.array(second), "cost": Objective.of(BRANCHED.problem()).cost(np.array(second))}
    assert verify(branched | claim).gap > 1e-3
    assert_rejected(branched | claim | {"lower_bound": claim["cost"] * (1 - 1e-4)}, r"lower_bound|.*\.kept")


def test_a_false_cost(grid):
    assert_rejected(grid | {"cost": grid["cost"] * (1 - 1e-11)}, "cost")


@pytest.mark.parametrize("change", [lambda r: r[1:], lambda r: r[:-1], lambda r: r[::-1], lambda r: np.delete(r, 2)])
def test_a_broken_route(grid, change):
    assert_rejected(grid | {"solution": change(grid["solution"])}, "solution", "do not lead")


def test_a_route_with_a_loop(grid):
    unused = 2 if grid["solution"][0] == 0 else 0  # out of the source, and the next arc leads back
    assert_rejected(grid | {"solution": np.append([unused, unused + 1], grid["solution"])}, "solution", "twice")


def test_a_route_through_a_closed_node(grid):
    network = grid["problem"]["feasible"]
    network["no_through"] = network["heads"][grid["solution"][:1]]
    assert_rejected(grid, "solution", "may only start or end")


def test_a_mean_on_the_route(grid):
    grid["problem"]["uncertainty"]["mean"][grid["solution"][0]] += 1e-6
    assert_rejected(grid, "cost", "the means")


def test_each_mean_that_would_make_another_route_better(branched):
    routes = list(BRANCHED.routes())
    for arc in sorted(set().union(*routes) - set(branched["solution"])):
        least = min(BRANCHED.cost(route) for route in routes if arc in route)
        changed = copy.deepcopy(branched)
        changed["problem"]["uncertainty"]["mean"][arc] -= least - branched["lower_bound"] + 1e-9
        assert_rejected(changed, r"lower_bound|.*\.(kept|panels|items)")


def test_an_arc_added_to_the_network(branched):
    network, costs = branched["problem"]["feasible"], branched["problem"]["uncertainty"]
    network.update(tails=np.append(network["tails"], network["source"]))
    network.update(heads=np.append(network["heads"], network["target"]))
    costs["mean"] = np.append(costs["mean"], 0)
    costs["covariance"].update({key: np.pad(costs["covariance"][key], (0, 1)) for key in ("matrix", "diagonal")})
    assert_rejected(branched, r"tree\[0\]\.items", "arc \\d+ is dropped")


def test_a_dual_entry_too_large(grid):
    dual = last_dual(grid)["panels"][0]
    dual[1, 0] *= 1.01  # would raise the bound
    assert_rejected(grid, r"tree\[0\]\.steps\[\d+\]\.panels", "not feasible")


def test_a_dual_entry_of_the_wrong_sign(grid):
    root, step = grid["tree"][0], last_dual(grid)
    earlier = [other["kept"] for other in root["steps"] if other["kept"] is not None and other is not step]
    first, second = np.sort(np.searchsorted([root["items"], *earlier][-1], grid["solution"][:2])) + 2
    step["panels"][0][second, first] = -1e-300
    assert_rejected(grid, r".*\.panels", "negative for the arcs")


def test_what_lies_above_the_duals_diagonal_does_not_count(grid):
    dual = last_dual(grid)["panels"][0]
    dual[np.triu_indices_from(dual, 1)] = np.nan
    assert verify(grid).lower_bound == grid["lower_bound"]


def test_a_shift_too_small(grid):
    last_dual(grid)["shift"] -= grid["cost"] / 100  # would raise the bound
    assert_rejected(grid, r".*\.panels", "not feasible")


def test_a_range_of_risks_too_narrow(grid):
    step = last_dual(grid)
    step["zeta"] = [step["zeta"][1], step["zeta"][1]]
    assert_rejected(grid, r"lower_bound|.*\.kept")


@pytest.mark.parametrize(("key", "scale"), [("risk_floor", 1.0), ("risk_ceiling", 1.0), ("risk_ceiling", -1.0)])
def test_a_limit_on_the_risk_from_the_wrong_scale(grid, key, scale):
    last_dual(grid)[key]["scale"] = scale
    assert_rejected(grid, rf".*\.{key}\.scale")


@pytest.mark.parametrize(("key", "factor"), [("norm", 0.999), ("scale", 1.001), ("weights", -1)])
def test_a_tangent_that_cuts_the_cost(grid, key, factor):
    steps(grid, "tangent")[0][key] *= factor
    assert_rejected(grid, rf".*\.{key}")


def test_wrong_potentials():
    certificate = solve(grid_problem(5, seed=1, omega=3), max_iterations=0).certificate
    steps(certificate, "tangent")[0]["multipliers"]["values"] *= 1.01
    assert_rejected(certificate, r"lower_bound|.*\.kept")


def test_a_screened_arc():
    certificate = solve(grid_problem(5, seed=1, omega=1), max_iterations=0).certificate
    step = next(step for step in steps(certificate, "tangent") if step["kept"] is not None)
    assert certificate["lower_bound"] < certificate["cost"]
    step["kept"] = np.setdiff1d(step["kept"], certificate["solution"][:1])
    certificate["lower_bound"] = certificate["cost"]
    assert_rejected(certificate, r"tree\[0\]\.steps\[0\]\.kept", f"arc {certificate['solution'][0]} is dropped")


def test_an_empty_range_of_risks_needs_no_dual(grid):
    """A program's relaxation may be infeasible, which puts both limits on the risk beyond any scale."""
    last_dual(grid).update(zeta=[1e130, 1e130], panels=[])
    assert verify(grid | {"lower_bound": 0.0}).lower_bound == 0
    assert_rejected(grid, r".*\.zeta")


def test_a_missing_step(grid):
    del grid["tree"][0]["steps"][-1]
    assert_rejected(grid, "lower_bound")


def test_each_missing_branch(branched):
    for node in branched["tree"]:
        others = [other for other in branched["tree"] if other is not node]
        assert_rejected(branched | {"tree": others}, "tree", f"{node['path'] or 'root'} is missing")


def test_a_split_taken_back(branched):
    root = branched["tree"][0]
    assert_rejected(branched | {"tree": [root | {"split": None}]}, "lower_bound", "the root")


def test_branches_that_swap_sides(branched):
    for node in branched["tree"][1:]:
        node["path"] = "10"[int(node["path"][0])] + node["path"][1:]
    assert_rejected(branched, r"tree\[\d+\]\.items")


def test_a_branch_claimed_empty(branched):
    next(node for node in branched["tree"] if node["path"] == "1").update(items=np.array([], dtype=int), steps=[])
    assert_rejected(branched, r"tree\[\d+\]\.items", "is dropped")


@pytest.mark.parametrize(("path", "part"), [("0", r".*\.path"), ("2", r".*\.path"), ("01" * 40, "tree")])
def test_a_stray_node(branched, path, part):
    branched["tree"].append({"path": path, "items": np.array([], dtype=int), "steps": [], "split": None})
    assert_rejected(branched, part)


def test_a_later_format(grid):
    assert_rejected(grid | {"format": 2}, "format", "reads format 1, not 2")
