"""The step that lists every route whose mean is below a level, as a first half and a second half.

A route's first half ends where its mean, as summed here, first reaches `middle`, or else at the target. Means are not
negative, so a half is dropped once the least mean of the remaining way takes it above the level.

A pair that meets at a node can cost less than the level L only if z² ≤ (L − μ'x)². Let A be the sum over the nodes of
the largest σ that leaves each. No route's mean or exposure errs by more than γ(L + A), so the squared test is widened
by 40γ(L + A)², and 4γ(L + A) is taken off each cost.
"""

import math

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pierra_dist.checker.fields import Fields
from pierra_dist.checker.rounding import Indices, Matrix, Vector, gamma
from pierra_dist.checker.sets.routes import Routes, distances
from pierra_dist.checker.steps.scope import Scope

_MOST_BYTES, _MOST_NODES = 2**30, 4096
_LARGEST = 1e140
_UNDERFLOW = 1e-100
_MEAN, _OWN, _EXPOSURES = 0, 1, slice(2, None)

_Group = tuple[Matrix, NDArray[np.uint64]]
"""Paths that end at one node: their totals, and a bit for each node that they visit before it."""


def check_halves(step: Fields, scope: Scope) -> Vector:
    routes, costs, covariance = scope.feasible, scope.costs, scope.costs.covariance
    if not isinstance(routes, Routes) or routes.source == routes.target or covariance.factor is None:
        step.reject("kind", "this step needs the routes between two different nodes, and a covariance in factor form")
    assert covariance.own is not None
    level, middle = step.number("level", -_LARGEST, _LARGEST), step.number("middle", 0)
    arcs = scope.items[routes.usable[scope.items]]
    ends = np.concatenate([[routes.source, routes.target], routes.tails[arcs], routes.heads[arcs]])
    places, ends = np.unique(ends, return_inverse=True)
    (source, target), (tails, heads), count = ends[:2], ends[2:].reshape(2, -1), len(places)
    index, means, widest = routes.cost_index[arcs], costs.mean[arcs], np.zeros(count)
    np.maximum.at(widest, tails, costs.deviations[arcs])
    if (means < 0).any() or count > _MOST_NODES or not widest.sum() < _LARGEST:
        step.reject(
            "kind", "this step needs means that are not negative, and a network and deviations of moderate size"
        )
    # Two arcs of a route may share a cost. Its own variance then counts four times, and here only twice.
    loadings = sp.csr_array(covariance.factor[index]).toarray() * np.where(index >= 0, costs.omega, 0)[:, None]
    values = np.column_stack([means, costs.by_item(covariance.own)[arcs] * costs.omega * costs.omega, loadings])

    error = gamma(count + values.shape[1] + 8)
    ceiling, size = level + 4 * error * abs(level), abs(level) + widest.sum()
    to_target, from_source = (
        distances(heads, tails, means, count, [target]),
        distances(tails, heads, means, count, [source]),
    )
    firsts = _paths(step, tails, heads, values, source, ceiling - to_target, middle)
    seconds = _paths(step, heads, tails, values, target, ceiling - np.maximum(from_source, middle), math.inf)
    least = level
    for node in firsts.keys() & seconds.keys():
        totals, visited = firsts[node]
        ended = totals[:, _MEAN] >= (0 if node == target else middle)
        # Each term of the squared test is at most 4·size², and passes through fewer roundings than `error` counts.
        found = _least_cost(
            (totals[ended], visited[ended]), seconds[node], ceiling, 40 * error * size**2 + _UNDERFLOW**2
        )
        least = min(least, found - 4 * error * size - _UNDERFLOW)
    return np.full(1 + len(scope.dropped), least)


def _paths(
    step: Fields, tails: Indices, heads: Indices, values: Matrix, origin: int, most: Vector, last: float
) -> dict[int, _Group]:
    """The simple paths from the origin whose mean at each node is at most `most`, and below `last` before their end."""
    leaving = sp.csr_array((np.ones(len(tails)), (tails, np.arange(len(tails)))), shape=(len(most), len(tails)))
    marks = np.packbits(np.eye(len(most), 64 * math.ceil(len(most) / 64), dtype=bool), axis=1).view(np.uint64)
    words = marks.argmax(axis=1)
    nodes, totals, visited = np.array([origin]), np.zeros((1, values.shape[1])), np.zeros_like(marks[:1])
    found, stored = [], 0
    while len(nodes):
        found.append((nodes, totals, visited))
        if (stored := stored + totals.nbytes + visited.nbytes) > _MOST_BYTES:
            step.reject("level", "too many paths lie below it")
        onward = leaving[nodes].tocoo()
        paths, arcs, ends = onward.row, onward.col, heads[onward.col]
        kept = (totals[paths, _MEAN] < last) & (totals[paths, _MEAN] + values[arcs, _MEAN] <= most[ends])
        paths, arcs, ends = paths[kept], arcs[kept], ends[kept]
        kept = visited[paths, words[ends]] & marks[ends, words[ends]] == 0
        paths, arcs = paths[kept], arcs[kept]
        nodes, totals, visited = heads[arcs], totals[paths] + values[arcs], visited[paths] | marks[tails[arcs]]
    nodes, totals, visited = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((totals[:, _MEAN], nodes))
    groups = np.split(order, np.flatnonzero(np.diff(nodes[order])) + 1)
    return {int(nodes[group[0]]): (totals[group], visited[group]) for group in groups}


def _least_cost(firsts: _Group, seconds: _Group, level: float, slack: float) -> float:
    """The least computed cost among the pairs that are simple routes and have z² ≤ (level − mean)² + slack."""
    (first, first_visited), (second, second_visited), least, start = firsts, seconds, math.inf, 0
    room = level - first[:, _MEAN]
    left = np.column_stack([2 * first[:, _EXPOSURES], 2 * room, np.ones(len(first))])
    right = np.column_stack([second[:, _EXPOSURES], second[:, _MEAN], _variances(second) - second[:, _MEAN] ** 2])
    limits = room**2 - _variances(first) + slack
    while start < len(first) and (reach := int(np.searchsorted(second[:, _MEAN], room[start], side="right"))):
        block = slice(start, start + min(max(start // 2, 32), 2**20 // reach + 1))
        ones, others = np.divmod(np.flatnonzero(left[block] @ right[:reach].T <= limits[block, None]), reach)
        is_simple = ~(first_visited[block][ones] & second_visited[others]).any(axis=1)
        routes = first[block][ones[is_simple]] + second[others[is_simple]]
        least, start = min(least, (routes[:, _MEAN] + np.sqrt(_variances(routes))).min(initial=math.inf)), block.stop
    return least


def _variances(totals: Matrix) -> Vector:
    return np.asarray(totals[:, _OWN] + (totals[:, _EXPOSURES] ** 2).sum(axis=1))
