"""Bound a 0/1 program by the compiled branch and bound in `quadratic/`. Its whole tree is one step of the proof."""

from dataclasses import dataclass

import numpy as np

from pierra_dist.bounds.method import Context, Method, State, Subproblem, Verdict
from pierra_dist.model.arrays import Document, Mask
from pierra_dist.model.proof import Step
from pierra_dist.quadratic.search import Outcome, Search, suits
from pierra_dist.sets.least_cost import FEW_VARIABLES

_SECONDS_PER_CALL = 0.5
_MOST_UNDECIDED = 350
"""A subproblem with more variables is split first, if a split settles many of them at once."""


@dataclass
class _State(State):
    search: Search | None = None
    proved_at: float = 0.0
    """The search's work when its proof was last written down."""
    is_too_large: bool = False
    """Whether the search ran out of memory, here or higher up in the tree."""

    def document(self) -> Document:
        """A checkpoint keeps the bound and its proof. A resumed search starts again, with the best solution known."""
        return {"is_too_large": self.is_too_large}

    def for_child(self, parent: Subproblem) -> State | None:
        return _State(is_too_large=True) if self.is_too_large else None

    def release(self) -> None:
        self.search, self.proved_at = None, 0.0


class QuadraticTree(Method):
    name = "quadratic_tree"

    def applies(self, part: Subproblem, context: Context) -> bool:
        settings = context.settings
        # These settings speak of the SDP, so whoever gives one wants it.
        wants_sdp = not settings.screening or settings.block_rows is not None or settings.max_iterations is not None
        if wants_sdp or not settings.branching or (rows := part.region.linear_rows()) is None:
            return False
        if self.name in part.states:
            return not _state(part).is_too_large
        if (
            part.point is not None
            and rows.matrix.shape[1] > _MOST_UNDECIDED
            and part.region.has_decisive_split(part.point)
        ):
            return False
        is_tiny = np.count_nonzero(context.best.objective.cost_index >= 0) <= FEW_VARIABLES
        return not is_tiny and suits(rows, context.best.objective_on(part.region))

    def improve(self, part: Subproblem, context: Context) -> Verdict:
        best, region, state = context.best, part.region, _state(part)
        rows = region.linear_rows()
        assert rows is not None
        if state.search is None:
            state.search = Search(rows, best.objective_on(region), context.settings.gap, part.point)

        def offer(chosen: Mask) -> None:
            best.offer(region, rows.completed(chosen))

        outcome = state.search.run(_SECONDS_PER_CALL, lambda: (sufficient(context), best.cost), offer, context.stopped)
        # Writing the proof down copies it, so that is done ever more rarely.
        if outcome is not Outcome.PAUSED or state.search.seconds > 1.3 * state.proved_at:
            self.conclude(part, context, hurried=False)
        if outcome is Outcome.PAUSED or context.settings.closes(best.cost, part.bound):
            return Verdict.CONTINUE
        state.release()
        state.is_too_large = outcome is Outcome.TOO_LARGE
        return Verdict.PASS

    def conclude(self, part: Subproblem, context: Context, hurried: bool) -> None:
        if (search := (state := _state(part)).search) is None:
            return
        if (bound := min(search.bound, context.best.cost)) > part.bound:
            part.accept(Step(self.name, bound, search.evidence(part.region.items, bound)), context)
            state.proved_at = search.seconds

    def read_state(self, document: Document) -> State:
        return _State(is_too_large=document["is_too_large"])


def sufficient(context: Context) -> float:
    """A bound that is just enough to close the gap."""
    cost, settings = context.best.cost, context.settings
    slack = max(settings.absolute_gap, max(settings.gap, 1e-11) * abs(cost) / (1 + settings.gap))
    bound = cost - 0.99 * slack
    return bound if settings.closes(cost, bound) else cost


def _state(part: Subproblem) -> _State:
    state = part.states.setdefault(QuadraticTree.name, _State())
    assert isinstance(state, _State)
    return state
