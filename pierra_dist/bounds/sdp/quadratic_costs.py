"""Bound and screen under a quadratic cost with the SDP, and decide when a split promises more than further steps."""

import logging
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from pierra_dist.bounds.method import Context, Method, State, Subproblem, Verdict
from pierra_dist.bounds.sdp.long_run import LongRun, Look, cold_start
from pierra_dist.bounds.sdp.sdp_run import LOOK_EVERY, recent_gain
from pierra_dist.errors import InputError
from pierra_dist.kernels.quadratic.tabu import improved
from pierra_dist.kernels.sdp.adaptive.handle import adaptive_bytes
from pierra_dist.kernels.sdp.splitting import await_kernels
from pierra_dist.kernels.sdp.warm_start import WarmStart
from pierra_dist.model.region import HasEquations
from pierra_dist.parallel.crew import Abandoned
from pierra_dist.parallel.placement import LARGE_ORDER
from pierra_dist.support.arrays import NEGLIGIBLE, Document

log = logging.getLogger(__name__)

_RESTART_SHARE = 0.7
"""The SDP restarts once screening leaves less than this share of its items."""
_CONDITIONED = 4
"""For this many items in turn, the relaxed solution is also rounded under the condition that the item is 1."""


@dataclass(eq=False)
class QuadraticState(State):
    warm: WarmStart | None = None
    """The dual point from which the next run starts."""
    penalty: float | None = None
    trail: list[float] = field(default_factory=list)
    """The estimated bound at each look."""
    saved: Document | None = None
    """The run as the last checkpoint holds it."""
    run: LongRun | None = None

    def document(self) -> Document:
        if self.run is not None:
            self.saved = self.run.document()
        warm = self.warm and self.warm.document()
        return {"warm": warm, "penalty": self.penalty, "trail": np.array(self.trail), "saved": self.saved}

    def for_child(self, parent: Subproblem) -> "QuadraticState":
        return QuadraticState(self.warm, self.penalty)

    def pack(self, part: Subproblem) -> None:
        if self.warm is not None and not all(isinstance(panel, np.ndarray) for panel in self.warm.panels):
            self.warm = self.warm.in_memory(part.region.items)

    def release(self) -> None:
        self.run = self.saved = None


class QuadraticSemidefinite(Method):
    name, reported_as = "quadratic_sdp", "sdp"

    def applies(self, part: Subproblem, context: Context) -> bool:
        return part.point is not None and isinstance(part.region, HasEquations)

    def memory(self, part: Subproblem) -> int:
        return adaptive_bytes(len(part.region.items) + 2, "thin")

    def improve(self, part: Subproblem, context: Context) -> Verdict:
        """Take steps until the next look at the iterate is due, and then take that look."""
        if not await_kernels(len(part.region.items) + 2, context.seconds_left(), context.stopped):
            return Verdict.CONTINUE
        state = _state(part)
        run, state.run = state.run, None  # Work that is given up spoils the iterate, and only the checkpoint counts.
        try:
            if (run := _take_up(part, context, run)) is None:
                return Verdict.PASS
            steps = run.advance(min(context.most_steps, LOOK_EVERY - run.age % LOOK_EVERY), context)
            part.iterations, state.run = part.iterations + steps, run
            return _look(part, context, run) if steps and run.age % LOOK_EVERY == 0 else Verdict.CONTINUE
        except Abandoned:
            state.run = None
            return Verdict.CONTINUE
        except FloatingPointError as error:
            log.warning("An SDP is given up, because %s. The bound so far is kept.", error)
            state.release()
            return Verdict.SPLIT

    def conclude(self, part: Subproblem, context: Context, hurried: bool) -> None:
        if (run := _state(part).run) is not None and not (hurried and run.lift.order >= LARGE_ORDER):
            with suppress(Abandoned):
                if proved := run.certify(context):
                    part.accept(context.best.quadratic.rounded_step(proved.step), context)

    def read_state(self, document: Document) -> QuadraticState:
        warm = document["warm"] and WarmStart.read(document["warm"])
        return QuadraticState(warm, document["penalty"], document["trail"].tolist(), document["saved"])


def offer_roundings(run: LongRun, look: Look, context: Context, effort: int) -> None:
    """Round the relaxed solution and a few columns of Y, and offer the best.

    If the relaxation mixes many solutions, an item's column is the mix of just those that contain the item.
    """
    best, region, point = context.best, run.region, look.reading.point
    rows = run.factor()[2:] / run.lift.scales[2:, None]
    likely = np.argsort(-np.where(point < 0.9, point, 0))[:_CONDITIONED]
    points = [point, *(rows @ rows[item] / (rows[item] @ rows[item]) for item in likely if rows[item].any())]
    objective = best.objective_on(region)
    found = [solution for each in points if (solution := region.rounded(np.clip(each, 0, 1))) is not None]
    if found:
        solution = min(found, key=objective.rough_cost)
        best.offer(region, improved(objective, region, solution, effort, context.stopped) if effort else solution)


def _state(part: Subproblem) -> QuadraticState:
    state = part.states.setdefault(QuadraticSemidefinite.name, QuadraticState())
    assert isinstance(state, QuadraticState)
    return state


def _take_up(part: Subproblem, context: Context, run: LongRun | None) -> LongRun | None:
    """The run that is under way, or else the one in the checkpoint, or else a new one. None if it does not fit."""
    state, region = _state(part), part.region
    if run is not None and not run.should_move(context):
        return run
    try:
        if saved := state.saved if run is None else run.document():
            state.saved = saved
            return LongRun.resume(region, context, saved)
        assert part.point is not None
        inside = context.best.positions_in(region)
        anchor = part.point if inside is None else region.lifted(inside)
        warm = state.warm or cold_start(context.best.objective_on(region), region, anchor)
        return LongRun.start(region, context, anchor, warm, state.penalty)
    except InputError as error:
        if not part.path:
            log.warning("The run goes on with cheaper bounds, because %s.", error)
        return None


def _look(part: Subproblem, context: Context, run: LongRun) -> Verdict:
    """Certify the iterate if that closes the subproblem, screens much of it, or is the last thing before a split."""
    state, best, settings, look = _state(part), context.best, context.settings, run.look(context)
    part.point, looks = look.reading.point, run.age // LOOK_EVERY
    # The looks 4, 8, 16 and so on also find solutions, and at the root they show the bound's progress.
    if is_milestone := looks >= 4 and looks & (looks - 1) == 0:
        offer_roundings(run, look, context, effort=int(not part.path and looks >= 16))
    value, through = run.promise(look, context)
    state.trail.append(value)
    size = max(abs(best.cost), abs(look.dual), NEGLIGIBLE)
    is_solved = max(abs(look.measures.primal - value) / size, look.measures.residual) <= max(settings.gap, 1e-6)
    is_over = is_solved or _should_split(part, context, look)
    screens = settings.screening and np.mean(best.quadratic.rounded_up(through) <= best.cutoff) < _RESTART_SHARE
    closes = settings.closes(best.cost, float(best.quadratic.rounded_up(np.array(value))))
    if is_over and not (closes or is_milestone):
        offer_roundings(run, look, context, effort=0 if part.path else 1)
    if (is_over or screens or closes or (is_milestone and not part.path)) and (proved := run.certify(context)):
        state.warm, state.penalty = (
            replace(proved.warm_start, root=run.factor().astype(np.float32)),
            run.lift.penalty,
        )
        bounds = best.quadratic.rounded_up(proved.through)
        drops = is_over or np.mean(bounds <= best.cutoff) < (1 + _RESTART_SHARE) / 2
        verdict = part.accept(best.quadratic.rounded_step(proved.step), context, (lambda: bounds) if drops else None)
        if verdict is Verdict.DONE or len(part.region.items) < _RESTART_SHARE * len(run.region.items):
            state.trail.clear()
            return verdict
    if is_over:
        part.converged = is_solved
        return Verdict.SPLIT
    if state.run is run:
        run.tune(look, size, max(settings.gap, 1e-6), context, keeps_reserve=False)
    return Verdict.CONTINUE


def _should_split(part: Subproblem, context: Context, look: Look) -> bool:
    """Whether the relaxation's value is clearly too low to close the gap, or the bound has almost stopped rising."""
    trail, best = _state(part).trail, context.best
    gap, gain = best.cost - max(trail), recent_gain(trail, max(8, len(trail) // 3))
    if not context.settings.branching:
        return len(trail) >= 300 and gain <= 1e-3 * gap
    value = max(look.measures.primal, look.dual)
    doubt = value - min(look.measures.primal, max(trail))
    lies_low = look.measures.residual < 0.02 and doubt < 0.3 * (best.cost - best.quadratic.unit - value)
    is_settled = doubt < gap or len(trail) >= 30
    return (len(trail) >= 3 and lies_low and recent_gain(trail, 2) < 0.2 * gap) or (is_settled and gain <= 0.05 * gap)
