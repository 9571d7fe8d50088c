"""The entry of the compiled search: screen a network, then list its routes or split it at a gate and repeat."""

from typing import Any, NamedTuple

import numpy as np

from pierra_dist.kernels.depth_first.gates import branch_costs, choose_gate
from pierra_dist.kernels.depth_first.guides import (
    Guides,
    grow_guide,
    guided_route,
    screened_by_guides,
    screened_by_means,
)
from pierra_dist.kernels.depth_first.listing import explore
from pierra_dist.kernels.depth_first.risk import Risk
from pierra_dist.kernels.depth_first.screening import NODE_WORK, choose_split, screen, steepness
from pierra_dist.kernels.depth_first.shortest_paths import Graph, capped, grow, new_tree, screened
from pierra_dist.kernels.depth_first.state import TINY, Run, sufficient, workspaces
from pierra_dist.kernels.depth_first.tangents import (
    Hull,
    Tangent,
    best_point,
    inherited,
    least_rest,
    mixture,
    new_hull,
    tangent_at,
)
from pierra_dist.support.arrays import EPS, Indices, Vector
from pierra_dist.support.compiled import compiled, plain_int, subroutine

_MOST_LISTING = 4e8
_WORK_PER_ARC = 4000
"""About this much work for each arc takes the search down to its first leaf."""
_LISTED_FORKS = 600
"""A subproblem with at least this many more arcs than nodes is split without an attempt to list its routes."""
_STRAY_WEIGHT = 0.01
"""The weight of a route that Frank-Wolfe has met but does not mix, so that there is a gate even if one route wins."""


class Branch(NamedTuple):
    """How one subproblem was dealt with. The tangents of all subproblems follow each other in one list."""

    screens: int
    """How many tangents screened it."""
    cuts: int
    """How many further tangents served to list its routes, or 1 if it was split."""
    level: float
    """The bound that listing its routes proved, or −∞ if they were not listed."""
    visits: float
    gate: Indices
    """The items at which it was split, if it was. The branch with them comes next, and then the one without them."""


class Answer(NamedTuple):
    best: Indices
    nominal: Indices
    left: Indices
    """The items that screening left before any split."""
    support: Indices
    weights: Vector
    """Frank-Wolfe's mixture of routes before any split has these weights on the items of `support`."""
    guides: Indices
    """The rows of the guides that screened the network before the `tangents` did."""
    tangents: list[Tangent]
    branches: list[Branch]


class _Waiting(NamedTuple):
    graph: Graph
    hull: Hull
    low: float
    high: float
    bound: float
    since: float
    """The work that had been done when it was made."""


@compiled(announced="the search for routes")
def search(graph: Graph, risk: Risk, guides: Guides, state: Any) -> Answer:
    """Search the routes of `graph`, and leave the figures in `state`. If it has no route, the answer is empty."""
    none, mean = np.empty(0, np.intp), guides.cost[0]
    scratch, carry, uses, point, visited = workspaces(graph, risk)
    run = Run(risk, state, [none], scratch, carry, uses, point, visited)
    tangents = [Tangent(none, mean, 0.0, 0.0, 0.0, none, mean, mean)]
    branches = [Branch(plain_int(0), plain_int(0), 0.0, 0.0, none)]
    tangents.pop()  # Numba takes each list's type from its entry.
    branches.pop()
    if not guides.filled:
        grow_guide(graph, guides, plain_int(0), graph.source)
    shortest = guides.distance[0, graph.target if guides.from_source else graph.source]
    if shortest == np.inf:
        return Answer(none, none, none, none, np.empty(0), none, tangents, branches)
    rounding = 4 * EPS * (len(graph.places) + 8)
    state.bound = state.nominal_bound = shortest * (1 - rounding) - (TINY if shortest else 0.0)
    nominal = guided_route(run, graph, guides, plain_int(0))
    state.nominal_variance = state.variance
    if guides.filled > 1:
        graph, hull, used = screened_by_guides(run, graph, guides)
    else:
        graph = screened_by_means(graph, guides, shortest, state.cutoff * (1 + rounding) + TINY)
        hull, used = new_hull(nominal), none
        if risk.may_be_local:
            choose_split(run, graph, nominal)

    graph = screen(run, graph, hull, tangents)
    support, weights = mixture(run, hull)
    bound = state.bound
    state.level = _branch_and_bound(run, graph, hull, tangents, branches)
    state.bound = bound
    return Answer(run.best[-1], nominal.items, graph.items, support, weights, used, tangents, branches)


@subroutine
def _branch_and_bound(run: Run, graph: Graph, hull: Hull, tangents: list[Tangent], branches: list[Branch]) -> float:
    """The bound that is proved for the screened `graph`, or −∞ if the budget does not suffice."""
    state, started = run.state, run.state.work
    may_split = len(graph.items) > state.listed_arcs and state.budget > 0
    is_too_much = state.cutoff - state.bound > state.widest_gap or _WORK_PER_ARC * len(graph.items) > state.most_work
    if may_split and is_too_much and state.bound < sufficient(state):
        branches.append(Branch(len(tangents), plain_int(0), -np.inf, 0.0, np.empty(0, np.intp)))
        return -np.inf
    # A small graph gets the budget of a larger one, because even a small SDP takes a while to set up.
    rival = state.budget * max(len(graph.items), 450 if may_split else 150) ** 2
    budget, proved, cut_bound = min(rival, state.most_work), np.inf, -np.inf
    waiting = [_Waiting(graph, hull, state.low, state.high, state.bound, started)]
    while len(waiting):
        graph, hull, state.low, state.high, state.bound, _ = waiting.pop()
        is_root, first = not len(branches), len(tangents) if len(branches) else 0
        if not is_root:
            graph = screen(run, graph, hull, tangents)
        screens, left = len(tangents) - first, budget - (state.work - started)
        level, gate = _list_or_split(run, graph, hull, tangents, waiting, left, is_root, may_split)
        branches.append(Branch(screens, len(tangents) - first - screens, level, state.visits, gate))
        state.cut_bound = cut_bound = state.cut_bound if is_root else cut_bound
        if not len(gate):
            if level == -np.inf and state.bound < sufficient(state):
                state.foreseen = max(state.foreseen, 2 * budget / rival) if len(waiting) else np.inf
                return -np.inf
            proved = min(proved, max(level, state.bound))
        # The estimate is rough and mostly too high, so the search goes on for a while unless it is far too high.
        spent = state.work - started
        foreseen = spent + _work_left(waiting, state.work)
        state.foreseen = foreseen / rival
        is_hopeless = foreseen > 20 * budget and spent * foreseen > 2 * budget * budget
        if len(waiting) and (is_hopeless or spent > budget or state.work > state.limit):
            return -np.inf
    return proved


@subroutine
def _list_or_split(
    run: Run,
    graph: Graph,
    hull: Hull,
    tangents: list[Tangent],
    waiting: list[_Waiting],
    budget: float,
    is_root: bool,
    may_split: bool,
) -> tuple[float, Indices]:
    """The bound that listing a screened subproblem's routes proves, or −∞, and the gate at which it is split, if any.

    The first subproblem is listed even if its gap is closed, since that is quick and finds the very best route.
    """
    state, arcs, gate = run.state, len(graph.items), np.empty(0, np.intp)
    is_open, level, state.visits = state.bound < sufficient(state), -np.inf, 0.0
    if not arcs:
        return state.cutoff, gate
    if may_split and is_open:
        if arcs - len(graph.places) < _LISTED_FORKS:
            level = explore(run, graph, hull, tangents, min(state.listing * max(arcs, 150), budget))
        if level == -np.inf:
            gate = _split(run, graph, hull, tangents, waiting)
    if level == -np.inf and not len(gate) and (is_open or is_root):
        level = explore(run, graph, hull, tangents, min(budget, _MOST_LISTING))
    return level, gate


@subroutine
def _split(run: Run, graph: Graph, hull: Hull, tangents: list[Tangent], waiting: list[_Waiting]) -> Indices:
    """Add the two branches at a gate to `waiting`, and give the gate's items. There are none if no gate was found."""
    state = run.state
    own_risk, steep = min(max(state.own_risk, state.low), state.high), steepness(run, state.low, state.high)
    support, weights = best_point(run, hull, own_risk, steep)
    tangent, cost, constant = tangent_at(run, graph, support, weights, own_risk, steep)
    tree, room = new_tree(graph), state.cutoff - (constant + least_rest(run, tangent))
    grow(tree, graph.entering, cost, graph.target, plain_int(-1), room, np.zeros(len(graph.places)))
    ahead = capped(tree.distance, max(room, 0.0))
    state.work += 7 * NODE_WORK * len(graph.places)

    for place in range(len(hull.routes)):
        if hull.weights[place] >= 0:
            for item in hull.routes[place].items:
                run.point[item] += hull.weights[place] + _STRAY_WEIGHT
    loads = np.empty(len(cost))
    for arc in range(len(cost)):
        loads[arc] = run.point[graph.items[arc]]
    for route in hull.routes:
        for item in route.items:
            run.point[item] = 0.0
    gate = choose_gate(graph, ahead, loads)

    # In the graph of turns several arcs take the same item. The gate has all of them or none.
    items, count = np.empty(len(cost), np.intp), 0
    for arc in range(len(cost)):
        if gate[arc] and not run.point[graph.items[arc]]:
            items[count], run.point[graph.items[arc]] = graph.items[arc], 1.0
            count += 1
    for arc in range(len(cost)):
        gate[arc] = run.point[graph.items[arc]] > 0
    for item in items[:count]:
        run.point[item] = 0.0
    without, through = branch_costs(graph, cost, ahead, room, gate)
    loses_a_route = False
    for arc in range(len(cost)):
        loses_a_route |= loads[arc] > 0 and through[arc] == np.inf
    if not count or not loses_a_route:  # The branch through the gate would be no easier than its parent.
        return items[:0]
    tangents.append(tangent)
    for costs in (without, through):
        branch = screened(graph, costs, ahead, room)
        waiting.append(_Waiting(branch, inherited(run, hull, branch), state.low, state.high, state.bound, state.work))
    return items[:count].copy()


@subroutine
def _work_left(waiting: list[_Waiting], work: float) -> float:
    """An estimate that takes each waiting branch to be nearly as much work as its sibling, which is under way."""
    left = 0.0
    for place in range(len(waiting) - 1, -1, -1):
        left += 0.8 * (work - waiting[place].since + left)
    return left
