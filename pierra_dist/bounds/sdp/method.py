"""Bound and screen with the tight semidefinite relaxation (the SDP), which is the strongest method and the costliest.

This file decides when an SDP starts, is certified, restarts on fewer items and gives way to a split. Apart from the
time limit every rule counts steps, never seconds, so that a run is repeatable. Every few steps comes a *look*, which
estimates from the iterate what a certificate would prove. That estimate is the *promise*.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from pierra_dist.bounds.incumbent import Incumbent
from pierra_dist.bounds.method import Context, Method, State, Subproblem, Verdict
from pierra_dist.bounds.sdp.clash_tangents import ClashTangents
from pierra_dist.bounds.sdp.course import Course
from pierra_dist.bounds.sdp.sdp_run import LOOK_EVERY, SdpRun, linear_start, recent_gain, risk_at
from pierra_dist.errors import InputError
from pierra_dist.kernels.frank_wolfe.local_search import best_of_descents
from pierra_dist.kernels.frank_wolfe.tangent import best_tangent_at
from pierra_dist.kernels.sdp.splitting import Reading, await_kernels
from pierra_dist.kernels.sdp.warm_start import WarmStart
from pierra_dist.model.region import HasEquations, HasGraph
from pierra_dist.model.settings import Settings
from pierra_dist.parallel.crew import Abandoned, Crew
from pierra_dist.parallel.placement import LARGE_ORDER, SMALL_ORDER, bytes_needed
from pierra_dist.support.arrays import Document, Vector

log = logging.getLogger(__name__)

_YOUTH = 30
"""For this many steps after a start or a restart, the bound dips and the rank grows."""
_RESTART_SHARE = 0.8
"""The SDP restarts once screening leaves less than this share of its items."""
_LOW_RANK = 8
"""At this rank or less the iterate is a mix of a few solutions."""
_MOST_DESCENT_CALLS = 500
_LAST_STEPS = 25
"""When fewer steps than this fit before the time limit, certify now: there may be no later chance."""


@dataclass(eq=False)
class SdpState(State):
    warm: WarmStart | None = None
    """The iterate from which the next run starts."""
    futile: bool = False
    """Whether the last SDP above this subproblem in the tree added nothing to the bound."""
    trail: list[float] = field(default_factory=list)
    """The estimated bound at each look."""
    proved: float | None = None
    """The best bound that an SDP has proved for this subproblem."""
    run: SdpRun | None = None
    saved: Document | None = None
    """The run as the last checkpoint holds it."""
    tangents: ClashTangents = field(default_factory=ClashTangents)
    """The tangents that gave the last run its clashes."""
    has_searched: bool = False
    """Whether the local search for a better route has run."""

    def document(self) -> Document:
        if self.run is not None:
            self.saved = self.run.document()
        warm = self.warm and self.warm.document()
        progress = {"futile": self.futile, "trail": np.array(self.trail), "sdp_bound": self.proved}
        progress |= {"has_searched": self.has_searched, "tangents": self.tangents.document()}
        return progress | {"warm": warm, "saved": self.saved}

    def for_child(self, parent: Subproblem) -> "SdpState":
        futile = self.futile if self.proved is None else self.proved < parent.bound
        return SdpState(self.warm, futile, tangents=self.tangents)

    def pack(self, part: Subproblem) -> None:
        if self.warm is not None and not all(isinstance(panel, np.ndarray) for panel in self.warm.panels):
            self.warm = self.warm.in_memory(part.region.items)

    def release(self) -> None:
        self.run = self.saved = None


class Semidefinite(Method):
    name = reported_as = "sdp"

    def applies(self, part: Subproblem, context: Context) -> bool:
        if part.iterations:
            return True
        if part.point is None or not part.point.any() or not isinstance(part.region, HasEquations):
            return False
        return bool(context.best.objective_on(part.region).deviations.any())

    def expected_seconds(self, part: Subproblem, context: Context) -> float:
        """Estimate the seconds that an SDP of this order needs, assuming a few hundred steps."""
        return 1 + 4e-5 * order_of(part) ** 2

    def memory(self, part: Subproblem) -> int:
        return bytes_needed(order_of(part))

    def improve(self, part: Subproblem, context: Context) -> Verdict:
        """Take steps until the next look is due, and then take that look."""
        if not await_kernels(order_of(part), context.seconds_left(), context.stopped):
            return Verdict.CONTINUE
        state = _state(part)
        if not state.has_searched:
            verdict, state.has_searched = _find_better_route(part, context), True
            if verdict is not None:
                return verdict
        try:
            if (run := _take_up(part, context)) is None:
                return Verdict.PASS
            part.converged = False
            return _take_steps(part, context, run)
        except Abandoned:
            return Verdict.CONTINUE
        except FloatingPointError as error:
            log.warning("An SDP is given up, because %s. The bound so far is kept.", error)
            _state(part).release()
            return Verdict.SPLIT

    def conclude(self, part: Subproblem, context: Context, hurried: bool) -> None:
        if _state(part).run is not None and not (hurried and order_of(part) >= LARGE_ORDER):
            with suppress(Abandoned):
                _certify_aside(part, context)

    def read_state(self, document: Document) -> SdpState:
        warm, trail = document["warm"] and WarmStart.read(document["warm"]), document["trail"].tolist()
        state = SdpState(warm, document["futile"], trail, document["sdp_bound"], saved=document["saved"])
        state.tangents = ClashTangents.read(document.get("tangents"))
        state.has_searched = document.get("has_searched", True)
        return state


def order_of(part: Subproblem) -> int:
    return len(part.region.items) + 2


def is_small(part: Subproblem, settings: Settings) -> bool:
    return order_of(part) < SMALL_ORDER and settings.block_rows is None


def was_futile(part: Subproblem) -> bool:
    """Whether the last SDP above this subproblem in the tree added nothing to the bound."""
    return _state(part).futile


def _state(part: Subproblem) -> SdpState:
    if (state := part.states.get(Semidefinite.name)) is None:
        state = part.states[Semidefinite.name] = SdpState()
    assert isinstance(state, SdpState)
    return state


def _find_better_route(part: Subproblem, context: Context) -> Verdict | None:
    """Spend a small share of the SDP's time on a local search, and screen again. None if it finds nothing better.

    A better route leaves fewer arcs and more clashes, and the SDP needs far fewer steps from the optimal route.
    """
    best, region, cost = context.best, part.region, context.best.cost
    if part.iterations or not (isinstance(region, HasGraph) and context.settings.screening):
        return None
    assert part.point is not None
    objective, calls = best.objective_on(region), min(len(region.items) // 10, _MOST_DESCENT_CALLS)
    best.offer(region, best_of_descents(objective, region, part.point, calls, context.stopped))
    if best.cost == cost:
        return None
    tangent = best_tangent_at(objective, region, part.point)
    return part.accept(tangent.step, context, lambda: tangent.through(region))


def _take_up(part: Subproblem, context: Context) -> SdpRun | None:
    """The run that is under way, or else the one in the checkpoint, or else a new one. None if it does not fit."""
    state, region, best = _state(part), part.region, context.best
    choice = order_of(part), context.settings.block_rows, context.stopped
    if state.run is not None and context.workers.should_replace(state.run.crew, *choice[:2]):
        state.saved, state.run = state.run.document(), None
    if state.run is not None:
        return state.run
    if is_small(part, context.settings):
        state.pack(part)
    if not _fits(part, context, crew := context.workers.crew(*choice)):
        return None
    if state.saved is not None:
        state.run = SdpRun.resume(region, context, crew, state.saved, state.tangents)
        return state.run
    assert part.point is not None
    objective, anchor = best.objective_on(region), _anchor(part, best)
    if state.warm is None:
        linear = best_tangent_at(objective, region, part.point).bound
        state.warm = linear_start(objective, region.items, anchor, linear.value, linear.reduced, best.cost)
    slack = np.zeros(len(anchor)) if part.slack is None else part.slack
    tangents = state.tangents.renewed(region, context)
    slack = slack / 2 if tangents.steps else slack  # Clashes do half the work of keeping poor items out.
    goal = None if best.positions_in(region) is None else anchor
    course = Course(max(best.cost - part.bound, 0), risk_at(objective, anchor), goal) if tangents.steps else Course()
    # From the best solution an SDP is quicker than from the last primal point, which would first have to drift there.
    warm = state.warm if goal is None else replace(state.warm, root=None)
    state.run = SdpRun.start(region, context, crew, anchor, slack, warm, tangents, course)
    state.tangents = tangents
    return state.run


def _fits(part: Subproblem, context: Context, crew: Crew) -> bool:
    """Whether the SDP fits in memory. If not, the subproblem goes on without one."""
    if is_small(part, context.settings) or (_state(part).trail and not crew.remote):
        return True
    order = order_of(part)
    try:
        context.workers.require_memory(crew, bytes_needed(order), f"the SDP of order {order:,}")
    except InputError as error:
        if not part.path:
            log.warning("The run goes on with cheaper bounds, because %s.", error)
        part.converged = False
        return False
    return True


def _take_steps(part: Subproblem, context: Context, run: SdpRun) -> Verdict:
    state, seconds_before = _state(part), context.seconds_left()
    state.run = None  # A step that is given up leaves the iterate half updated, so only the checkpoint then counts.
    reading = run.advance(min(context.most_steps, LOOK_EVERY - part.iterations % LOOK_EVERY), context)
    state.run = run
    part.iterations += reading.steps
    step_seconds = (seconds_before - context.seconds_left()) / max(reading.steps, 1)
    if not reading.steps or part.iterations % LOOK_EVERY:
        return Verdict.CONTINUE
    verdict = _look(part, context, run, reading)
    if order_of(part) >= LARGE_ORDER and context.seconds_left() < _LAST_STEPS * step_seconds:
        # A large SDP is certified at its last looks before the time limit, because afterwards that takes too long.
        goes_on = verdict is Verdict.CONTINUE and state.run is not None
        if goes_on and state.trail[-1] - part.bound > (context.best.cost - part.bound) / 20:
            _certify_aside(part, context)
    return verdict


def _anchor(part: Subproblem, best: Incumbent) -> Vector:
    """A solution inside the subproblem to start the SDP from, or failing that its relaxed solution."""
    assert part.point is not None
    solution = best.positions_in(part.region)
    if solution is None:
        solution = part.region.rounded(part.point)
    return part.point if solution is None else part.region.lifted(solution)


def _look(part: Subproblem, context: Context, run: SdpRun, reading: Reading) -> Verdict:
    """Round the iterate, certify it if that promises enough, and decide whether the SDP goes on."""
    state, best, settings, order = _state(part), context.best, context.settings, order_of(part)
    if _round(part, reading.point, best) and reading.rank <= _LOW_RANK:
        # The iterate would take hundreds of steps to drift over to the new solution.
        verdict = _certify(part, context, restart_below=1.0)
        state.release()
        return verdict
    for closer in (False, True):
        promise, loss = run.promise(run.look_closer(context) if closer else reading, best.cutoff)
        share = float(np.mean(promise.through <= best.cutoff)) if settings.screening else 1.0
        screens = share < _RESTART_SHARE
        news = not part.path and best.cost - promise.value < (best.cost - part.bound) / 3
        if order < SMALL_ORDER or not (screens or news or settings.closes(best.cost, promise.value)):
            break
    state.trail.append(promise.value)
    if run.course.has_goal:
        run.course = run.course.after_look(best.cost, promise.value, run.dual_value(reading, best.cutoff))
    ending = None if screens else _ending(part, context, run, loss)
    if ending or screens or news or settings.closes(best.cost, promise.value):
        # A certificate may fall short of its promise, and then does not repay a restart.
        restart_below = 1.0 if ending else (1 + share) / 2 if screens else 0.0
        if _certify(part, context, restart_below, insist=bool(ending) or order < SMALL_ORDER) is Verdict.DONE:
            return Verdict.DONE
    if screens and state.run is run:  # no restart came of it, and perhaps none ever will
        ending = _ending(part, context, run, loss)
    if ending is None:
        return Verdict.CONTINUE
    kept_promise = promise.value - part.bound <= _tolerance(state.trail, best.cost, settings)
    part.converged = ending == "converged" and kept_promise
    return Verdict.SPLIT


def _round(part: Subproblem, point: Vector, best: Incumbent) -> bool:
    """Round the relaxed solution, and a point further along its last move. True if the second gives a new best."""
    assert part.point is not None
    region, drift, part.point = part.region, point - part.point, point
    best.offer(region, region.rounded(point))
    cost = best.cost
    if drift.any():
        best.offer(region, region.rounded(np.clip(point + drift / abs(drift).max(), 0, 1)))
    return best.cost < cost


def _certify(part: Subproblem, context: Context, restart_below: float = 0.0, insist: bool = True) -> Verdict:
    """Turn the dual point into a proved bound, and screen if that leaves less than the share `restart_below`."""
    state, cutoff = _state(part), context.best.cutoff
    assert state.run is not None
    if (certified := state.run.certify(context, insist)) is None:
        return Verdict.CONTINUE
    bound = certified.bound
    state.warm = replace(certified.warm_start, root=state.run.leading_root())
    state.proved = bound.value if state.proved is None else max(bound.value, state.proved)
    screens = np.mean(bound.through <= cutoff) < restart_below
    return part.accept(certified.step, context, (lambda: bound.through) if screens else None)


def _certify_aside(part: Subproblem, context: Context) -> None:
    """Certify without changing the path that the run takes if it goes on or is resumed."""
    state = _state(part)
    assert state.run is not None
    caution, warm = state.run.caution, state.warm
    _certify(part, context)
    state.run.caution, state.warm = caution, warm


def _ending(
    part: Subproblem, context: Context, run: SdpRun, loss: float
) -> Literal["converged", "stalled", "split"] | None:
    """Why the SDP should take no more steps, or None if it should go on."""
    assert part.point is not None
    trail, best, settings = _state(part).trail, context.best, context.settings
    assert isinstance(part.region, HasEquations)
    if not settings.branching or part.region.branching_item(part.point) is None:
        return _how_ended(trail, loss, best.cost, part.bound, settings, lambda: run.primal_value(context))
    # Each branch of a large subproblem would need an SDP of nearly the same size.
    patient = not part.path or (order_of(part) >= SMALL_ORDER and not run.may_be_riskless(best.cutoff))
    if patient and run.age < _YOUTH:
        return None
    if part.path and _is_closing_in(trail, part.bound):
        return None
    futile = run.may_be_riskless(best.cutoff) and max(trail) < part.bound
    split = futile or _should_split(trail, loss, best.cost, patient, tiny=order_of(part) <= 100)
    return "split" if split else None


def _is_closing_in(trail: list[float], inherited: float) -> bool:
    """Whether a branch's SDP is still below the bound that it inherited, but would reach it within four looks."""
    return 0 < inherited - max(trail) < 2 * recent_gain(trail, 2)


def _should_split(trail: list[float], loss: float, cost: float, patient: bool, tiny: bool) -> bool:
    """Whether the bound has stopped rising fast enough to be worth more steps.

    `trail` holds the estimated bound at each look, and `loss` is what the shift takes off the last one.
    """
    if tiny and len(trail) >= (30 if patient else 8):  # it may creep on for thousands of steps, and a split is cheap
        return True
    window, least_gain = (max(10, len(trail) // 3), 0.1) if patient else (3, 0.3)
    gap = cost - max(trail)
    settled = len(trail) >= (5 if patient else 2) and loss < 0.25 * gap and recent_gain(trail, 1 + patient) < 0.1 * gap
    return settled or recent_gain(trail, window) <= least_gain * abs(gap)


def _how_ended(
    trail: list[float], loss: float, cost: float, proved: float, settings: Settings, primal_value: Callable[[], float]
) -> Literal["converged", "stalled"] | None:
    """Say how an SDP that cannot be split has ended, or None while its bound is still rising."""
    slight = _tolerance(trail, cost, settings)
    flat = loss <= slight / 2 and recent_gain(trail, 5) <= slight / 10 and max(trail) - trail[-1] <= slight / 10
    if flat and primal_value() - trail[-1] <= slight:
        return "converged"
    # Where the relaxation hedges all risk its optimum is not attained, and the loss falls ever more slowly.
    crawl = max(min(10 * loss, 0.05 * (cost - max(trail))), (proved - max(trail)) / 2)
    return "stalled" if recent_gain(trail, max(50, len(trail) // 2)) <= max(slight / 10, crawl) else None


def _tolerance(trail: list[float], cost: float, settings: Settings) -> float:
    return max(max(settings.gap, 1e-6) * max(abs(max(trail)), abs(cost)), settings.absolute_gap)
