"""Linear costs that lie below the robust cost, and Frank-Wolfe's choice of the points at which they touch it.

Let r be a route's own risk, and a'x ≤ r² the sum of its arcs' own variances. For any point w, any s and β with
w'Pw/s² + β² ≤ 1, and any θ ≥ 0, the robust cost is at least (μ + Pw/s + θa)'x + βr − θr². The last two terms are
concave in r, so over a range of r they are least at one of its ends.
"""

import math
from typing import NamedTuple

import numpy as np

from pierra_dist.kernels.depth_first.risk import products
from pierra_dist.kernels.depth_first.shortest_paths import Graph, potentials
from pierra_dist.kernels.depth_first.state import TINY, Route, Run
from pierra_dist.support.arrays import EPS, Indices, Matrix, Vector
from pierra_dist.support.compiled import lean_subroutine, subroutine

MOST_SCREENS = 40
_MOST_INHERITED = 20
_LEAST_DEVIATION = 1e-127
_LARGEST_COST = 1e250


class Tangent(NamedTuple):
    """What the checker needs to recompute a tangent."""

    support: Indices
    weights: Vector
    """The point w has these weights on the items of `support`."""
    norm: float
    """The s of this module's docstring."""
    share: float
    """Its β, the weight of the own risk."""
    slope: float
    """Its θ, the weight of the own variance."""
    nodes: Indices
    heights: Vector
    """The potentials of `nodes`. Those of all other nodes are 0."""
    window: Vector
    """The range of the own risk that is left after this tangent."""


class Hull(NamedTuple):
    """The routes that Frank-Wolfe has met, their products under P, and the best mix of them."""

    routes: list[Route]
    gram: Matrix
    weights: Vector
    """A route that has lost an arc to screening has the weight -1, and is not used again."""


@subroutine
def new_hull(route: Route) -> Hull:
    size = MOST_SCREENS + _MOST_INHERITED + 1
    hull = Hull([route], np.zeros((size, size)), np.zeros(size))
    hull.gram[0, 0], hull.weights[0] = route.shared, 1.0
    return hull


@subroutine
def inherited(run: Run, hull: Hull, graph: Graph) -> Hull:
    """The hull of a branch, with the latest routes that lie in its `graph`. If none does, it has the latest of all."""
    for item in graph.items:
        run.point[item] = 1.0
    kept, count, total = np.empty(_MOST_INHERITED, np.intp), 0, 0.0
    kept[0] = len(hull.routes) - 1
    for old in range(len(hull.routes) - 1, -1, -1):
        is_inside = hull.weights[old] >= 0 and count < _MOST_INHERITED
        for item in hull.routes[old].items:
            is_inside = is_inside and run.point[item] > 0
        if is_inside:
            kept[count] = old
            count += 1
            total += hull.weights[old]
    for item in graph.items:
        run.point[item] = 0.0
    child = new_hull(hull.routes[kept[0]])
    for new in range(count):
        if new:
            child.routes.append(hull.routes[kept[new]])
        child.weights[new] = hull.weights[kept[new]] / total if total > 0 else 1 / count
        for other in range(count):
            child.gram[new, other] = hull.gram[kept[new], kept[other]]
    return child


@subroutine
def include(run: Run, hull: Hull, route: Route) -> None:
    new = len(hull.routes)
    hull.routes.append(route)
    hull.gram[new, new], hull.weights[new] = route.shared, 0.0
    if run.state.is_local:
        return
    ones = np.ones(len(route.items))
    for old in range(new):
        if hull.weights[old] >= 0:
            total = 0.0
            for product in products(run.risk, route.items, ones, hull.routes[old].items, run.scratch):
                total += product
            hull.gram[new, old] = hull.gram[old, new] = total * run.state.omega * run.state.omega


@subroutine
def forget_screened(run: Run, hull: Hull, graph: Graph) -> None:
    """Stop using the routes that are no longer in the graph. Their weight goes to the newest route."""
    for item in graph.items:
        run.point[item] = 1.0
    newest = len(hull.routes) - 1
    for old in range(newest):
        for item in hull.routes[old].items:
            if not run.point[item] and hull.weights[old] >= 0:
                hull.weights[newest] += hull.weights[old]
                hull.weights[old] = -1.0
    for item in graph.items:
        run.point[item] = 0.0


@subroutine
def best_point(run: Run, hull: Hull, own_risk: float, steepness: float) -> tuple[Indices, Vector]:
    """The support and the weights of the mix whose tangent promises the best bound, if θ is β·steepness.

    Each step moves weight from the dearest route to the cheapest, by an exact line search.
    """
    routes, gram, weights = hull
    count, state = len(routes), run.state
    if run.state.is_local or not run.risk.width:
        return np.empty(0, np.intp), np.empty(0)
    linear, pull = np.empty(count), np.zeros(count)
    slope = steepness * own_risk / (state.omega * math.sqrt(state.variance) + TINY)
    for i in range(count):
        linear[i] = routes[i].mean + min(slope * routes[i].own, _LARGEST_COST)
        for j in range(count):
            pull[i] += gram[i, j] * weights[j] if min(weights[i], weights[j]) >= 0 else 0.0
    for _ in range(30 * count):
        square = own_risk * own_risk
        for i in range(count):
            square += max(weights[i], 0.0) * pull[i]
        risk = math.sqrt(max(square, 0.0)) + 1e-6 * state.cutoff + TINY
        cheapest, dearest, least, most = 0, 0, np.inf, -np.inf
        for i in range(count):
            cost = linear[i] + pull[i] / risk
            if weights[i] >= 0 and cost < least:
                cheapest, least = i, cost
            if weights[i] > 0 and cost > most:
                dearest, most = i, cost
        if not most - least > 1e-3 * max(state.cutoff - least, 1e-6 * state.cutoff):
            break
        # The step t minimises d·t + sqrt(a·t² + 2b·t + 1).
        a = (gram[cheapest, cheapest] - 2 * gram[cheapest, dearest] + gram[dearest, dearest]) / risk / risk
        b, d = (pull[cheapest] - pull[dearest]) / risk / risk, (linear[cheapest] - linear[dearest]) / risk
        step = -(b + d * math.sqrt(max(a - b * b, 0.0) / (a - d * d))) / a if a > d * d else 1.0
        if not step > 0:
            break
        step = min(step, weights[dearest])
        weights[cheapest] += step
        weights[dearest] -= step
        for i in range(count):
            pull[i] += step * (gram[cheapest, i] - gram[dearest, i]) if weights[i] >= 0 else 0.0
        state.work += 30 + 4 * count
    return mixture(run, hull)


@subroutine
def mixture(run: Run, hull: Hull) -> tuple[Indices, Vector]:
    size = 0
    for route in hull.routes:
        size += len(route.items)
    support, size = np.empty(size, np.intp), 0
    for i in range(len(hull.routes)):
        if hull.weights[i] > 1e-9:
            for item in hull.routes[i].items:
                if not run.point[item]:
                    support[size] = item
                    size += 1
                run.point[item] += hull.weights[i]
    weights = np.empty(size)
    for position in range(size):
        weights[position], run.point[support[position]] = run.point[support[position]], 0.0
    return support[:size].copy(), weights


@subroutine
def tangent_at(
    run: Run, graph: Graph, support: Indices, weights: Vector, own_risk: float, steepness: float
) -> tuple[Tangent, Vector, float]:
    """A tangent, its reduced costs c, and a constant. A route's linear cost is at least constant + max(c, 0)'x.

    The tangent touches the robust cost at the point and at `own_risk`, and its θ is β·steepness. Every rounding error
    is taken off several times over, so that the checker's own figures are never lower than these.
    """
    risk, state, omega = run.risk, run.state, run.state.omega
    norm, share, margin = 1.0, 1.0, 0.0
    if len(support):
        shared, unhedged = 0.0, _LEAST_DEVIATION
        product = products(risk, support, weights, support, run.scratch)
        for position in range(len(support)):
            shared += weights[position] * product[position] * omega * omega
            unhedged += weights[position] * (omega * risk.deviations[support[position]] + _LEAST_DEVIATION)
        error = risk.defect + 4 * EPS * (len(support) + risk.inner_terms + 8)
        square = max(shared, 0.0) + max(4 * error, 1e-12) * unhedged * unhedged + own_risk * own_risk
        norm = math.sqrt(square) * (1 + 16 * EPS)
        share = own_risk / norm
        margin = omega * (2 * error * unhedged / norm + 1.001 * math.sqrt(risk.defect) + 32 * EPS)
    slope = share * steepness
    cost, negative = products(risk, support, weights, graph.items, run.scratch), 0.0
    for arc in range(len(cost)):
        item = graph.items[arc]
        own = min(slope * (graph.own[arc] * omega * omega), _LARGEST_COST) * (1 - 8 * EPS * (risk.inner_terms + 4))
        shared = cost[arc] * omega * omega / norm - margin * risk.deviations[item]
        cost[arc] = (risk.mean[item] + own) * (1 - 16 * EPS) + shared
        negative += min(cost[arc], 0.0)
    state.work += 1000 + len(cost) * (5 + (risk.row_work or len(support)) * (len(support) > 0))
    nodes, heights, constant, size = np.empty(0, np.intp), np.empty(0), negative, -negative
    if -negative > 0.02 * (state.cutoff - state.bound) and state.turns_after < 0:
        nodes, heights, constant, size = _reduce(run, graph, cost)
    constant -= 8 * EPS * (len(cost) + 8) * (size + state.cutoff + slope * state.high * state.high) + TINY
    return Tangent(support, weights, norm, share, slope, nodes, heights, np.zeros(2)), cost, constant


@subroutine
def _reduce(run: Run, graph: Graph, cost: Vector) -> tuple[Indices, Vector, float, float]:
    """Reduce `cost` in place by potentials. Give them, the constant that they leave, and the size of its terms."""
    height, scanned = potentials(graph, cost)
    run.state.work += 40 * scanned
    negative, count = 0.0, 0
    for arc in range(len(cost)):
        tail, head = height[graph.entering.ends[arc]], height[graph.leaving.ends[arc]]
        cost[arc] += head - tail - 8 * EPS * (abs(cost[arc]) + head + tail)
        negative += min(cost[arc], 0.0)
    start, end, nodes = height[graph.source], height[graph.target], np.empty(len(height), np.intp)
    for node in range(len(height)):
        if height[node]:
            nodes[count], height[count] = graph.places[node], height[node]
            count += 1
    return nodes[:count].copy(), height[:count].copy(), start - end + negative, start + end - negative


@lean_subroutine
def least_rest(run: Run, tangent: Tangent) -> float:
    """A lower bound on βr − θr² over the range of the own risk r."""
    low, high, share, slope = run.state.low, run.state.high, tangent.share, tangent.slope
    least = min(low * (share - slope * low), high * (share - slope * high))
    return float(least - 32 * EPS * high * (share + slope * high))


@lean_subroutine
def narrow(run: Run, tangent: Tangent, linear: float) -> None:
    """Shorten the range of r from either end, as far as linear + βr − θr² stays above the cutoff."""
    state, share, slope = run.state, tangent.share, tangent.slope
    need = state.cutoff - linear
    need += 1e-12 * (state.cutoff + abs(linear) + state.high * (share + slope * state.high)) + TINY
    square = share * share - 4 * slope * need
    if slope > 0 and square > 0:
        root = share + math.sqrt(square)
        start, end = 2 * need / root, root / (2 * slope)
        if start <= state.low < end:
            state.low = min(end, state.high)
        elif start < state.high <= end:
            state.high = start
    tangent.window[0], tangent.window[1] = state.low, state.high
