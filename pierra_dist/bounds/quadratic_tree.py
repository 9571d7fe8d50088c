"""Bound a 0/1 program by a compiled branch and bound. Its whole tree is one step of the proof."""

import math
from dataclasses import dataclass, field

import numpy as np

from pierra_dist.bounds.method import Context, Method, State, Subproblem, Verdict
from pierra_dist.kernels.quadratic_tree.driver import Outcome, Search, suits
from pierra_dist.kernels.quadratic_tree.exploration import explore
from pierra_dist.model.proof import Step
from pierra_dist.model.region import HasRows, Region
from pierra_dist.sets.programs.covers import with_covers
from pierra_dist.sets.programs.exchanges import gradient
from pierra_dist.support.arrays import Document, Mask
from pierra_dist.support.compiled import is_ready

_SECONDS_PER_CALL = 0.4
_RESTART_SHARE = 0.7
"""The search starts again once other methods have screened the region down to this share of its items."""


@dataclass
class _Run:
    """A search of a region. Its proof also holds for any part of that region that screening leaves."""

    region: Region
    search: Search
    trail: list[float] = field(default_factory=list)
    """The search's bound after each call."""
    proved_at: float = 0.0
    """The search's work when its proof was last written down."""


@dataclass
class _State(State):
    run: _Run | None = None
    has_given_up: bool = False
    """Whether the search ran out of memory or was overtaken by another method, here or on an ancestor."""

    def document(self) -> Document:
        """A checkpoint keeps the bound and its proof. A resumed search starts again, with the best solution known."""
        return {"has_given_up": self.has_given_up}

    def for_child(self, parent: Subproblem) -> State | None:
        return _State(has_given_up=True) if self.has_given_up or self.run is not None else None


class QuadraticTree(Method):
    name = "quadratic_tree"

    def applies(self, part: Subproblem, context: Context) -> bool:
        region = part.region
        if not isinstance(region, HasRows):
            return False
        if self.name in part.states:
            return not _state(part).has_given_up and is_ready(explore, context.seconds_left())
        is_fit = suits(region.linear_rows(), context.best.objective_on(region))
        return is_fit and is_ready(explore, context.seconds_left())

    def expected_seconds(self, part: Subproblem, context: Context) -> float:
        """Extrapolate how fast the gap closed in the later half of the work, but expect no more than twice that work.

        The rate is halved, because the end of a search is much faster than its middle.
        """
        if (run := _current_run(part)) is None or len(run.trail) < 2:
            return 0.0
        gain, gap = run.trail[-1] - run.trail[(len(run.trail) - 1) // 2], context.best.cost - run.trail[-1]
        return run.search.seconds * min(gap / (4 * gain) if 0 < gain < math.inf else math.inf, 2)

    def objects_to_split(self, part: Subproblem, context: Context) -> bool:
        """Object unless another method has brought the gap below half of the gap that this search has left."""
        run, cost = _state(part).run if self.name in part.states else None, context.best.cost
        return run is not None and cost - run.search.bound <= 2 * (cost - part.bound)

    def improve(self, part: Subproblem, context: Context) -> Verdict:
        best, state = context.best, _state(part)
        region = part.region if (run := _current_run(part)) is None else run.region
        assert isinstance(region, HasRows)
        rows = region.linear_rows()
        if run is None:
            objective = best.objective_on(region)
            slope = (
                objective.mean
                if part.point is None
                else gradient(objective, np.flatnonzero(part.point), part.point[part.point != 0])
            )
            tightened = with_covers(rows, slope[: rows.matrix.shape[1]], context.stopped)
            run = state.run = _Run(region, Search(tightened, objective, context.settings.gap, part.point))

        def offer(chosen: Mask) -> None:
            best.offer(region, rows.completed(chosen))

        search = run.search
        outcome = search.run(_SECONDS_PER_CALL, lambda: (context.sufficient_bound, best.cost), offer, context.stopped)
        run.trail.append(search.bound)
        # Writing the proof down copies it, so that is done ever more rarely.
        if outcome is not Outcome.PAUSED or search.seconds > 1.3 * run.proved_at:
            self.conclude(part, context, hurried=False)
        if outcome is Outcome.PAUSED:
            return Verdict.CONTINUE
        state.run, state.has_given_up = None, outcome is Outcome.TOO_LARGE
        return Verdict.CONTINUE if context.settings.closes(best.cost, part.bound) else Verdict.PASS

    def conclude(self, part: Subproblem, context: Context, hurried: bool) -> None:
        if (run := _state(part).run) is not None and (bound := min(run.search.bound, context.best.cost)) > part.bound:
            part.accept(Step(self.name, bound, run.search.evidence(run.region.items, bound)), context)
            run.proved_at = run.search.seconds

    def read_state(self, document: Document) -> State:
        return _State(has_given_up=document["has_given_up"])


def _state(part: Subproblem) -> _State:
    state = part.states.setdefault(QuadraticTree.name, _State())
    assert isinstance(state, _State)
    return state


def _current_run(part: Subproblem) -> _Run | None:
    run = _state(part).run if QuadraticTree.name in part.states else None
    return run if run is not None and len(part.region.items) > _RESTART_SHARE * len(run.region.items) else None
