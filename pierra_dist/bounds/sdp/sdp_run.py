"""One run of the tight SDP on one region: its start, its steps, and the bounds that it estimates and proves."""

from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from pierra_dist.bounds.method import Context
from pierra_dist.bounds.sdp.clash_tangents import ClashTangents
from pierra_dist.bounds.sdp.course import Course
from pierra_dist.bounds.sdp.risks import RiskLimits
from pierra_dist.kernels.sdp.dual_bound import DualBound, dual_bound
from pierra_dist.kernels.sdp.lift import Lift
from pierra_dist.kernels.sdp.relaxation import Relaxation, Stopped
from pierra_dist.kernels.sdp.splitting import Reading
from pierra_dist.kernels.sdp.warm_start import WarmStart
from pierra_dist.model.objective import Objective
from pierra_dist.model.proof import Step
from pierra_dist.model.region import Region
from pierra_dist.parallel.crew import Crew
from pierra_dist.parallel.placement import LARGE_ORDER
from pierra_dist.support.arrays import NEGLIGIBLE, Document, Indices, Matrix, Vector

LOOK_EVERY = 10
"""The steps between two looks at the iterate."""
_SHIFT_FACTORS = (1, 1.5, 2.5, 5, 20, 100, 1e3, 1e5, 1e7)
_CAUTION = 1.2
_MOST_COLUMNS = 32
_MOST_CAUTION = 30.0


@dataclass(frozen=True, eq=False)
class _Terms:
    """What a run fixes at its start."""

    scales: Vector
    risk_scale: float
    risks: RiskLimits
    tangents: ClashTangents

    def evidence(self) -> Document:
        lift = {"risk_scale": self.risk_scale, "scales": self.scales}
        return lift | self.risks.evidence() | {"clashes": self.tangents.steps}


@dataclass(frozen=True)
class Certified:
    bound: DualBound
    step: Step
    warm_start: WarmStart


class SdpRun:
    def __init__(self, region: Region, context: Context, crew: Crew, terms: _Terms, course: Course) -> None:
        self.region, self.crew, self._terms, self._journal = region, crew, terms, context.journal
        self.course = course
        self.age = 0
        """The steps since the start."""
        self.caution = _CAUTION
        """The first shift that is tried is its estimate times this, which grows after an estimate was too low."""
        objective = context.best.objective_on(region)
        lift = Lift.of(objective, region, terms.scales, terms.risk_scale)
        self._lift = replace(lift, stiffness=course.stiffness(terms.risk_scale))
        clashes, block_rows = terms.tangents.clashes(region), context.settings.block_rows
        self._relaxation = Relaxation(crew, self._lift, clashes, objective, block_rows, self._stopped(context))
        self._reading: Reading | None = None

    @classmethod
    def start(
        cls,
        region: Region,
        context: Context,
        crew: Crew,
        anchor: Vector,
        slack: Vector,
        warm: WarmStart,
        tangents: ClashTangents,
        course: Course,
    ) -> Self:
        objective = context.best.objective_on(region)
        stopped = context.stopped if len(anchor) + 2 >= LARGE_ORDER else bool
        risks = RiskLimits.of(objective, region, context.best.cutoff, stopped)
        scales = np.concatenate([warm.scales[:2], item_scales(objective, anchor, slack)])
        run = cls(region, context, crew, _Terms(scales, warm.risk_scale, risks, tangents), course)
        run._relaxation.start(region.items, anchor, risk_at(objective, anchor), warm, stopped)
        return run

    @classmethod
    def resume(cls, region: Region, context: Context, crew: Crew, stored: Document, tangents: ClashTangents) -> Self:
        terms = stored["terms"]
        run = cls(
            region,
            context,
            crew,
            _Terms(terms["scales"], terms["risk_scale"], RiskLimits.read(terms), tangents),
            Course(**stored.get("course", {})),
        )
        run.age, run.caution = terms["age"], terms["caution"]
        run._relaxation.resume(stored, run._stopped(context))
        return run

    def document(self) -> Document:
        terms = self._terms
        changing = terms.risks.document() | {"caution": self.caution, "age": self.age}
        stored = {"terms": terms.evidence() | changing, "course": asdict(self.course)}
        return stored | self._relaxation.document(self._journal.keep)

    def may_be_riskless(self, cutoff: float) -> bool:
        """Whether no floor above 0 is known for the risk. A shift δ then costs about √δ instead of a multiple of δ."""
        return self._terms.risks.hedged_bound <= cutoff

    def advance(self, steps: int, context: Context) -> Reading:
        """Take this many steps, or fewer after a stop. After Abandoned, the run is of no more use."""
        if steps and self.age % LOOK_EVERY == 0:
            self.course = self.course.renewed(self.age)
        steering = self.course.steering(self._lift, self.may_be_riskless(self._terms.tangents.cutoff))
        self._reading = self._relaxation.advance(self.age, steps, self._stopped(context), steering)
        self.age += self._reading.steps
        if steps and self.age % LOOK_EVERY == 0:
            self.caution = max(0.7 * self.caution, _CAUTION)
        return self._reading

    def look_closer(self, context: Context) -> Reading:
        """The last reading with a better estimate of the shift, which saves factorisations that would fail."""
        reading = self._reading or self.advance(0, context)
        self._reading = replace(reading, shift=self._relaxation.measure_shift(self._stopped(context)))
        return self._reading

    def promise(self, reading: Reading, cutoff: float) -> tuple[DualBound, float]:
        """What a certificate would probably give now, and about how much its shift takes off."""
        shift, scales = self._likely_shift(reading), self._lift.scales
        bound = self._bound(reading.dual_border, shift, cutoff)
        length = 2 * scales[0] ** 2 + scales[2:] ** 2 @ reading.point
        return bound, float(shift * length / min(bound.zeta[0], 1))

    def dual_value(self, reading: Reading, cutoff: float) -> float:
        """What the dual point would prove if it needed no shift."""
        return self._bound(reading.dual_border, 0.0, cutoff).value

    def leading_root(self) -> Matrix:
        """The main part of the primal point, for the next run to start from."""
        return self._relaxation.leading_root(_MOST_COLUMNS)

    def primal_value(self, context: Context) -> float:
        return self._relaxation.primal_value(self._stopped(context))

    def certify(self, context: Context, insist: bool = True) -> Certified | None:
        """Prove the dual point, or return None. Unless it must `insist`, it tries only shifts near the estimate."""
        estimate = self._likely_shift(self._reading or self.advance(0, context))
        shifts = [estimate * factor for factor in _SHIFT_FACTORS[: None if insist else 3]]
        if (proved := self._relaxation.prove(shifts, self._stopped(context))) is None:
            self.caution = min(4 * self.caution, _MOST_CAUTION)
            return None
        self.caution = min(self.caution * proved.shift / estimate, _MOST_CAUTION)
        bound = self._bound(proved.border, proved.shift, context.best.cutoff)
        panels = self._journal.keep(self._relaxation.take_dual(), proof=True)
        found = {"panels": panels, "shift": proved.shift, "zeta": bound.zeta, "multipliers": bound.multipliers}
        warm_start = WarmStart(self.region.items, self._lift.scales, self._lift.risk_scale, proved.border, panels)
        return Certified(bound, Step("dual", bound.value, self._terms.evidence() | found), warm_start)

    def _stopped(self, context: Context) -> Stopped:
        """The test for a stop. A small SDP ignores stops, because each piece of its work ends quickly."""
        return context.stopped if self._lift.order >= LARGE_ORDER else bool

    def _likely_shift(self, reading: Reading) -> float:
        """The shift that a proof probably needs. It is never quite 0, because the iterate is in float32."""
        return self.caution * max(reading.shift, 1e-7 * self._lift.penalty)

    def _bound(self, border: Matrix, shift: float, cutoff: float) -> DualBound:
        return dual_bound(self.region, self._lift, border, shift, self._terms.risks.below(cutoff))


def linear_start(
    objective: Objective, items: Indices, anchor: Vector, value: float, reduced: Vector, cost: float
) -> WarmStart:
    """The dual point that a tangent suggests, and the scales that the SDP keeps from here on."""
    weight = max(float(np.linalg.norm(anchor)), 1) * 0.5
    scales = np.concatenate([[weight, weight], np.ones(len(items))])
    border = np.zeros((len(scales), 3))
    border[0, 1] = border[1, 0] = value / (2 * weight**2)
    border[2:, 0] = reduced / (2 * weight)
    risk_scale = max(risk_at(objective, anchor), 0.05 * abs(cost), 0.05 * (cost - value), NEGLIGIBLE)
    return WarmStart(items, scales, float(risk_scale), border, [])


def item_scales(objective: Objective, anchor: Vector, slack: Vector) -> Vector:
    """Scale the items' rows. `slack` runs from 0 for the most promising items to 1 for those nearly screened out.

    Scaling the unpromising ones up keeps them out of the cone's projection, whose rank sets the cost of a step.
    Scaling by the deviations evens out C's diagonal, which on real roads saves two steps in three.
    """
    deviations, scales = objective.deviations, np.minimum(1 + 1.5 * slack, 3)
    risky = anchor * (deviations > 0)
    typical = np.sqrt(risky @ deviations**2 / max(risky.sum(), 1))
    if typical > 0:
        scales *= np.where(objective.cost_index >= 0, np.clip(deviations, typical / 2, 30 * typical) / typical, 1)
    return np.asarray(scales)


def risk_at(objective: Objective, point: Vector) -> float:
    support = np.flatnonzero(point)
    return float(np.sqrt(max(float(objective.times(support, point[support]) @ point), 0)))


def recent_gain(trail: list[float], looks: int) -> float:
    """How far the best estimated bound rose in the last `looks` looks. It is infinite until there are more looks."""
    return max(trail) - max(trail[:-looks]) if len(trail) > looks else np.inf
