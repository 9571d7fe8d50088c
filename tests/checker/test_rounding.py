"""The checker's margins against exact rational arithmetic, at the very edge of what it accepts."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from pierra_dist import CertificateError, Ellipsoid, Problem, Routes
from pierra_dist.checker.fields import Fields
from pierra_dist.checker.robust_cost import Costs
from pierra_dist.checker.rounding import factorises
from pierra_dist.checker.sets.routes import Routes as CheckedRoutes
from pierra_dist.checker.steps.dual_feasibility import require_dual_feasible
from pierra_dist.checker.steps.scope import Scope
from pierra_dist.checker.steps.tangent import check_tangent
from pierra_dist.sets.stored_form import problem_document

exact = np.vectorize(Fraction, otypes=[object])
FORMS = ["dense", "sparse", "factor"]


def scope_and_covariance(tails, mean, factor, omega, form):
    """A chain, on which tails[i] leads to the next node; and its S in fractions."""
    if form == "factor":
        costs, covariance = Ellipsoid.from_factor(mean, factor, omega=omega), exact(factor) @ exact(factor).T
    else:
        matrix = factor @ factor.T
        costs, covariance = Ellipsoid(mean, sp.csr_array(matrix) if form == "sparse" else matrix, omega), exact(matrix)
    problem = Fields(problem_document(Problem(Routes(tails, tails + 1, 0, tails[-1] + 1), costs)))
    routes, items = CheckedRoutes(problem.part("feasible")), np.arange(len(tails))
    scope = Scope(routes, Costs(problem.part("uncertainty"), routes), 0.0, items, items)
    return scope, covariance * Fraction(omega) ** 2


def least_accepted(check, low, high):
    for _ in range(60):
        middle = (low + high) / 2
        try:
            check(middle)
            high = middle
        except CertificateError:
            low = middle
    return high


def at_most(bound, mean, variance):
    """bound ≤ mean + sqrt(max(variance, 0)), exactly."""
    excess = Fraction(bound) - mean
    return excess <= 0 or excess**2 <= variance


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("hedge", [1, 1e-7, 0])
def test_a_tight_tangent_and_a_routes_cost_stay_below_the_exact_cost(form, hedge):
    for seed in range(6):
        random = np.random.default_rng(seed)
        mean, factor = random.uniform(0, 1, 12) * (seed % 2), random.normal(size=(12, 2))
        factor -= (1 - hedge) * factor.mean(axis=0)
        scope, covariance = scope_and_covariance(np.arange(12), mean, factor, 1.7, form)
        truth = exact(mean).sum(), covariance.sum()
        multipliers = {"rows": np.arange(13), "values": random.normal(size=13) - 9 * np.arange(13) * (seed % 3 - 1)}
        step = {"scale": 1.0, "support": scope.items, "weights": np.ones(12), "multipliers": multipliers}

        def bounds(norm, step=step, scope=scope):
            return check_tangent(Fields(step | {"norm": norm}), scope)

        evaluation, tightest = scope.costs.evaluate(scope.items), bounds(least_accepted(bounds, 0, 100))
        assert all(at_most(bound, *truth) for bound in tightest)
        assert tightest[1:].min() > evaluation.cost - 1e-4
        assert at_most(evaluation.cost - evaluation.error, *truth)
        assert not at_most(evaluation.cost + evaluation.error, *truth)


def is_definite(matrix):
    while len(matrix) and matrix[0, 0] > 0:
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
    return not len(matrix)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(3))
def test_the_least_accepted_shift_is_enough_and_nearly_the_least(form, seed):
    random = np.random.default_rng(seed)
    mean, scales = random.uniform(0, 1, 6), random.uniform(0.5, 2, 8)
    scope, covariance = scope_and_covariance(np.repeat(np.arange(3), 2), mean, random.normal(size=(6, 2)), 1.3, form)
    dual = random.uniform(0, 1, (8, 8)).astype(np.float32)
    dual = np.tril(dual) + np.tril(dual, -1).T
    step = Fields({"panels": [dual[:1, :1], dual[1:5, :5], dual[5:]]})
    shift = least_accepted(lambda shift: require_dual_feasible(step, scope, 0.7, scales, shift), 0, 100)

    cost = exact(np.zeros((8, 8)))
    cost[0, 0], cost[2:, 2:] = Fraction(0.7) / 2, covariance / (2 * Fraction(0.7))
    cost[0, 2:] = cost[2:, 0] = exact(mean) / 2
    # These span all v with Bv = 0: ζ alone, one route, and each swap of parallel arcs.
    swaps = np.pad(np.kron(np.eye(3), [1, -1]), ((0, 0), (2, 0)))
    basis = exact(np.vstack([np.eye(8)[0], [0, 1, 1, 0, 1, 0, 1, 0], swaps]))
    for allowed, definite in ((shift, True), (shift - 1e-11, False)):
        priced = (exact(dual.astype(float)) - Fraction(allowed) * exact(np.eye(8))) * np.outer(
            exact(scales), exact(scales)
        )
        assert is_definite(basis @ (cost - priced) @ basis.T) == definite


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_factorisation_that_meets_nan_or_inf_fails(bad):
    for place in ((0, 0), (150, 3), (199, 199)):
        matrix = np.eye(200)
        matrix[place] = bad
        assert not factorises(matrix)


@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_a_singular_covariance_with_nearly_equal_rows_is_accepted(form):
    for seed in range(20):
        random = np.random.default_rng(seed)
        factor = random.normal(size=(3, 4))[random.integers(3, size=12)] + 1e-5 * random.normal(size=(12, 4))
        scope, _ = scope_and_covariance(np.arange(12), np.ones(12), factor, 1.0, form)
        assert 0 < scope.costs.covariance.defect < 1e-12
