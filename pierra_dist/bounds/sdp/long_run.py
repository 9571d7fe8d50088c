"""A run of the SDP that tunes itself, for either objective. It serves `bound_only` and every quadratic cost.

A dual point that is not quite feasible loses its shift δ times the largest trace of any solution, which has no limit if
the risk can vanish. So a run that is to be accurate keeps a *reserve* ε: it solves the SDP for the cost C − εI. Once δ
is below ε, its dual point is exactly feasible for C, and has lost only ε times the trace of the optimal Y.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pierra_dist.bounds.method import Context
from pierra_dist.bounds.sdp.risks import RiskLimits
from pierra_dist.bounds.sdp.tuning import LEAST_RISK_SHARE, MOST_DENSE_ORDER, Tuning, risk_stretch
from pierra_dist.kernels.quadratic.linear_bounds import from_dual
from pierra_dist.kernels.sdp.adaptive.handle import AdaptiveRelaxation, Measures, adaptive_bytes
from pierra_dist.kernels.sdp.dual_bound import dual_bound
from pierra_dist.kernels.sdp.lift import Lift
from pierra_dist.kernels.sdp.relaxation import Stopped
from pierra_dist.kernels.sdp.splitting import Reading
from pierra_dist.kernels.sdp.twins import find_twins
from pierra_dist.kernels.sdp.warm_start import WarmStart
from pierra_dist.model.objective import Objective
from pierra_dist.model.proof import Step
from pierra_dist.model.region import Region
from pierra_dist.parallel.crew import Threads
from pierra_dist.parallel.panels import Keep, Saving
from pierra_dist.parallel.placement import LARGE_ORDER
from pierra_dist.support.arrays import NEGLIGIBLE, Document, Indices, Matrix, Vector
from pierra_dist.support.memory import local_memory

_SHIFT_FACTORS = (1.1, 1.5, 2.5, 5, 20, 100, 1e3, 1e5, 1e7)
_IDLE_WEIGHT = 1e3
_RESERVE_SHARE = 0.55
"""The share of the allowed error that the reserve takes."""


@dataclass(frozen=True, eq=False)
class Look:
    """Estimates from the present iterate. None of them is certified."""

    reading: Reading
    measures: Measures
    dual: float
    """The dual point's value, if it were feasible."""
    estimate: float
    """That value less what the shift is likely to take off."""
    gain: float
    """About how much the primal value gains by breaking its constraints: N•(Y − R)."""


@dataclass(frozen=True, eq=False)
class Proved:
    step: Step
    through: Vector
    """For each item, a bound on the solutions that use it."""
    warm_start: WarmStart
    dual: float


class LongRun:
    def __init__(
        self, region: Region, context: Context, lift: Lift, twins: Indices, risks: RiskLimits | None, tuning: Tuning
    ) -> None:
        self.region, self.lift, self._twins, self._risks, self._tuning = region, lift, twins, risks, tuning
        self._objective, self._journal = context.best.objective_on(region), context.journal
        self.age = 0
        """The steps since the start."""
        self._reading: Reading | None = None
        self._relaxation = self._set_up(context)

    @classmethod
    def start(cls, region: Region, context: Context, anchor: Vector, warm: WarmStart, penalty: float | None) -> Self:
        """Begin at the lift of the point `anchor` and at the dual point `warm`. With no `penalty`, one is chosen."""
        objective = context.best.objective_on(region)
        scales = warm.scales[np.append([0, 1], np.searchsorted(warm.items, region.items) + 2)]
        lift = Lift.of(objective, region, scales, warm.risk_scale, twins := find_twins(region))
        risks = None if lift.is_quadratic else RiskLimits.of(objective, region, context.best.cutoff, context.stopped)
        lift = replace(lift, chosen_penalty=penalty or _first_penalty(objective, lift, anchor))
        tuning = Tuning.first(lift, may_be_dense := _may_be_dense(lift, context))
        if may_be_dense and (idle := _idle_direction(objective, region, lift)) is not None:
            tuning = Tuning("precise", idle_trace=float(idle @ idle))
            warm = replace(warm, root=np.column_stack([lift.lifted(anchor, 1.0), idle]))
        run = cls(region, context, lift, twins, risks, tuning)
        run._relaxation.start(region.items, anchor, lift.risk_scale, warm, run._stopped(context))
        return run

    @classmethod
    def resume(cls, region: Region, context: Context, stored: Document) -> Self:
        terms, twins = stored["terms"], find_twins(region)
        lift = Lift.of(context.best.objective_on(region), region, terms["scales"], terms["risk_scale"], twins)
        lift = replace(lift, chosen_penalty=terms["penalty"], reserve=terms["reserve"])
        run = cls(
            region, context, lift, twins, terms["risks"] and RiskLimits.read(terms["risks"]), Tuning(**terms["tuning"])
        )
        run.age = terms["age"]
        run._relaxation.resume(stored, run._stopped(context))
        return run

    def document(self, keep: Keep | None = None) -> Document:
        lift, risks = self.lift, self._risks and self._risks.document()
        terms = {"scales": lift.scales, "risk_scale": lift.risk_scale, "penalty": lift.penalty, "reserve": lift.reserve}
        terms |= {"risks": risks, "tuning": self._tuning.document(), "age": self.age}
        stored = self._relaxation.document(keep or self._journal.keep)
        stored["thin"] |= {name: np.float32(stored["thin"][name]) for name in ("vectors", "head", "values")}
        return stored | {"terms": terms}

    @property
    def can_be_feasible(self) -> bool:
        """Whether a reserve can make the dual point exactly feasible. A riskless solution leaves no room for it."""
        return not self._tuning.idle_trace

    def should_move(self, context: Context) -> bool:
        """Whether it should go on with a new crew, because workers have joined or other jobs want some."""
        return context.workers.should_replace(self._relaxation.crew, self.lift.order, context.settings.block_rows)

    def advance(self, steps: int, context: Context) -> int:
        """Take this many steps, or fewer after a stop, and say how many. After Abandoned, the run is of no more use."""
        self._reading = self._relaxation.advance(self.age, steps, self._stopped(context))
        self.age += self._reading.steps
        return self._reading.steps

    def look(self, context: Context) -> Look:
        reading = self._current(context, closer=False)
        measures, dual = self._relaxation.measure(self._stopped(context)), self._dual_value(reading.dual_border)
        if self._tuning.idle_trace:  # The idle part of R would magnify the dual point's rounding errors.
            measures = replace(measures, slackness=0.0)
        reserve, trace = self.lift.reserve, self._trace(measures)
        gain = dual + measures.slackness + reserve * trace - measures.primal
        return Look(reading, measures, dual, dual - max(reading.shift - reserve, 0) * trace, gain)

    def tune(self, look: Look, size: float, tolerance: float, context: Context, *, keeps_reserve: bool) -> None:
        """Adapt to what a look has shown. The aim is an error of `tolerance` times `size`."""
        tuning, lift, measures, before = self._tuning, self.lift, look.measures, self._tuning.projection
        trace, may_be_dense = self._trace(measures), _may_be_dense(lift, context)
        dual_error = max(look.reading.shift * trace, abs(measures.slackness)) / size
        tuning.errors.append((measures.residual, look.gain / size, dual_error))
        if self.age >= tuning.due:
            penalty = tuning.next_penalty(lift, self.age, trace * measures.leading, tolerance * size, may_be_dense)
            tuning.follow_rank(lift, look.reading.rank, may_be_dense)
            if not lift.is_quadratic and (stretch := risk_stretch(measures, lift.risk_scale / size)) != 1:
                risk_scale = max(stretch * lift.risk_scale, LEAST_RISK_SHARE * tolerance * size)
                fresh = Lift.of(self._objective, self.region, lift.scales, risk_scale, self._twins)
                lift = replace(fresh, reserve=lift.reserve)
            lift = replace(lift, chosen_penalty=penalty)
        reserve = _RESERVE_SHARE * tolerance * size / trace
        if (
            keeps_reserve
            and self.can_be_feasible
            and measures.residual < 0.01
            and not 0.8 < lift.reserve / reserve < 1.25
        ):
            lift = replace(lift, reserve=reserve)
        if any(getattr(lift, name) != getattr(self.lift, name) for name in ("penalty", "risk_scale", "reserve")):
            self._relaxation.change(lift, self._objective, self._stopped(context))
            self.lift, self._reading = lift, None
        if tuning.projection != before:
            stored, self._reading = self.document(Saving.into_memory), None
            self._relaxation = self._set_up(context)
            self._relaxation.resume(stored, self._stopped(context))

    def promise(self, look: Look, context: Context) -> tuple[float, Vector]:
        """What a certificate would probably give now: the bound, and the bound through each item."""
        return self._bound(look.reading.dual_border, _SHIFT_FACTORS[0] * look.reading.shift, context)[:2]

    def certify(self, context: Context) -> Proved | None:
        lift = self.lift
        least = 1e-12 if self._tuning.projection == "precise" else 1e-7
        estimate = max(self._current(context, closer=True).shift, lift.reserve / 2, least * lift.penalty)
        proved = self._relaxation.prove([estimate * factor for factor in _SHIFT_FACTORS], self._stopped(context))
        if proved is None:
            return None
        value, through, evidence = self._bound(proved.border, proved.shift, context)
        panels = context.journal.keep(self._relaxation.take_dual(), proof=True)
        evidence |= {"scales": lift.scales, "panels": panels, "shift": proved.shift, "twins": self._twins}
        step = Step("quadratic_dual" if lift.is_quadratic else "dual", value, evidence)
        warm_start = WarmStart(self.region.items, lift.scales, lift.risk_scale, proved.border, panels)
        return Proved(step, through, warm_start, self._dual_value(proved.border))

    def factor(self) -> Matrix:
        """U, where UU' is the primal point under the lift's scales."""
        return self._relaxation.factor()

    def _set_up(self, context: Context) -> AdaptiveRelaxation:
        order, rows, projection = self.lift.order, context.settings.block_rows, self._tuning.projection
        crew = context.workers.crew(order, rows, context.stopped) if projection == "thin" else Threads()
        context.workers.require_memory(crew, adaptive_bytes(order, projection), f"the SDP of order {order:,}")
        return AdaptiveRelaxation(crew, self.lift, self._objective, projection, rows, self._stopped(context))

    def _stopped(self, context: Context) -> Stopped:
        """The test for a stop. A small SDP ignores stops, because each piece of its work ends quickly."""
        return context.stopped if self.lift.order >= LARGE_ORDER else bool

    def _current(self, context: Context, closer: bool) -> Reading:
        """A `closer` reading costs about a step, and finds the part of the shift that a thin basis has missed."""
        reading = self._reading = self._reading or self._relaxation.advance(self.age, 0, self._stopped(context))
        if closer and self._tuning.projection == "thin":
            return replace(reading, shift=self._relaxation.measure_shift(self._stopped(context)))
        return reading

    def _trace(self, measures: Measures) -> float:
        """The trace of the primal point, but at least that of any feasible point, since the first iterates may be 0."""
        return max(measures.trace - self._tuning.idle_trace, 2 * float(self.lift.scales[0] * self.lift.scales[1]))

    def _dual_value(self, border: Matrix) -> float:
        return float(2 * border[1, 0] * self.lift.scales[0] * self.lift.scales[1])

    def _bound(self, border: Matrix, shift: float, context: Context) -> tuple[float, Vector, Document]:
        if self._risks is None:
            found = from_dual(self.region, self.lift, border, shift)
            return found.value, found.through, {"multipliers": found.multipliers}
        # Only N − δI matters, but dual_bound chooses its range of ζ by δ. So the reserve is moved out of both.
        left = max(shift - self.lift.reserve, (self.lift.reserve - shift) / 20)
        lowered = border - [0, 0, (shift - left) * (1 + math.copysign(1e-9, shift - left))]
        cutoff = min(context.best.cutoff, self._dual_value(border))
        bound = dual_bound(self.region, self.lift, lowered, left, self._risks.below(cutoff))
        evidence = {"risk_scale": self.lift.risk_scale, "zeta": bound.zeta, "multipliers": bound.multipliers}
        return min(bound.value, cutoff), np.minimum(bound.through, cutoff), evidence | self._risks.evidence()


def cold_start(objective: Objective, region: Region, anchor: Vector) -> WarmStart:
    """The dual point 0 for a quadratic cost, and scales that give the first two rows about a quarter of the trace.

    Slacks and complements are scaled down until they take no more of the trace than the items with a cost do.
    """
    is_slack = objective.cost_index < 0
    costly, slacks = (max(float(anchor[which] @ anchor[which]), 1) for which in (~is_slack, is_slack))
    scales = np.where(is_slack, min(costly / slacks, 1) ** 0.5, 1.0)
    scales = np.append(np.full(2, 0.4 * max(float(np.linalg.norm(scales * anchor)), 1)), scales)
    return WarmStart(region.items, scales, 0.5, np.zeros((len(scales), 3)), [])


def _idle_direction(objective: Objective, region: Region, lift: Lift) -> Vector | None:
    """A large multiple of (0, 1, x) for a solution x without risk, such as an empty knapsack, if there is one.

    Adding its outer product to Y costs nothing and loosens the other constraints, so the least value is reached only in
    the limit. The steps would approach that very slowly, so the run starts far out along this direction.
    """
    solution = None if lift.is_quadratic or not objective.deviations.any() else region.cheapest(objective.deviations)
    if solution is None or objective.deviations[solution].any():
        return None
    return np.asarray(_IDLE_WEIGHT * lift.scales * np.append([0, 1], region.lifted(solution)))


def _may_be_dense(lift: Lift, context: Context) -> bool:
    """Whether the dense projection fits in this process. The setting `block_rows` rules it out by asking for tiles."""
    if context.settings.block_rows is not None or lift.order > MOST_DENSE_ORDER:
        return False
    return lift.order < 1000 or 2 * adaptive_bytes(lift.order, "precise") < local_memory()


def _first_penalty(objective: Objective, lift: Lift, anchor: Vector) -> float:
    """Choose the first β.

    For a quadratic cost it is proportional to the spread of C's eigenvalues on the face, divided by the trace of Y. A
    few random probes estimate that spread.
    """
    if not lift.is_quadratic:
        return lift.penalty
    equations, column, scales = lift.face.equations, lift.cost_border[:, :1], lift.scales[2:]

    def on_face(vectors: Matrix) -> Matrix:
        return np.asarray(vectors - equations.T @ lift.face.solve(np.ascontiguousarray(equations @ vectors)))

    probes = on_face(np.random.default_rng(0).standard_normal((lift.order, 4)))
    images, everything = column * probes[0], np.arange(len(scales))
    images[0] = column.T @ probes
    images[2:] += np.transpose([objective.times(everything, probe / scales) / scales for probe in probes[2:].T])
    images = on_face(images)
    centred = images - probes * (np.vdot(probes, images) / np.vdot(probes, probes))
    spread = max(np.linalg.norm(centred), 1e-3 * np.linalg.norm(images)) / np.linalg.norm(probes)
    return float(4 * max(spread, NEGLIGIBLE) / (anchor**2 @ scales**2 + 2 * lift.scales[0] ** 2))
