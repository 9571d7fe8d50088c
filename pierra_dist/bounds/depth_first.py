"""Bound and screen routes with the compiled depth-first search of `kernels/depth_first`."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pierra_dist.bounds.method import Context, Method, State, Subproblem, Verdict
from pierra_dist.kernels.depth_first import branching, searcher
from pierra_dist.kernels.depth_first.searcher import Effort, Searcher, can_take
from pierra_dist.model.covariance import DenseCovariance
from pierra_dist.model.region import HasGraph
from pierra_dist.model.settings import Settings
from pierra_dist.support.arrays import Document, Indices, Vector
from pierra_dist.support.compiled import is_ready

_LARGEST_COPY = 4_000
"""The most items whose block of a dense Σ is copied, if the kernel cannot read Σ where it lies."""
_NO_GAP = Settings(gap=0, absolute_gap=0)


@dataclass
class _Outlook(State):
    """What was learnt from the last search that gave up branching, on this subproblem or on an ancestor."""

    widest_gap: float = math.inf
    """A search that starts from a wider gap than this would give up too, so it is not tried."""

    def document(self) -> Document:
        return {"widest_gap": self.widest_gap}

    def for_child(self, parent: Subproblem) -> State:
        return self


class DepthFirst(Method):
    name, reported_as = "depth_first", "frank_wolfe"

    def __init__(self, effort: Effort | None = None) -> None:
        self._effort = effort

    def applies(self, part: Subproblem, context: Context) -> bool:
        count = len(part.region.items)
        is_readable = count <= _LARGEST_COPY or can_take(context.best.objective.covariance)
        is_fit = bool(count) and isinstance(part.region, HasGraph) and is_readable
        return is_fit and is_ready(branching.search, context.seconds_left())

    def improve(self, part: Subproblem, context: Context) -> Verdict:
        best, region = context.best, part.region
        assert isinstance(region, HasGraph)
        tails, heads, source, target = region.digraph()
        objective = best.objective_on(region)
        network = Searcher(tails, heads, objective if can_take(objective.covariance) else objective.compact())
        seconds, cutoff = max(context.seconds_left(), 0), best.cutoff
        settings = replace(context.settings, time_limit=None if seconds == math.inf else seconds)
        search = partial(network.search, source, target, objective.omega, settings, numbers=region.items)
        outlook = part.states.get(self.name, _Outlook())
        assert isinstance(outlook, _Outlook)
        found = search(cutoff=cutoff, effort=(self._effort or searcher.EFFORT)._replace(widest_gap=outlook.widest_gap))
        assert found is not None
        best.offer(region, found.route)
        if settings.closes(best.cost, found.step.value):
            part.accept(found.step, context)
            return Verdict.DONE if _NO_GAP.closes(best.cost, found.step.value) else Verdict.CONTINUE
        # Under a dense Σ the estimate is far too hopeful, and a branch that fails needs an SDP of nearly full size.
        foreseen = math.inf if isinstance(objective.covariance, DenseCovariance) else found.figures.foreseen
        if 0 < foreseen < math.inf:
            part.states[self.name] = _Outlook(0.6 * (best.cost - found.step.value))
        if cutoff - best.cutoff > 0.2 * (best.cutoff - found.step.value):  # A better route came too late for screening.
            found = search(cutoff=best.cutoff, effort=Effort(budget=0.0)) or found
            best.offer(region, found.route)
        if part.point is None:
            part.point = np.bincount(found.support, found.weights, len(region.items)).astype(float)
        left, slack = found.left, part.slack
        if part.accept(found.step, context, lambda: _through(part, left, slack, best.cutoff)) is Verdict.DONE:
            return Verdict.DONE
        # A search that is too long for one call, but is expected to fit its budget, goes on in the branches.
        return Verdict.SPLIT if foreseen < 1 else Verdict.PASS

    def read_state(self, document: Document) -> State:
        return _Outlook(document["widest_gap"])


def _through(part: Subproblem, left: Indices, slack: Vector | None, cutoff: float) -> Vector:
    """Build `through` for `Subproblem.accept`: drop the items that are not `left`, and keep the others' slack."""
    bounds = np.full(len(part.region.items), np.inf)
    bounds[left] = cutoff * (0.0 if slack is None else np.minimum(slack[left], 1))
    return bounds
