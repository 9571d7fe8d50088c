"""What one compiled search knows as it goes: its limits, the best route, and the range of the own risk."""

import math
from typing import Any, NamedTuple

import numpy as np

from pierra_dist.kernels.depth_first.risk import Risk, least_cost, variances
from pierra_dist.kernels.depth_first.shortest_paths import Graph
from pierra_dist.support.arrays import EPS, Indices, Mask, Vector
from pierra_dist.support.compiled import lean_subroutine, subroutine

TINY = 1e-120
"""This is taken off every bound, and pays for underflow here and in the checker."""


class Figures(NamedTuple):
    """The numbers that a search is given, and those that it finds. The kernel keeps them in a record."""

    omega: float
    gap: float
    absolute_gap: float
    budget: float
    """The most work after the first screening, divided by the square of the number of arcs that are left then."""
    cutoff: float
    """This lies just above the best cost known. Every bound holds only for the routes that cost less."""
    most_work: float = math.inf
    """The most work after the first screening, whatever the budget."""
    listing: float = 0.0
    """The most work for each arc in listing the routes of a subproblem that could be split instead."""
    listed_arcs: float = 0.0
    """A network is never split if screening leaves at most this many arcs."""
    widest_gap: float = math.inf
    """If the first screening leaves a wider gap, the search ends there."""
    limit: float = math.inf
    """The work after which the whole search is abandoned."""
    cost: float = math.inf
    """This and the next four fields describe the best route found here."""
    variance: float = 0.0
    shared_variance: float = 0.0
    own_variance: float = 0.0
    own_risk: float = 0.0
    """Ω times the root of the own variance."""
    nominal_variance: float = 0.0
    nominal_bound: float = 0.0
    bound: float = -math.inf
    """The best bound of a tangent that screened."""
    cut_bound: float = -math.inf
    """The best bound of a tangent that served to list the routes, before any split."""
    level: float = -math.inf
    """The bound that listing and splitting proved."""
    low: float = 0.0
    high: float = math.inf
    """Every route below the cutoff has an own risk from `low` to `high`."""
    work: float = 0.0
    """The work done so far, in units of a nanosecond or two."""
    foreseen: float = 0.0
    """The work that the whole search is expected to need, as a multiple of its budget."""
    visits: float = 0.0
    """How many prefixes the latest pass could not cut off."""
    is_local: float = 0.0
    """This is 1 if the own variance is the whole variance."""
    turns_after: float = -1.0
    """The number of screens before the graph was replaced by that of its turns, if it was."""


STATE = np.dtype((np.record, [(name, np.float64) for name in Figures._fields]))


class Run(NamedTuple):
    """The costs, the figures and the workspaces that all parts of one search share."""

    risk: Risk
    state: Any
    """A record of the type STATE."""
    best: list[Indices]
    """The items of each route that was the best so far."""
    scratch: Vector
    carry: Vector
    uses: Vector
    point: Vector
    """This has an entry for each item. Like the three workspaces above, it is 0 between uses."""
    visited: Mask
    """This has an entry for each of the network's nodes, and is False between uses."""


class Route(NamedTuple):
    """An evaluated route. Its `shared` and `own` variances are multiplied by Ω²."""

    items: Indices
    mean: float
    shared: float
    own: float
    least: float
    """A lower bound on its cost."""


@subroutine
def workspaces(graph: Graph, risk: Risk) -> tuple[Vector, Vector, Vector, Vector, Mask]:
    """Allocate the workspaces of a Run on the whole network. Numba cannot return a Run, because it holds a record."""
    scratch, carry, uses = np.zeros(risk.width), np.zeros(risk.width), np.zeros(len(risk.diagonal))
    point, visited = np.zeros(len(graph.items)), np.zeros(len(graph.places), np.bool_)
    return scratch, carry, uses, point, visited


@subroutine
def consider(run: Run, graph: Graph, arcs: Indices, may_win: bool) -> Route:
    """Evaluate a walk from the source to the target. It becomes the best if it `may_win` and is the cheapest yet."""
    risk, state = run.risk, run.state
    items, mean, unhedged, omega = np.empty(len(arcs), np.intp), 0.0, 0.0, state.omega
    for position in range(len(arcs)):
        item = items[position] = graph.items[arcs[position]]
        mean += risk.mean[item]
        unhedged += risk.deviations[item]
    parts = state.shared_variance, state.own_variance
    if not _are_equal(items, run.best[-1]):  # Many tangents lead to the same route.
        parts = variances(risk, items, run.scratch, run.carry, run.uses)
    shared, own = parts
    if state.is_local:
        shared, own = 0.0, shared + own
    state.work += 100 + len(arcs) * (10 + 2 * (risk.row_work or len(arcs)))
    cost = mean + omega * math.sqrt(shared + own)
    if may_win and cost < state.cost:
        run.best.append(items)
        state.shared_variance, state.own_variance = parts
        state.cost, state.variance, state.own_risk = cost, shared + own, omega * math.sqrt(own)
        state.cutoff = min(state.cutoff, cost + 1e-9 * cost)
        # No route's mean is below the nominal bound, which leaves only so much for its risk.
        state.high = min(state.high, max(state.cutoff - state.nominal_bound + 8 * EPS * state.cutoff + TINY, state.low))
    least = least_cost(risk, omega, len(arcs), mean, shared + own, unhedged)
    return Route(items, mean, shared * omega * omega, own * omega * omega, least)


@lean_subroutine
def _are_equal(items: Indices, others: Indices) -> bool:
    same = 0
    while same < min(len(items), len(others)) and items[same] == others[same]:
        same += 1
    return same == max(len(items), len(others))


@lean_subroutine
def is_simple(run: Run, graph: Graph, arcs: Indices) -> bool:
    """Whether a shortest path visits no node of the network twice. Only one in the graph of turns may do so."""
    simple = True
    if run.state.turns_after < 0:
        return simple
    for arc in arcs:
        place = graph.places[graph.leaving.ends[arc]]
        simple &= not run.visited[place]
        run.visited[place] = True
    for arc in arcs:
        run.visited[graph.places[graph.leaving.ends[arc]]] = False
    return simple


@lean_subroutine
def sufficient(state: Any) -> float:
    """A bound that closes the gap."""
    cost = state.cutoff / (1 + 1e-9)
    return float(cost - 0.999 * max(state.absolute_gap, cost * (state.gap / (1 + state.gap))))
