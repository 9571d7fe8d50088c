"""A network and its costs laid out for the compiled search, and the outcome of one search."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pierra_dist.kernels.depth_first.branching import Answer, search
from pierra_dist.kernels.depth_first.evidence import evidence_of
from pierra_dist.kernels.depth_first.gates import find_gate
from pierra_dist.kernels.depth_first.guides import Guides
from pierra_dist.kernels.depth_first.risk import Risk
from pierra_dist.kernels.depth_first.screening import NODE_WORK
from pierra_dist.kernels.depth_first.shared_end import SharedEnd, new_guides
from pierra_dist.kernels.depth_first.shortest_paths import Graph, Side
from pierra_dist.kernels.depth_first.state import STATE, Figures
from pierra_dist.model.covariance import Covariance, DenseCovariance, FactorCovariance, SparseCovariance
from pierra_dist.model.objective import Objective
from pierra_dist.model.proof import Step
from pierra_dist.model.settings import LEAST_GAP, Settings
from pierra_dist.support.arrays import NEGLIGIBLE, Indices, Mask, Vector

_MOST_WORK, _WORK_PER_SECOND = 1e9, 3e8
"""This limit keeps one search to a second or two, so that a stop need not interrupt it."""
_LISTED_DENSE_ARCS = 1200
"""Under a dense Σ a network with at most this many arcs is not split, because a gate would rule out little."""

_interpreted_work_left: float | None = None
"""A process that would have to compile the kernel interprets it for the first half second of work, so that a small
problem does not wait for the compiler. Both ways give the same outcome, bit for bit."""
_MOST_INTERPRETED_DENSE = 400
"""With a dense Σ on more arcs than this, interpreting would rarely finish in time, so it is not tried."""


class Effort(NamedTuple):
    """How much work a search may do after its first screening. The unit of work is a nanosecond or two."""

    budget: float = 500.0
    """The total work allowed is this times the square of the arcs left. An SDP on them takes about as long."""
    listing: float = 5000.0
    """The work for each arc that may go into listing a small subproblem's routes before it is split at a gate."""
    uses_gates: bool = True
    widest_gap: float = math.inf
    """If the first screening leaves a wider gap than this, the search does not try to close it by gates."""


EFFORT = Effort()


@dataclass(frozen=True)
class Outcome:
    route: Indices
    """The best route that the search met."""
    nominal: Indices
    left: Indices
    """The items that screening left, some of them several times."""
    support: Indices
    weights: Vector
    """Frank-Wolfe's mixture of routes has these weights on the items of `support`."""
    step: Step
    figures: Figures


class Searcher:
    """The arrays that all searches on one network share. No search changes them, so threads may search at once."""

    def __init__(self, tails: Indices, heads: Indices, objective: Objective) -> None:
        """The arcs are the objective's items. Its Ω plays no part, and `can_take` must hold for its Σ."""
        self._objective = objective
        self._risk = risk = _risk_of(objective)
        own = np.where(risk.rows >= 0, risk.diagonal[risk.rows], 0.0)
        self._parts = graph_of(tails, heads, 0, 0)._replace(own=own)[:-2]
        self._mean = risk.mean.copy()
        self._machine_code: Callable[..., Answer] | None = None

    def shared_end(self, node: int, omega: float, usable: Mask, *, from_source: bool, learns: bool) -> SharedEnd:
        """Begin the work that the searches over the `usable` items share, if they all start or all end at this node."""
        mean = np.where(usable, self._mean, np.inf)
        return SharedEnd(Graph(*self._parts, node, node), mean, self._risk, omega, from_source, learns)

    def search(
        self,
        source: int,
        target: int,
        omega: float,
        settings: Settings,
        *,
        usable: Mask | None = None,
        cutoff: float = math.inf,
        effort: Effort | None = None,
        numbers: Indices | None = None,
        shared: SharedEnd | None = None,
    ) -> Outcome | None:
        """Search the routes over the `usable` items between two different nodes. The answer is None if there is none.

        Bounds hold for the routes below `cutoff`. The proof names item i as numbers[i]. A `shared` end has its own
        usable items.
        """
        graph, mean = Graph(*self._parts, source, target), self._mean
        if usable is not None and not usable.all():
            mean = np.where(usable, mean, np.inf)
        gaps = max(settings.gap, LEAST_GAP), max(settings.absolute_gap, NEGLIGIBLE)
        budget, listing, uses_gates, widest_gap = effort or EFFORT
        is_dense = listing and not self._risk.row_work
        listed_arcs = math.inf if not uses_gates else _LISTED_DENSE_ARCS if is_dense else 0
        most_work = (
            _MOST_WORK
            if settings.time_limit is None
            else min(_MOST_WORK, (0.3 + settings.time_limit) * _WORK_PER_SECOND)
        )
        given = Figures(omega, *gaps, budget, cutoff, most_work, listing, listed_arcs, widest_gap)
        guides = new_guides(mean, len(graph.places)) if shared is None else shared.guides
        answer, found = self._interpreted(graph, guides, given) or self._compiled(graph, guides, given)
        if not len(answer.nominal):
            return None
        value = min(max(found.bound, found.level), found.cutoff)
        points = [] if shared is None else [shared.points[row] for row in answer.guides.tolist()]
        evidence = evidence_of(answer, found, self._objective, numbers, points)
        if shared is not None:
            shared.learn(answer.support, answer.weights, found)
        step = Step("search", value, evidence, before_branching=min(max(found.bound, found.cut_bound), value))
        return Outcome(answer.best, answer.nominal, answer.left, answer.support, answer.weights, step, found)

    def _interpreted(self, graph: Graph, guides: Guides, given: Figures) -> tuple[Answer, Figures] | None:
        """Run the search in plain Python. None if this process's allowance for that does not suffice."""
        global _interpreted_work_left
        if _interpreted_work_left is None:
            _interpreted_work_left = 0 if search.is_saved() else 1e6
        mean = guides.cost[0]
        is_hopeless = not self._risk.row_work and len(mean) > _MOST_INTERPRETED_DENSE
        _interpreted_work_left -= 2 * NODE_WORK * len(mean)
        if is_hopeless or (limit := _interpreted_work_left) < 2 * NODE_WORK * len(mean):
            _interpreted_work_left = 0
            return None
        state = np.array([given._replace(limit=limit)], STATE)[0]
        with np.errstate(all="ignore"):
            answer = search.interpreted(graph, self._risk, guides, state)
        found = Figures(*state.item())
        _interpreted_work_left -= found.work
        return (answer, found) if found.work < limit else None

    def _compiled(self, graph: Graph, guides: Guides, given: Figures) -> tuple[Answer, Figures]:
        numbers = np.array(given, dtype=np.float64)
        state = numbers.view(STATE)[0]
        if self._machine_code is None:  # The arguments always have the same types, which take long to look up.
            self._machine_code = search.version_for(graph, self._risk, guides, state)
        return self._machine_code(graph, self._risk, guides, state), Figures._make(numbers.tolist())


def can_take(covariance: Covariance) -> bool:
    """Whether the kernel can read Σ where it lies. A dense Σ in a store or in single precision would need a copy."""
    if not isinstance(covariance, DenseCovariance):
        return True
    matrix = covariance.matrix
    return isinstance(matrix, np.ndarray) and matrix.dtype == np.float64 and matrix.flags.forc


def graph_of(tails: Indices, heads: Indices, source: int, target: int) -> Graph:
    """A network without costs, in the form that the kernels take."""
    nodes, count = int(max(tails.max(), heads.max())) + 1, len(tails)
    sides = _side(tails, heads, nodes), _side(heads, tails, nodes)
    return Graph(*sides, np.arange(count), np.zeros(count), np.arange(nodes), source, target)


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
    """Compile or load the kernels, on a network of one arc."""
    searcher = Searcher(np.array([0]), np.array([1]), Objective.certain(np.ones(1)))
    guides = searcher.shared_end(1, 1.0, np.ones(1, dtype=bool), from_source=False, learns=False).guides
    searcher._compiled(Graph(*searcher._parts, 0, 1), guides, Figures(1.0, 0.1, 0.1, 1.0, math.inf))
    find_gate(graph_of(np.array([0]), np.array([1]), 0, 1), np.ones(1), np.ones(1), np.ones(1), 1.0)
