"""A network and its costs laid out for the compiled search, and the outcome of one search."""

import math
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pierra_dist.kernels.depth_first.graphs import Graph, Side
from pierra_dist.kernels.depth_first.listing import GROW_ALL, GROW_PART, REUSE, Answer, search
from pierra_dist.kernels.depth_first.risk import Risk
from pierra_dist.kernels.depth_first.screening import NODE_WORK
from pierra_dist.kernels.depth_first.state import STATE, Figures
from pierra_dist.kernels.depth_first.tangents import Tangent
from pierra_dist.model.covariance import Covariance, DenseCovariance, FactorCovariance, SparseCovariance
from pierra_dist.model.objective import Objective
from pierra_dist.model.proof import Step
from pierra_dist.model.settings import LEAST_GAP, Settings
from pierra_dist.support.arrays import NEGLIGIBLE, Document, Indices, Mask, Vector

BUDGET = 500.0
"""The depth-first part may do this much work for each pair of arcs that screening left. An SDP takes about as long."""

_interpreted_work_left: float | None = None
"""A process that would have to compile the kernel interprets it for the first half second of work, so that a small
problem does not wait for the compiler. Both ways give the same outcome, bit for bit."""
_MOST_INTERPRETED_DENSE = 400
"""On more arcs with a dense Σ, that allowance would nearly always be spent in vain."""


@dataclass(frozen=True)
class Outcome:
    route: Indices
    """The best route that the search met."""
    nominal: Indices
    left: Indices
    """The items that screening left, some of them several times."""
    step: Step
    figures: Figures


class Searcher:
    """The arrays that all searches on one network share. No search changes them, so threads may search at once."""

    def __init__(self, tails: Indices, heads: Indices, objective: Objective) -> None:
        """The arcs are the objective's items. Its Ω plays no part, and `can_take` must hold for its Σ."""
        self._risk = risk = _risk_of(objective)
        own = np.where(risk.rows >= 0, risk.diagonal[risk.rows], 0.0)
        node_count = int(max(tails.max(), heads.max())) + 1
        sides = _side(tails, heads, node_count), _side(heads, tails, node_count)
        self._parts = (*sides, np.arange(len(tails)), own, np.arange(node_count))
        self._mean, self._last = risk.mean.copy(), threading.local()

    def search(
        self,
        source: int,
        target: int,
        omega: float,
        settings: Settings,
        *,
        usable: Mask | None = None,
        cutoff: float = math.inf,
        budget: float = BUDGET,
        numbers: Indices | None = None,
    ) -> Outcome | None:
        """Search the routes over the `usable` items between two different nodes. The answer is None if there is none.

        Bounds hold for the routes below `cutoff`. The proof names item i as numbers[i].
        """
        graph, mean = Graph(*self._parts, source, target), self._mean
        if usable is not None and not usable.all():
            mean = np.where(usable, mean, np.inf)
        gaps = max(settings.gap, LEAST_GAP), max(settings.absolute_gap, NEGLIGIBLE)
        given = Figures(omega, *gaps, budget, cutoff)
        (route, nominal, left, tangents, screens), found = self._interpreted(graph, mean, given) or self._compiled(
            graph, mean, given
        )
        if not len(nominal):
            return None
        value = min(max(found.bound, found.level), found.cutoff)
        evidence = _evidence(tangents, screens, found, numbers)
        step = Step("search", value, evidence, before_branching=min(max(found.bound, found.cut_bound), value))
        return Outcome(route, nominal, left, step, found)

    def _interpreted(self, graph: Graph, mean: Vector, given: Figures) -> tuple[Answer, Figures] | None:
        """None if the search is too large for what is left of this process's allowance for interpreting."""
        global _interpreted_work_left
        if _interpreted_work_left is None:
            _interpreted_work_left = 0 if search.is_saved() else 1e6
        is_hopeless = not self._risk.row_work and len(mean) > _MOST_INTERPRETED_DENSE
        _interpreted_work_left -= 2 * NODE_WORK * len(mean)
        if is_hopeless or (limit := _interpreted_work_left) < 2 * NODE_WORK * len(mean):
            _interpreted_work_left = 0
            return None
        state = np.array([given._replace(limit=limit)], STATE)[0]
        with np.errstate(all="ignore"):
            answer = search.interpreted(graph, mean, self._risk, *_empty_tree(graph), GROW_PART, state)
        found = Figures(*state.item())
        _interpreted_work_left -= found.work
        return (answer, found) if found.work < limit else None

    def _compiled(self, graph: Graph, mean: Vector, given: Figures) -> tuple[Answer, Figures]:
        """From a thread's second query to the same target on, the tree of shortest paths by the means is kept."""
        target, last_mean, whole_tree = getattr(self._last, "query", (-1, mean, None))
        if target != graph.target or not (mean is last_mean or np.array_equal(mean, last_mean)):
            growth, tree = GROW_PART, _empty_tree(graph)
        else:
            growth, tree = (GROW_ALL, _empty_tree(graph)) if whole_tree is None else (REUSE, whole_tree)
        state = np.array([given], STATE)[0]
        answer = search(graph, mean, self._risk, tree[0], tree[1], growth, state)
        self._last.query = graph.target, mean, None if growth == GROW_PART else tree
        return answer, Figures(*state.item())


def can_take(covariance: Covariance) -> bool:
    """Whether the kernel can read Σ where it lies. A dense Σ in a store or in single precision would need a copy."""
    if not isinstance(covariance, DenseCovariance):
        return True
    matrix = covariance.matrix
    return isinstance(matrix, np.ndarray) and matrix.dtype == np.float64 and matrix.flags.forc


def _empty_tree(graph: Graph) -> tuple[Vector, Indices]:
    return np.full(len(graph.places), np.inf), np.empty(len(graph.places), np.intp)


def _evidence(tangents: list[Tangent], screens: int, found: Figures, numbers: Indices | None) -> Document:
    """The certificate's step. The cuts of a search that gave up prove nothing, and are left out."""
    finished = found.level > -math.inf
    tangents = tangents if finished else tangents[:screens]
    points = [
        {
            "support": tangent.support if numbers is None else numbers[tangent.support],
            "weights": tangent.weights,
            "norm": float(tangent.norm),
            "multipliers": {"rows": tangent.nodes, "values": tangent.heights},
        }
        for tangent in tangents
    ]
    return {
        "tangents": points,
        "shares": np.array([tangent.share for tangent in tangents]),
        "slopes": np.array([tangent.slope for tangent in tangents]),
        "windows": np.array([tangent.window for tangent in tangents[:screens]]).reshape(screens, 2),
        "local": bool(found.is_local),
        "turns_after": None if found.turns_after < 0 else int(found.turns_after),
        "level": found.level if finished else None,
        "visits": int(found.visits) if finished else 0,
    }


def _side(starts: Indices, ends: Indices, node_count: int) -> Side:
    first = np.concatenate([[0], np.cumsum(np.bincount(starts, minlength=node_count))])
    return Side(first, np.argsort(starts, kind="stable"), np.array(ends, dtype=np.intp))


def _risk_of(objective: Objective) -> Risk:
    covariance, rows = objective.covariance, objective.cost_index
    if is_factor := isinstance(covariance, FactorCovariance):
        matrix, diagonal = covariance.factor, covariance.own
    else:
        assert isinstance(covariance, DenseCovariance | SparseCovariance)
        matrix, diagonal = covariance.matrix, np.zeros(len(covariance.variances))
    width, dense, sparse, may_be_local = matrix.shape[1], np.zeros((0, 0)), (np.zeros(0),) * 3, False
    if sp.issparse(matrix):
        matrix = sp.csr_array(matrix)
        sparse, row_work = (matrix.indptr, matrix.indices, matrix.data), 2 + 2 * matrix.nnz // len(diagonal)
        may_be_local = not (is_factor and (matrix.data < 0).any())
    else:
        dense = matrix.T if not is_factor and matrix.flags.f_contiguous else matrix
        row_work = 1 + width // 3 if is_factor else 0
    deviations = np.where(rows >= 0, np.sqrt(covariance.variances[rows]), 0.0)
    return Risk(
        mean=_frozen(objective.mean, np.float64),
        deviations=_frozen(deviations, np.float64),
        rows=_frozen(rows, np.intp),
        dense=_frozen(dense, np.float64),
        first=_frozen(sparse[0], np.intp),
        columns=_frozen(sparse[1], np.intp),
        entries=_frozen(sparse[2], np.float64),
        diagonal=_frozen(diagonal, np.float64),
        width=int(width),
        is_factor=is_factor,
        may_be_local=may_be_local,
        defect=float(covariance.defect),
        inner_terms=covariance.inner_terms,
        row_work=int(row_work),
    )


def _frozen(values: Any, kind: type) -> Any:
    """A read-only view. Numba would compile the kernel anew for each mix of writable and read-only arrays."""
    view = np.require(values, kind, ["C", "A", "E"]).view()
    view.flags.writeable = False
    return view


def warm_up() -> None:
    """Compile or load the kernel, on a network of one arc."""
    searcher = Searcher(np.array([0]), np.array([1]), Objective.certain(np.ones(1)))
    searcher._compiled(Graph(*searcher._parts, 0, 1), searcher._mean, Figures(1.0, 0.1, 0.1, BUDGET, math.inf))
