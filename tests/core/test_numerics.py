"""The tuned parts of the SDP, each against the plain dense formula."""

import numpy as np
import pytest
import scipy.linalg as la

from pierra_dist import grid_problem
from pierra_dist.model.objective import Objective
from pierra_dist.primal.frank_wolfe import frank_wolfe
from pierra_dist.primal.tangent import tangent_at
from pierra_dist.sdp import lift as lifts
from pierra_dist.sdp import projections
from pierra_dist.sdp.blocks import Inline, partition
from pierra_dist.sdp.lift import RELAXATION, Lift, items_in
from pierra_dist.sdp.semidefinite import SlackMatrix
from pierra_dist.sdp.splitting import Splitting
from pierra_dist.sdp.warm_start import WarmStart


class Case:
    def __init__(self, side, block_rows=None):
        problem = grid_problem(side, 3, 3)
        self.region = problem.feasible.region()
        self.objective = Objective.of(problem).over(self.region.items)
        order = len(self.region.items) + 2
        scales = np.concatenate([[1.5, 1.5], np.random.default_rng(0).uniform(1, 2, order - 2)])
        self.lift = Lift.of(self.objective, self.region, scales, 300.0)
        self.rows, whole = partition(order, 1, block_rows), slice(0, order)
        self.cost = self.lift.cost_rows(whole, self.objective.rows(items_in(whole)))
        self.face = la.null_space(self.lift.face.equations.toarray())
        self.splitting = Splitting(Inline(), self.lift, self.objective, self.rows)
        route = self.region.lifted(self.region.cheapest(self.objective.mean))
        self.splitting.start(route, 300.0, np.zeros((3, order)), None)

    @property
    def iterate(self):
        return np.vstack(self.splitting.iterate).astype(float)

    def tracked_cone(self):
        state = self.splitting.thin_state()
        return (state["vectors"] * np.maximum(state["values"], 0)) @ state["vectors"].T

    def exact_cone(self):
        values, axes = np.linalg.eigh(self.face.T @ self.iterate @ self.face)
        return self.face @ (axes * np.maximum(values, 0)) @ axes.T @ self.face.T


def on_polyhedron(case, matrix):
    scales, result = case.lift.scales, np.maximum(matrix, 0)
    result[2:, 2:][case.region.conflicts().toarray() > 0] = 0
    result[0, 1] = result[1, 0] = scales[0] * scales[1]
    for e in range(2, len(matrix)):
        ratio = scales[1] / scales[e]
        result[e, e] = max((matrix[e, e] + 2 * ratio * matrix[1, e]) / (1 + 2 * ratio**2), 0)
        result[1, e] = result[e, 1] = ratio * result[e, e]
    return result


def test_a_lifted_route_is_feasible_and_costs_its_robust_cost():
    case = Case(4)
    route = case.region.cheapest(case.objective.deviations)
    zeta = case.objective.omega * case.objective.std(route) / case.lift.risk_scale
    u = case.lift.scales * np.concatenate([[zeta, 1], case.region.lifted(route)])
    lifted = np.outer(u, u) / zeta
    assert np.vdot(case.cost, lifted) == pytest.approx(case.objective.cost(route))
    np.testing.assert_allclose(on_polyhedron(case, lifted), lifted, atol=1e-12)
    np.testing.assert_allclose(case.lift.face.project(u[:, None])[:, 0], u, atol=1e-9)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("block_rows", [None, 1, 13])
def test_a_step_is_douglas_rachford(monkeypatch, compiled, block_rows):
    for module in (lifts, projections):
        monkeypatch.setattr(module, "SMALL_ORDER", 0 if compiled else 10**6)
    case = Case(4, block_rows)
    for _ in range(5):
        iterate, cone = case.iterate, case.exact_cone()
        reflected = 2 * cone - iterate - case.cost / case.lift.penalty
        expected = iterate + RELAXATION * (on_polyhedron(case, reflected) - cone)
        case.splitting.step(scout=False)
        np.testing.assert_allclose(case.iterate, expected, atol=2e-5 * abs(expected).max())


def test_the_thin_basis_follows_the_cone_as_its_rank_grows():
    case = Case(9)
    first_rank = case.splitting.read().rank
    for step in range(80):
        case.splitting.step(scout=step % 5 == 0)
    assert case.splitting.read().rank > first_rank + 12
    assert np.linalg.norm(case.tracked_cone() - case.exact_cone()) < 0.01 * np.linalg.norm(case.exact_cone())


@pytest.mark.parametrize("block_rows", [None, 1, 13])
def test_the_blocked_factorisation_proves_a_shift_only_above_the_least_eigenvalue(block_rows):
    case = Case(4, block_rows)
    noise = np.random.default_rng(1).normal(0, 5, case.cost.shape).astype(np.float32)
    dual = noise + noise.T
    needed = -np.linalg.eigvalsh(case.face.T @ (case.cost - dual) @ case.face)[0]
    blocks = ([matrix[rows] for rows in case.rows] for matrix in (case.cost, dual))
    slack = SlackMatrix(Inline(), case.lift, case.rows, *blocks)
    assert slack.proved_shift(case.lift, needed * (1 - 1e-7), 1) is None
    assert needed < slack.proved_shift(case.lift, needed * (1 + 1e-7), 1) < needed * (1 + 1e-6)


@pytest.mark.parametrize(("old_rows", "new_rows"), [(30, 30), (7, 5), (4, 30), (30, 1)])
def test_a_restart_takes_the_submatrix_however_the_blocks_are_cut(old_rows, new_rows):
    random = np.random.default_rng(0)
    dual = random.normal(size=(30, 30))
    dual += dual.T
    panels = [dual[rows, : rows.stop] for rows in partition(30, 1, old_rows)]
    kept = np.flatnonzero(random.random(28) < 0.6)
    places, scales = np.concatenate([[0, 1], kept + 2]), random.uniform(1, 2, len(kept) + 2)
    start, rows = WarmStart(np.arange(28), np.ones(30), 1.0, dual[:3], panels), partition(len(places), 1, new_rows)
    blocks = start.blocks_for(kept, scales, rows, Inline(), lambda panel, _: panel)
    np.testing.assert_allclose(np.vstack(blocks), dual[np.ix_(places, places)] / np.outer(scales, scales))


def test_frank_wolfe_solves_the_continuous_relaxation():
    import cvxpy as cp

    problem = grid_problem(5, 2, 1)
    region = problem.feasible.region()
    objective = Objective.of(problem).over(region.items)
    x, root = cp.Variable(len(region.items), nonneg=True), la.cholesky(objective.rows(np.arange(len(region.items))))
    flow = region.equations.matrix @ x == region.equations.right
    value = cp.Problem(cp.Minimize(objective.mean @ x + cp.norm(root @ x)), [flow, x <= 1]).solve()
    descent = frank_wolfe(objective, region, lambda *_: False)
    assert tangent_at(objective, region, descent.point).bound.value == pytest.approx(value, rel=1e-6)
