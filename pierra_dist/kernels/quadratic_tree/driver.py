"""The search as Python sees it: scale a problem for the kernel, run it in portions, and write down its proof."""

import math
from collections.abc import Callable
from enum import Enum
from typing import Any

import numpy as np
import scipy.sparse as sp

from pierra_dist.kernels.quadratic_tree import exploration as kernel
from pierra_dist.kernels.quadratic_tree.active_set import Basis, Compressed, Program, Work, empty_basis
from pierra_dist.kernels.quadratic_tree.variance import can_split, split_variance
from pierra_dist.model.covariance import FactorCovariance
from pierra_dist.model.objective import Objective
from pierra_dist.model.rows import LinearRows
from pierra_dist.support.arrays import EPS, Document, Indices, Mask, Sparse, Vector
from pierra_dist.support.sparse import sparse_document

Limits = Callable[[], tuple[float, float]]
"""Gives the bound that suffices to close a node, and the cost of the best solution known."""

_SECOND = 7e8
"""Roughly the kernel's work in one second."""
_SECONDS_PER_POLL = 0.1
MOST_BYTES = 500_000_000
"""The search ends when its proof reaches this size."""

_MOST_MEMBERS = 3000
_PER_NODE = ("bound", "value", "queue", "stack", "least_risk", "most_risk", "parent", "variable", "moved", "record")
_SAFE_SIZE = 1e40
"""Within this factor of 1, no square overflows or underflows."""


class Outcome(Enum):
    FINISHED = "no solution below the cutoff is left"
    PAUSED = "the budget is spent"
    TOO_LARGE = "the basis or the proof has outgrown its memory"


def suits(rows: LinearRows, objective: Objective) -> bool:
    """Whether the search can take this problem. The objective is over the region's items."""
    sizes = np.concatenate([abs(objective.mean), objective.deviations, abs(rows.matrix.data)])
    is_safe = ((sizes == 0) | ((sizes > 1 / _SAFE_SIZE) & (sizes < _SAFE_SIZE))).all()
    count = rows.matrix.shape[1]
    return bool(is_safe and count and not objective.mean[count:].any() and can_split(objective))


class Search:
    """A branch and bound over all solutions of the rows, which can be paused and taken up again.

    `gap` is the relative gap that will be asked for. `point` is passed on to `split_variance`.
    """

    def __init__(self, rows: LinearRows, objective: Objective, gap: float, point: Vector | None = None) -> None:
        self._rows, count = rows, rows.matrix.shape[1]
        self._objective = objective = objective.over(np.arange(count))
        self._variance = split_variance(objective, point)
        is_risky, sizes = objective.deviations.any(), abs(objective.mean[objective.mean != 0])
        typical = objective.deviations.max() if is_risky else np.median(sizes) if len(sizes) else 1.0
        # Powers of two scale exactly.
        self._unit = float(np.ldexp(1.0, np.frexp(typical)[1]))
        self._row_scales = np.ldexp(1.0, -np.frexp(abs(rows.matrix).max(axis=1).toarray())[1])
        self._most_risk = 1.01 * float(objective.deviations.sum()) if is_risky else self._unit
        self._ceiling = 2 * (float(abs(objective.mean).sum()) + self._most_risk)
        """More than any solution costs."""
        self._model = self._scaled_model(gap)
        matrix, right = sp.diags_array(self._row_scales) @ rows.matrix, self._variance.right * (2 / self._unit**2)
        self._program = Program(*map(_compressed, (self._variance.left, right, matrix, matrix.T)))
        size, rank = count + len(rows.lower), self._variance.left.shape[1]
        members = min(count + min(count, len(rows.lower)), 2 * len(rows.lower) + rank, _MOST_MEMBERS) + 3
        self._basis, self._spare = _new_basis(count, size, members), _new_basis(count, size, members)
        self._work = Work(
            np.append(np.zeros(count), rows.lower * self._row_scales),
            np.append(np.ones(count), rows.upper * self._row_scales),
            *(np.zeros(shape) for shape in (count, rank, size, members, (2, members), (2, size), (2, size), 1)),
        )
        self._tree = _root(count, size, self._most_risk / self._unit)

    @property
    def seconds(self) -> float:
        """The work done so far. It is counted in arithmetic, so that a run does not depend on the clock."""
        return float(self._work.spent[0]) / _SECOND

    @property
    def nodes(self) -> int:
        """How many nodes have been solved."""
        return int(self._tree.counts[1])

    @property
    def bound(self) -> float:
        """The lower bound that is proved so far."""
        tree, counts = self._tree, self._tree.counts
        waiting = np.append(tree.queue[: counts[kernel.QUEUED]][:1], tree.stack[: counts[kernel.STACKED]])
        least = tree.bound[waiting].min(initial=tree.figures[0])
        return min(float(least) * self._unit, self._ceiling)

    @property
    def point(self) -> Vector:
        """The variables in the relaxation that was solved last."""
        return np.clip(self._basis.primal[: len(self._model.means)], 0, 1)

    def run(self, seconds: float, limits: Limits, offer: Callable[[Mask], None], stop: Callable[[], object]) -> Outcome:
        """Search for about this many seconds of work, and `offer` each point that may be a better solution."""
        end, problem = self.seconds + seconds, (self._model, self._program)
        while self.seconds < end and not stop():
            cutoff, best = (min(limit, self._ceiling) / self._unit for limit in limits())
            budget = min(end, self.seconds + _SECONDS_PER_POLL) * _SECOND
            reason = kernel.explore(*problem, self._tree, self._basis, self._spare, self._work, cutoff, best, budget)
            self._work.spent[0] += 200_000  # for the time in Python
            if reason == kernel.FINISHED:
                return Outcome.FINISHED
            if reason == kernel.TOO_LARGE or (reason == kernel.OUT_OF_ROOM and not self._grow()):
                return Outcome.TOO_LARGE
            if reason in (kernel.CANDIDATE, kernel.SINGLE):
                offer(self._tree.chosen)
            if reason == kernel.SINGLE:
                self._close_single(self._tree.chosen)
        return Outcome.PAUSED

    def evidence(self, items: Indices, bound: float) -> Document:
        """The fields of the certificate's step for a bound of at most `self.bound`, given the region's items."""
        tree, count, (nodes, records) = self._tree, len(self._model.means), self._tree.counts[:2]
        starts = tree.entry_starts[: records + 1].copy()
        columns = np.append(np.arange(count), count + self._rows.equations).astype(np.int32)
        scales, stored = np.append(np.ones(count), self._row_scales * self._unit), tree.entry_columns[: starts[-1]]
        arrays = tree.entry_values[: starts[-1]] * scales[stored], columns[stored], starts
        first_cut = len(self._rows.upper) - len(self._rows.cut_sources)
        return {
            "variables": items[:count],
            "cutoff": bound,
            "most_risk": self._most_risk,
            "diagonal": self._variance.split_off,
            "shift": self._variance.shift,
            "cuts": sparse_document(self._rows.matrix[first_cut:]),
            "cut_limits": self._rows.upper[first_cut:],
            "cut_sources": self._rows.cut_sources,
            "parents": tree.parent[1:nodes:2].copy(),
            "splits": tree.variable[1:nodes:2] + 1,
            "risks": tree.most_risk[1:nodes:2] * self._unit,
            "records": tree.record[:nodes] + 1,
            "tangents": sparse_document(sp.csr_array(arrays, shape=(records, count + self._rows.equation_count))),
        }

    def _close_single(self, chosen: Mask) -> None:
        """The kernel leaves a node whose variables are all fixed to be evaluated exactly."""
        if self._rows.completed(chosen) is not None:
            ones = np.flatnonzero(chosen)
            least = self._objective.cost(ones) - self._objective.cost_error(ones)
            self._tree.figures[0] = min(self._tree.figures[0], least / self._unit)

    def _grow(self) -> bool:
        """Double the arrays that are nearly full. Returns False if the proof is too large already."""
        tree, (nodes, records) = self._tree, self._tree.counts[:2]
        entries, fixings, margin = tree.entry_starts[records], tree.fixing_starts[records], len(self._work.lower)
        if 90 * nodes + 12 * entries + 4 * fixings > MOST_BYTES:
            return False
        needs = dict.fromkeys((*_PER_NODE, "entry_starts", "fixing_starts"), nodes + 3)
        needs |= {"entry_columns": entries + margin, "entry_values": entries + margin, "fixings": fixings + margin}
        larger: dict[str, Any] = {
            name: np.pad(array, (0, len(array) // 2 + margin))
            for name, need in needs.items()
            if 1.2 * need > len(array := getattr(tree, name))
        }
        self._tree = tree._replace(**larger)
        return True

    def _scaled_model(self, gap: float) -> kernel.Model:
        rows, objective, variance, unit = self._rows, self._objective, self._variance, self._unit
        means = objective.mean
        rounding = 4 * EPS * (2 * (len(means) + rows.equation_count) + objective.covariance.inner_terms + 16)
        is_whole = not objective.deviations.any() and (means == np.round(means)).all() and abs(means).sum() < 2**50
        jitter = np.random.default_rng(0).uniform(1, 2, len(means)) * np.clip(gap / 1000, 1e-14, 1e-8)
        return kernel.Model(
            means=means / unit,
            diagonal=variance.diagonal / unit**2,
            leading=rows.leading.copy(),
            sizes=objective.deviations / unit,
            error=variance.error + rounding,
            rounding=rounding,
            grain=max(float(np.gcd.reduce(means.astype(np.int64))), 1.0) / unit if is_whole else 0.0,
            jitter=np.random.default_rng(0).uniform(1e-8, 2e-8, len(means)) if is_whole else jitter,
        )


def _compressed(matrix: Sparse) -> Compressed:
    rows = sp.csr_array(matrix)
    rows.sort_indices()
    return Compressed(rows.indptr.astype(np.intp), rows.indices.astype(np.uint32), rows.data.astype(np.float64))


def _new_basis(count: int, size: int, members: int) -> Basis:
    """Every variable is at 0, and no row is on a bound."""
    basis = Basis(
        np.zeros(size, dtype=np.int8),
        np.zeros(size),
        np.zeros(size),
        np.zeros(members, dtype=np.intp),
        np.zeros(size + 1, dtype=np.intp),
        np.zeros((members, members)),
        np.zeros(1, dtype=bool),
    )
    empty_basis(basis, count)
    return basis


def _root(count: int, size: int, most_risk: float) -> kernel.Tree:
    nodes, entries = 1000, 20_000 + 2 * size
    return kernel.Tree(
        counts=np.array([1, 0, 0, 1, 0]),
        figures=np.full(2, math.inf),
        bound=np.full(nodes, -math.inf),
        value=np.zeros(nodes),
        queue=np.zeros(nodes, dtype=np.intp),
        stack=np.zeros(nodes, dtype=np.intp),
        least_risk=np.zeros(nodes),
        most_risk=np.full(nodes, most_risk),
        parent=np.zeros(nodes, dtype=np.intp),
        variable=np.full(nodes, -1),
        moved=np.zeros(nodes),
        record=np.full(nodes, -1),
        entry_starts=np.zeros(nodes, dtype=np.intp),
        entry_columns=np.zeros(entries, dtype=np.int32),
        entry_values=np.zeros(entries),
        fixing_starts=np.zeros(nodes, dtype=np.intp),
        fixings=np.zeros(entries, dtype=np.int32),
        gains=np.zeros((2, count + 1)),
        trials=np.zeros((2, count + 1)),
        scores=np.zeros(count),
        chosen=np.zeros(count, dtype=bool),
    )


def warm_up() -> None:
    """Compile or load the kernel, on a choice of one item out of two."""
    one, both = np.ones(1), np.ones(2, dtype=bool)
    rows = LinearRows(sp.csr_array(np.ones((1, 2))), one, one, np.arange(1), 1, both, np.flatnonzero)
    objective = Objective(np.ones(2), 1.0, FactorCovariance(np.ones((2, 1)), np.ones(2)), np.arange(2))
    Search(rows, objective, 0.1).run(1e-9, lambda: (math.inf, math.inf), lambda chosen: None, bool)
