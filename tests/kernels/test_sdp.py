"""The tuned parts of the SDP, each against the plain dense formula."""

from functools import partial

import numpy as np
import pytest
import scipy.linalg as la

from pierra_dist import grid_problem
from pierra_dist.kernels.frank_wolfe.descent import frank_wolfe
from pierra_dist.kernels.frank_wolfe.tangent import tangent_at
from pierra_dist.kernels.sdp import lift as lifts
from pierra_dist.kernels.sdp import splitting
from pierra_dist.kernels.sdp.clashes import Clashes
from pierra_dist.kernels.sdp.lift import Lift
from pierra_dist.kernels.sdp.relaxation import Relaxation
from pierra_dist.kernels.sdp.splitting import DUAL, RELAXATION, Splitting
from pierra_dist.kernels.sdp.steering import Steering
from pierra_dist.kernels.sdp.warm_start import WarmStart
from pierra_dist.model.objective import Objective
from pierra_dist.parallel import panels
from pierra_dist.parallel.crew import Threads
from pierra_dist.parallel.tiles import Layout, Share
from pierra_dist.support.arrays import spans

CUTS = [(1, None), (1, 1), (2, 13), (3, 7), (7, 5), (4, 100)]
"""Numbers of members and sizes of tiles. With the last, some members hold no tile at all."""


def whole(kept):
    """The symmetric matrix of some panels."""
    order = kept[-1].shape[1]
    lower = np.tril(np.vstack([np.pad(panel, ((0, 0), (0, order - panel.shape[1]))) for panel in kept]))
    return (lower + np.tril(lower, -1).T).astype(float)


def holding(order, members, block_rows):
    crew, layout = Threads(members), Layout.of(order, block_rows, members)
    crew.run("prepare", lambda member: setattr(member, "held", panels.Holding(Share(layout, member.rank), {})))
    return crew, layout


class Case:
    def __init__(self, side, members=1, block_rows=None):
        problem = grid_problem(side, 3, 3)
        self.region = problem.feasible.region()
        self.objective = Objective.of(problem).over(self.region.items)
        order = len(self.region.items) + 2
        scales = np.concatenate([[1.5, 1.5], np.random.default_rng(0).uniform(1, 2, order - 2)])
        self.lift = Lift.of(self.objective, self.region, scales, 300.0)
        cost = np.zeros((order, order))
        cost[0, 0], cost[2:, 2:] = 150, self.objective.rows(np.arange(order - 2)) / 600
        cost[0, 2:] = cost[2:, 0] = self.objective.mean / 2
        self.cost = cost / np.outer(scales, scales)
        self.face = la.null_space(self.lift.face.equations.toarray())
        bound = self.region.bound(self.objective.mean)
        self.clashes = Clashes.of(self.region, [(bound.value, bound.reduced)], 2 * bound.value)
        self.relaxation = Relaxation(Threads(members), self.lift, self.clashes, self.objective, block_rows, bool)
        route = self.region.lifted(self.region.cheapest(self.objective.mean))
        cold = WarmStart(self.region.items, scales, 300.0, np.zeros((order, 3)), [])
        self.relaxation.start(self.region.items, route, 300.0, cold, bool)

    def stored(self):
        return self.relaxation.document(panels.Saving.into_memory)

    @property
    def iterate(self):
        return whole(self.stored()["iterate"])

    def tracked_cone(self):
        thin = self.stored()["thin"]
        vectors, values = thin["vectors"][:, : thin["width"]], thin["values"][: thin["width"]]
        return (vectors * np.maximum(values, 0)) @ vectors.T

    def exact_cone(self):
        values, axes = np.linalg.eigh(self.face.T @ self.iterate @ self.face)
        return self.face @ (axes * np.maximum(values, 0)) @ axes.T @ self.face.T

    def needed_shift(self, dual):
        return -np.linalg.eigvalsh(self.face.T @ (self.cost - dual) @ self.face)[0]


def on_polyhedron(case, matrix):
    scales, result = case.lift.scales, np.maximum(matrix, 0)
    result[2:, 2:][case.region.conflicts().toarray() > 0] = 0
    result[2:, 2:][case.clashes.among(np.arange(len(matrix) - 2))] = 0
    result[0, 1] = result[1, 0] = scales[0] * scales[1]
    for e in range(2, len(matrix)):
        ratio = scales[1] / scales[e]
        result[e, e] = max((matrix[e, e] + 2 * ratio * matrix[1, e]) / (1 + 2 * ratio**2), 0)
        result[1, e] = result[e, 1] = ratio * result[e, e]
    return result


def test_a_lifted_route_is_feasible_and_costs_its_robust_cost():
    case = Case(4)
    route = case.region.cheapest(case.objective.mean + case.objective.deviations / 9)
    zeta = case.objective.omega * case.objective.std(route) / case.lift.risk_scale
    u = case.lift.scales * np.concatenate([[zeta, 1], case.region.lifted(route)])
    lifted = np.outer(u, u) / zeta
    assert np.vdot(case.cost, lifted) == pytest.approx(case.objective.cost(route))
    np.testing.assert_allclose(on_polyhedron(case, lifted), lifted, atol=1e-12)
    np.testing.assert_allclose(case.lift.face.equations @ u, 0, atol=1e-9)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(("members", "block_rows"), CUTS)
def test_a_step_is_douglas_rachford(monkeypatch, large, members, block_rows):
    if large:
        for module, name in ((lifts, "SMALL_ORDER"), (lifts, "LARGE_ORDER"), (splitting, "SMALL_ORDER")):
            monkeypatch.setattr(module, name, 0)
    case = Case(4, members, block_rows)
    for age in range(3):
        iterate, cone = case.iterate, case.exact_cone()
        reflected = 2 * cone - iterate - case.cost / case.lift.penalty
        expected = iterate + RELAXATION * (on_polyhedron(case, reflected) - cone)
        case.relaxation.advance(age, 1, bool)
        np.testing.assert_allclose(case.iterate, expected, atol=2e-5 * abs(expected).max())


@pytest.mark.parametrize(("members", "block_rows"), [(1, None), (3, 7)])
def test_a_steered_step_keeps_its_reserves_and_is_pulled_to_the_anchor(members, block_rows):
    case = Case(4, members, block_rows)
    case.relaxation.advance(0, 5, bool)
    anchor = case.lift.lifted(case.region.lifted(case.region.cheapest(case.objective.deviations)), 1.1)
    iterate, cone, penalty = case.iterate, case.exact_cone(), case.lift.penalty
    reserves = np.diag(np.pad([3.0, 2.0], (0, len(anchor) - 2)))
    projected = on_polyhedron(case, 2 * cone - iterate - (case.cost - reserves) / penalty)
    expected = iterate + RELAXATION * (projected - cone) + 0.1 * (np.outer(anchor, anchor) - cone)
    reading = case.relaxation.advance(5, 1, bool, Steering((3.0, 2.0), 0.1, anchor))
    np.testing.assert_allclose(case.iterate, expected, atol=2e-5 * abs(expected).max())
    assert reading.dual_border[:2, 2] == pytest.approx([3, 2])
    dual = penalty * (projected - 2 * cone + iterate) + case.cost
    assert reading.shift == pytest.approx(case.needed_shift(dual), rel=1e-2)


def test_a_run_from_a_saved_primal_and_dual_point_goes_on_where_that_left_off():
    parent, child = Case(4), Case(4, 3, 7)
    parent.relaxation.advance(0, 300, bool)
    root, proved = parent.relaxation.leading_root(32), parent.relaxation.prove([1.0], bool)
    dual = parent.relaxation.take_dual().into_memory()
    warm = WarmStart(parent.region.items, parent.lift.scales, 300.0, proved.border, dual, root)
    child.relaxation.start(child.region.items, np.zeros(0), 300.0, WarmStart.read(warm.document()), bool)
    cone = parent.exact_cone()
    assert np.linalg.norm(child.tracked_cone() - cone) < 0.01 * np.linalg.norm(cone)


@pytest.mark.parametrize(("members", "block_rows"), [(1, None), (3, 50)])
def test_the_thin_basis_follows_the_cone_as_its_rank_grows(members, block_rows):
    case = Case(9, members, block_rows)
    first_rank = case.relaxation.advance(0, 0, bool).rank
    assert case.relaxation.advance(0, 80, bool).rank > first_rank + 12
    assert np.linalg.norm(case.tracked_cone() - case.exact_cone()) < 0.01 * np.linalg.norm(case.exact_cone())


def test_the_closer_estimate_of_the_shift_is_near_the_least_eigenvalue():
    case = Case(9, 2, 60)
    case.relaxation.advance(0, 10, bool)
    estimate = case.relaxation.measure_shift(bool)
    assert case.relaxation.prove([1e3], bool) is not None
    assert estimate == pytest.approx(case.needed_shift(whole(case.relaxation.take_dual().into_memory())), rel=0.1)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(("members", "block_rows"), CUTS)
def test_the_factorisation_proves_a_shift_only_above_the_least_eigenvalue(monkeypatch, large, members, block_rows):
    def form_dual(state, member):
        state.matrices[DUAL] = {tile.place: dual[tile.rows, tile.columns].copy() for tile in state.share.tiles}
        return state.matrices[DUAL]

    monkeypatch.setattr(Splitting, "form_dual", form_dual)
    monkeypatch.setattr(lifts, "LARGE_ORDER", 0 if large else 10**6)
    case = Case(4, members, block_rows)
    noise = np.random.default_rng(1).normal(0, 5, case.cost.shape).astype(np.float32)
    dual = noise + noise.T
    needed = case.needed_shift(dual)
    assert case.relaxation.prove([needed * (1 - 1e-7)], bool) is None
    proved = case.relaxation.prove([needed / 2, needed * (1 + 1e-7)], bool)
    assert needed < proved.shift < needed * (1 + 1e-6)
    assert np.array_equal(proved.border[2:], np.column_stack([dual[:, :2], dual.diagonal()])[2:])


def test_a_cost_in_single_precision_is_paid_for_in_the_shift(monkeypatch):
    """With N equal to the rounded cost, the factorisation sees no slack at all, but the true slack is indefinite."""

    def form_dual(state, member):
        state.matrices[DUAL] = {(0, 0): dual}
        return state.matrices[DUAL]

    monkeypatch.setattr(Splitting, "form_dual", form_dual)
    monkeypatch.setattr(lifts, "LARGE_ORDER", 0)
    case = Case(4)
    dual = (case.cost / case.lift.penalty).astype(np.float32).astype(float) * case.lift.penalty
    dual[:2], dual[:, :2] = case.cost[:2], case.cost[:, :2]
    np.fill_diagonal(dual, case.cost.diagonal())
    assert 1e-9 < case.needed_shift(dual) < case.relaxation.prove([1e-10], bool).shift


@pytest.mark.parametrize(("old_rows", "new_rows", "members"), [(30, 30, 1), (7, 5, 3), (4, 30, 2), (30, 1, 5)])
def test_a_restart_takes_the_submatrix_however_the_tiles_are_cut(old_rows, new_rows, members):
    random = np.random.default_rng(0)
    dual = random.normal(size=(30, 30))
    dual += dual.T
    kept = [np.tril(dual)[rows, : rows.stop] for rows in spans(30, old_rows)]
    items = np.flatnonzero(random.random(28) < 0.6)
    places, scales = np.concatenate([[0, 1], items + 2]), random.uniform(1, 2, len(items) + 2)
    crew, layout = holding(len(places), members, new_rows)
    start = WarmStart(np.arange(28), np.ones(30), 1.0, dual[:, :3], kept)
    for warm in (start, start.in_memory(items)):
        panels.load(crew, "dual", np.float32, warm.readers_for(items, scales, 1.0), portable=True)
        saved = panels.Saving(crew, layout, "dual").into_memory()
        np.testing.assert_allclose(whole(saved), dual[np.ix_(places, places)] / np.outer(scales, scales), rtol=1e-6)


@pytest.mark.parametrize("members", [2, 4, 8, 16, 64])
def test_members_have_equal_work_and_need_ever_fewer_rows(members):
    layout = Layout.of(30_000, 508, members)
    entries = [sum(np.prod(tile.shape) for tile in Share(layout, rank).tiles) for rank in range(min(members, 8))]
    assert sum(np.count_nonzero(np.tril(layout.holders == rank)) for rank in range(members)) == 60 * 61 // 2
    assert max(entries) < 1.1 * 30_000**2 / 2 / members
    assert np.mean([len(layout.near_rows(rank)) for rank in range(members)]) < 1.7 * 30_000 / members**0.5


def test_a_member_that_fails_ends_the_call_for_all_and_the_crew_goes_on():
    def add_ranks(member, failing=None):
        if member.rank == failing:
            raise ZeroDivisionError
        return member.decide([member.rank], int)

    crew = Threads(5)
    for failing in (0, 3):
        with pytest.raises(ZeroDivisionError):
            crew.run("add", partial(add_ranks, failing=failing))
        assert crew.run("add", add_ranks) == [10] * 5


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
