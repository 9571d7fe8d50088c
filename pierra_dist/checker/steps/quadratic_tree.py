"""The step that holds a whole branching tree over 0/1 variables, with a tangent of the variance at each node.

A node fixes some variables and confines the risk z to a range [a, b], on which z ≥ (z² + ab)/(a + b). Split S into a
semidefinite R and a diagonal d ≥ 0. Then z² ≥ 2y'Rx − y'Ry + d'x for every 0/1 point x and every y. Together these
give a linear cost below g, and the node's multipliers bound that.

A semidefinite matrix lies within e·σᵢσⱼ of R, where e adds the rounding of R's factorisation and of the products with
it to the step's shift. So every 0/1 point has

    z² ≥ 2y'Rx − y'Ry + d'x − e·(σ'x + σ'|y|)²,      where (σ'x + σ'|y|)² ≤ (σ'|y|)² + (2σ'|y| + Σσ)·σ'x.

A variable is fixed for a node's descendants if its other value would reach the cutoff. A leaf whose variables are all
fixed is evaluated exactly. The step proves the least bound of any leaf, and at most the cutoff.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pierra_dist.checker.covariance import as_dense
from pierra_dist.checker.fields import Fields
from pierra_dist.checker.rounding import Indices, Mask, Matrix, Sparse, Vector, below, factorises, gamma
from pierra_dist.checker.steps.scope import Scope

_CELLS_AT_ONCE = 100_000
_LEAST_RANGE, _LARGEST = 1e-80, 1e80
"""Risks within these limits keep all that underflows far below the margin `_UNDERFLOW`."""
_UNDERFLOW = 1e-60


class _Nodes(NamedTuple):
    """Some nodes of the tree, with a row or an entry for each."""

    numbers: Indices
    low: Mask
    high: Mask
    """The least and the greatest value of each variable."""
    risks: Matrix
    """The two ends of the range of z."""
    bounds: Vector

    def where(self, chosen: Mask | Indices | slice) -> "_Nodes":
        return _Nodes(
            self.numbers[chosen], self.low[chosen], self.high[chosen], self.risks[chosen], self.bounds[chosen]
        )


def check_quadratic_tree(step: Fields, scope: Scope) -> Vector:
    return np.full(1 + len(scope.dropped), _Tree(step, scope).least_bound())


class _Tree:
    def __init__(self, step: Fields, scope: Scope) -> None:
        feasible, self._costs = scope.feasible, scope.costs
        self._variables = variables = step.ascending("variables", len(feasible.cost_index))
        others = np.setdiff1d(scope.items, variables)
        if not (len(variables) and feasible.binary[variables].all()):
            step.reject("variables", "there must be at least one, and all must be binary")
        if self._costs.mean[others].any() or (feasible.cost_index[others] >= 0).any():
            step.reject("variables", "they must include every item that has a cost")
        self._columns, self._other_columns = (sp.csr_array(feasible.matrix[:, part]) for part in (variables, others))
        self._right, self._means = feasible.right, self._costs.mean[variables]
        self._add_cuts(step)
        self._sizes = self._costs.deviations[variables]
        self._operations = len(variables) + self._other_columns.shape[1] + len(self._right) + 12
        self._cutoff, self._most_risk = step.number("cutoff"), step.number("most_risk", _LEAST_RANGE, _LARGEST)
        if not self._most_risk >= 1.001 * self._sizes.sum():
            step.reject("most_risk", "a solution may have a greater risk")

        variances = self._costs.by_item(self._costs.covariance.variances)[variables]
        self._is_certain = not (self._costs.omega * np.sqrt(variances)).any()
        is_whole = self._is_certain and (self._means % 1 == 0).all() and abs(self._means).sum() < 2**50
        self._grain = max(float(np.gcd.reduce(self._means.astype(np.int64))), 1.0) if is_whole else 0.0
        self._times, self._diagonal, defect = _split(step, scope, variables)
        self._error = defect + gamma(2 * len(variables) + self._costs.covariance.inner_terms + 16)

        self._tangents = step.sparse("tangents", columns=len(variables) + len(self._right))
        self._tangents.resize((self._tangents.shape[0] + 1, self._tangents.shape[1]))  # The last row is for "none".
        parents = step.distinct("parents", 2**31)
        if (parents > 2 * np.arange(len(parents))).any():
            step.reject("parents", "a node must come before its children")
        self._records = step.indices("records", self._tangents.shape[0], 2 * len(parents) + 1) - 1
        self._split_variables = step.indices("splits", len(variables) + 1, len(parents)) - 1
        self._split_risks = step.reals("risks", (len(parents),), _LEAST_RANGE, _LARGEST)
        self._split_of = np.full(len(self._records), -1)
        self._split_of[parents] = np.arange(len(parents))

    def least_bound(self) -> float:
        """The least bound of any leaf, or the cutoff if that is less."""
        free, least = np.ones((1, len(self._variables)), dtype=bool), self._cutoff
        waiting = [_Nodes(np.zeros(1, np.intp), ~free, free, np.array([[0, self._most_risk]]), np.array([-math.inf]))]
        at_once = max(_CELLS_AT_ONCE // len(self._variables), 20)
        while waiting:
            nodes = waiting.pop()
            if len(nodes.numbers) > at_once:
                half = len(nodes.numbers) // 2
                waiting += [nodes.where(slice(half)), nodes.where(slice(half, None))]
                continue
            nodes = self._bounded(nodes)
            nodes = nodes.where(~(nodes.bounds >= self._cutoff))
            is_leaf = self._split_of[nodes.numbers] < 0
            for _, low, high, _, bound in zip(*nodes.where(is_leaf), strict=True):
                least = min(least, max(bound, self._least_cost(low)) if (low == high).all() else bound)
            if not is_leaf.all():
                waiting.append(self._children(nodes.where(~is_leaf)))
        return float(least)

    def _add_cuts(self, step: Fields) -> None:
        """Confirm that one side of one equation implies each cut, and add it as an equation with a slack of its own."""
        cuts = step.sparse("cuts", columns=len(self._variables))
        limits = step.reals("cut_limits", (cuts.shape[0],))
        equations, sides = np.divmod(step.indices("cut_sources", 2 * len(self._right), len(limits)), 2)
        for cut, (equation, sign) in enumerate(zip(equations, 1 - 2 * sides, strict=True)):
            weights, others = (sign * part[[equation]].toarray()[0] for part in (self._columns, self._other_columns))
            capacity = math.fsum([sign * self._right[equation], *-others[others < 0]])
            if not _implies(weights, capacity, cuts[[cut]].toarray()[0], limits[cut]):
                step.reject("cuts", f"cut {cut} does not follow from equation {equation}")
        widths = sp.diags_array(limits - cuts.minimum(0).sum(axis=1), shape=(len(limits),) * 2)
        self._columns = sp.vstack([self._columns, cuts], format="csr")
        self._other_columns = sp.block_diag([self._other_columns, widths], format="csr")
        self._right = np.append(self._right, limits)

    def _bounded(self, nodes: _Nodes) -> _Nodes:
        """The nodes with their own bounds, and with the variables fixed that cannot move below the cutoff."""
        tangents, count = self._tangents[self._records[nodes.numbers]], len(self._variables)
        points, prices = tangents[:, :count], tangents[:, count:]
        sizes = abs(self._means) + (abs(prices) @ abs(self._columns)).toarray()
        reduced = self._means - (prices @ self._columns).toarray() - gamma(self._operations) * sizes
        constants = np.zeros((2, len(reduced)))
        if not self._is_certain:
            widths, spread = nodes.risks.sum(axis=1), abs(points) @ self._sizes
            products = self._times(points)
            margins = self._error * np.outer(2 * spread + self._sizes.sum(), self._sizes)
            reduced += (2 * products + self._diagonal - margins) / widths[:, None]
            squares = (points * products).sum(axis=1) + self._error * spread * spread
            constants = np.array([-squares, nodes.risks.prod(axis=1)]) / widths
        terms = reduced * np.where(reduced > 0, nodes.low, nodes.high)
        # The other items lie in [0, 1] and cost nothing.
        total = terms.sum(axis=1) + prices @ self._right - (prices @ self._other_columns).maximum(0).sum(axis=1)
        size = abs(terms).sum(axis=1) + abs(prices) @ (abs(self._right) + 2 * abs(self._other_columns).sum(axis=1))
        total = below(total + constants[0], size + abs(constants[0]), self._operations)
        value = below(total + constants[1], abs(total) + constants[1], 4) - _UNDERFLOW
        value = np.where(np.isfinite(value), value, -math.inf)[:, None]
        through = self._rounded_up(below(value + abs(reduced), abs(value) + abs(reduced), 1))
        fixed = (nodes.low < nodes.high) & (through >= self._cutoff)
        low, high = nodes.low | (fixed & (reduced < 0)), nodes.high & ~(fixed & (reduced >= 0))
        return nodes._replace(low=low, high=high, bounds=np.maximum(nodes.bounds, self._rounded_up(value[:, 0])))

    def _children(self, nodes: _Nodes) -> _Nodes:
        """The first child has the variable at 0, or the lower part of the range. Empty children are left out."""
        splits = self._split_of[nodes.numbers]
        _, low, high, risks, bounds = nodes.where(np.arange(len(splits)).repeat(2))
        variables, at = self._split_variables[splits], self._split_risks[splits]
        by_variable, by_risk = np.flatnonzero(variables >= 0), np.flatnonzero(variables < 0)
        high[2 * by_variable, variables[by_variable]] = False
        low[2 * by_variable + 1, variables[by_variable]] = True
        risks[2 * by_risk, 1] = risks[2 * by_risk + 1, 0] = at[by_risk]
        numbers = (2 * splits[:, None] + np.array([1, 2])).ravel()
        return _Nodes(numbers, low, high, risks, bounds).where(np.flatnonzero((low <= high).all(axis=1)))

    def _rounded_up(self, bounds: Matrix) -> Matrix:
        """If all costs are certain and whole, each solution's total is a multiple of their common divisor."""
        return np.ceil(bounds / self._grain) * self._grain if self._grain else bounds

    def _least_cost(self, ones: Mask) -> float:
        """The cost of the one point in a node whose variables are all fixed, or infinity if it breaks an equation."""
        fixed, free = self._columns[:, ones], self._other_columns
        for sign in (1, -1):
            parts = sp.hstack([sign * fixed, (sign * free).minimum(0), -sign * self._right[:, None]], format="csr")
            # `fsum` rounds only once, so its sign is exact.
            if any(math.fsum(parts[[row]].data.tolist()) > 0 for row in np.flatnonzero(parts.sum(axis=1) > 0)):
                return math.inf
        evaluation = self._costs.evaluate(self._variables[ones])
        return evaluation.cost - evaluation.error


def _implies(weights: Vector, capacity: float, values: Vector, limit: float) -> bool:
    """Whether every 0/1 point with weights'x ≤ capacity has values'x ≤ limit. Only whole numbers are taken.

    Their sums are exact, and rounding cannot move the capacity below a whole number that it reached.
    """
    is_whole = not ((weights % 1).any() or (values % 1).any() or limit % 1)
    if not (is_whole and abs(weights).sum() < 2**52 and abs(values).sum() + abs(limit) < 2**20):
        return False
    # Start from the lightest point. Moving a variable away from it adds weight, so only a gain is of interest.
    start = (weights < 0) | ((weights == 0) & (values > 0))
    gains, missing = np.where(start, -values, values), int(limit + 1 - values[start].sum())
    lightest = np.append(weights[start].sum(), np.full(max(missing, 0), math.inf))
    for gain, weight in zip(gains[gains > 0].astype(int), abs(weights[gains > 0]), strict=True):
        lightest = np.minimum(lightest, weight + lightest[np.maximum(np.arange(len(lightest)) - gain, 0)])
    return bool(lightest[-1] > capacity)


def _split(step: Fields, scope: Scope, variables: Indices) -> tuple[Callable[[Sparse], Matrix], Vector, float]:
    """The product of points with R, the diagonal d, and how far R may be from a semidefinite matrix, relative to σσ'.

    Variables may share a cost. Its count t is then a whole number, and t² ≥ t still holds.
    """
    costs, index = scope.costs, scope.feasible.cost_index[variables]
    covariance, omega, risky = costs.covariance, costs.omega, np.flatnonzero(index >= 0)
    used, first, places = np.unique(index[risky], return_index=True, return_inverse=True)
    uses = sp.csr_array((np.ones(len(risky)), (risky, places)), shape=(len(variables), len(used)))
    if step["diagonal"] is not None:
        diagonal, shift = step.reals("diagonal", (len(used),), 0), step.number("shift", 0, 1e-3)
        rest = covariance.block(used, used) * omega * omega - np.diag(diagonal)
        if not (len(used) and factorises(rest + np.diag(shift * costs.deviations[variables[risky[first]]] ** 2))):
            step.reject("diagonal", "the covariance less this diagonal is not positive semidefinite")
        return lambda points: points @ uses @ rest @ uses.T, uses @ diagonal, 1.01 * shift + gamma(len(used) + 8)
    if covariance.is_diagonal or not omega or not len(used):
        return lambda points: np.zeros(points.shape), uses @ (covariance.variances[used] * omega * omega), 0.0
    if covariance.factor is None or covariance.own is None:
        step.reject("diagonal", "it may be left out only for a covariance that is a diagonal or a factor")
    loadings = uses @ (omega * covariance.factor[used])
    own = uses @ (covariance.own[used] * omega * omega)
    return lambda points: as_dense(points @ loadings) @ loadings.T, own, 0.0
