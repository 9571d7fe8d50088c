"""One run of the tight SDP on one region: its start, its steps, and the bounds that it promises and proves."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from pierra_dist.bounds.resources import Journal
from pierra_dist.model.arrays import NEGLIGIBLE, Document, Indices, Matrix, Rows, Vector
from pierra_dist.model.feasible import Region
from pierra_dist.model.objective import Objective
from pierra_dist.model.proof import Step
from pierra_dist.primal.frank_wolfe import frank_wolfe
from pierra_dist.primal.tangent import nominal_tangent, tangent_at
from pierra_dist.sdp.blocks import Executor, Handle, abandoned_if, partition
from pierra_dist.sdp.dual_bound import DualBound, dual_bound
from pierra_dist.sdp.lift import Lift
from pierra_dist.sdp.splitting import Reading, Splitting
from pierra_dist.sdp.warm_start import WarmStart

CHECK_EVERY = 10
"""The steps between two looks at the iterate."""
YOUTH = 30
"""For this many steps after a start or a restart, the bound dips and the rank grows."""
_FLOOR_SCALE = 3.0
_SHIFT_FACTORS = (1, 1.5, 2.5, 5, 20, 100, 1e3, 1e5, 1e7)
_CAUTION = 1.15
"""The shift that is tried first, over its estimate. It grows for a while after an estimate that was too low."""
_MOST_CAUTION = 30.0


@dataclass(frozen=True)
class Placement:
    """Where an SDP's blocks are worked on and kept."""

    executor: Executor
    journal: Journal
    block_rows: int | None = None
    stopped: Callable[[], object] | None = None
    """Gives up a start or a certificate, which take as long as many steps and change nothing until they are whole."""


@dataclass(frozen=True)
class Certified:
    bound: DualBound
    step: Step
    warm_start: WarmStart


class SdpRun:
    def __init__(
        self, objective: Objective, region: Region, placement: Placement, terms: Document, rows: list[slice]
    ) -> None:
        self.region, self.placement, self.terms = region, placement, terms
        lift = Lift.of(objective, region, terms["scales"], terms["risk_scale"])
        self._splitting = Splitting(placement.executor, lift, objective, rows)
        self._reading: Reading | None = None

    @classmethod
    def start(
        cls, objective: Objective, region: Region, placement: Placement, anchor: Vector, slack: Vector, warm: WarmStart
    ) -> Self:
        scales = np.concatenate([warm.scales[:2], _item_scales(objective, anchor, slack)])
        hedged = frank_wolfe(objective, region, lambda lower, value, _: value - lower < 0.01 * abs(value), _FLOOR_SCALE)
        floor = tangent_at(objective, region, hedged.point, _FLOOR_SCALE, hedged.smoothing)
        ceiling = nominal_tangent(objective, region)
        terms = {
            "scales": scales,
            "risk_scale": warm.risk_scale,
            "risk_floor": floor.step.document(),
            "risk_ceiling": ceiling.step.document(),
            "risk_bounds": [floor.bound.value, ceiling.bound.value],
            "caution": _CAUTION,
            "age": 0,
        }
        rows = partition(len(scales), placement.executor.width, placement.block_rows)
        with abandoned_if(placement.executor, placement.stopped):
            run = cls(objective, region, placement, terms, rows)
            duals = warm.blocks_for(region.items, scales, rows, placement.executor, run._load) if warm.panels else None
            run._splitting.start(anchor, _risk(objective, anchor), warm.border_for(region.items, scales), duals)
            if placement.stopped is not None:
                run._splitting.read()  # workers begin only when a value is asked for
        return run

    @classmethod
    def resume(cls, objective: Objective, region: Region, placement: Placement, document: Document) -> Self:
        rows = partition(len(region.items) + 2, placement.executor.width, placement.block_rows)
        run = cls(objective, region, placement, dict(document["terms"]), rows)
        thin = {name: value if name == "lowest" else value[:] for name, value in document["thin"].items()}
        run._splitting.resume(document["iterate"], run._load, thin)
        return run

    def document(self) -> Document:
        """Writes the iterate, and goes on from the written copy: that cuts the chain of tasks behind it."""
        splitting, placement = self._splitting, self.placement
        kept, thin = placement.journal.keep(placement.executor, splitting.iterate, proof=False), splitting.thin_state()
        splitting.resume(kept, self._load, thin)
        return {"terms": self.terms, "iterate": kept, "thin": thin}

    @property
    def age(self) -> int:
        return int(self.terms["age"])

    def may_be_riskless(self, cutoff: float) -> bool:
        """Whether nothing keeps the risk above 0. The shift then costs its root instead of a multiple of itself."""
        return bool(self.terms["risk_bounds"][0] <= cutoff)

    @property
    def stale(self) -> bool:
        """Whether more workers have joined than there are blocks."""
        rows = partition(len(self.region.items) + 2, self.placement.executor.width, self.placement.block_rows)
        return len(rows) != len(self._splitting.rows)

    def run(self, steps: int, realign: bool) -> Reading:
        for _ in range(steps):
            self.terms["age"] += 1
            self._splitting.step(scout=_should_scout(self.age))
        if realign:
            self._splitting.realign()
            self.terms["caution"] = max(0.7 * self.terms["caution"], _CAUTION)
        self._reading = self._splitting.read()
        return self._reading

    def promise(self, cutoff: float) -> tuple[DualBound, float]:
        """What a certificate would probably give now, and about how much its shift takes off."""
        reading, lift = self._reading or self.run(0, False), self._splitting.lift
        shift = self._likely_shift(reading)
        bound = self._bound(reading.dual_border, shift, cutoff)
        length = 2 * lift.scales[0] ** 2 + lift.scales[2:] ** 2 @ reading.point
        return bound, float(shift * length / min(bound.zeta[0], 1))

    def primal_value(self) -> float:
        return self._splitting.primal_value()

    def certify(self, cutoff: float, insist: bool = True) -> Certified | None:
        """Unless it must `insist`, it gives up before the shift has grown so large as to spoil what was promised."""
        reading, lift = self._reading or self.run(0, False), self._splitting.lift
        estimate = self._likely_shift(reading)
        with abandoned_if(self.placement.executor, self.placement.stopped):
            proved = self._splitting.prove([estimate * factor for factor in _SHIFT_FACTORS[: None if insist else 3]])
        if proved is None:
            self.terms["caution"] = min(4 * self.terms["caution"], _MOST_CAUTION)
            return None
        self.terms["caution"] = min(self.terms["caution"] * proved.shift / estimate, _MOST_CAUTION)
        bound = self._bound(proved.border, proved.shift, cutoff)
        panels = self.placement.journal.keep(self.placement.executor, proved.panels, proof=True)
        step = {name: self.terms[name] for name in ("risk_scale", "scales", "risk_floor", "risk_ceiling")}
        step |= {"panels": panels, "shift": proved.shift, "zeta": bound.zeta, "multipliers": bound.multipliers}
        warm_start = WarmStart(self.region.items, lift.scales, lift.risk_scale, proved.border, panels)
        return Certified(bound, Step("dual", bound.value, step), warm_start)

    def _likely_shift(self, reading: Reading) -> float:
        """Never quite 0: the iterate is float32."""
        return float(self.terms["caution"] * max(reading.shift, 1e-7 * self._splitting.lift.penalty))

    def _bound(self, border: Matrix, shift: float, cutoff: float) -> DualBound:
        """A solution below the cutoff has μ'x + z ≤ cutoff, so the bounds on μ'x + 3z and on μ'x limit its z."""
        hedged, nominal = self.terms["risk_bounds"]
        margin = 1e-14 * (abs(cutoff) + abs(hedged) + abs(nominal))
        risks = max((hedged - cutoff - margin) / (_FLOOR_SCALE - 1), 0.0), max(cutoff - nominal + margin, 0.0)
        return dual_bound(self.region, self._splitting.lift, border, shift, risks)

    def _load(self, kept: Rows, block: int) -> Handle:
        return self.placement.journal.load(self.placement.executor, kept, block)


def linear_start(
    objective: Objective, items: Indices, anchor: Vector, value: float, reduced: Vector, cost: float
) -> WarmStart:
    """The dual point that a tangent suggests, and the scales that the SDP keeps from here on."""
    weight = max(float(np.linalg.norm(anchor)), 1) / 2
    scales = np.concatenate([[weight, weight], np.ones(len(items))])
    border = np.zeros((3, len(scales)))
    border[0, 1] = border[1, 0] = value / (2 * weight**2)
    border[0, 2:] = reduced / (2 * weight)
    risk_scale = max(_risk(objective, anchor), 0.05 * abs(cost), 0.05 * (cost - value), NEGLIGIBLE)
    return WarmStart(items, scales, float(risk_scale), border, [])


def _item_scales(objective: Objective, anchor: Vector, slack: Vector) -> Vector:
    """`slack` runs from 0 for the most promising items to 1 for those about to be screened out.

    Scaling the unpromising ones up keeps them out of the cone's projection, whose rank sets the cost of a step.
    Scaling by the deviations evens out C's diagonal, which on real roads saves two steps in three.
    """
    deviations, scales = objective.deviations, np.minimum(1 + 1.5 * slack, 3)
    risky = anchor * (deviations > 0)
    typical = np.sqrt(risky @ deviations**2 / max(risky.sum(), 1))
    if typical > 0:
        scales *= np.where(objective.cost_index >= 0, np.clip(deviations, typical / 2, 30 * typical) / typical, 1)
    return np.asarray(scales)


def _risk(objective: Objective, point: Vector) -> float:
    support = np.flatnonzero(point)
    return float(np.sqrt(max(float(objective.times(support, point[support]) @ point), 0)))


def _should_scout(age: int) -> bool:
    """A few steps before each look, so that the estimated shift can be trusted there; twice as often in youth."""
    return age % (CHECK_EVERY // 2 if age < YOUTH else CHECK_EVERY) == (2 if age < YOUTH else 7)
