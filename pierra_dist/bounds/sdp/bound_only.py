"""The search for `bound_only`: it solves the root relaxation on all items, to a tolerance."""

import logging
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pierra_dist.bounds.method import Context
from pierra_dist.bounds.sdp.long_run import LongRun, Look, cold_start
from pierra_dist.bounds.sdp.quadratic_costs import offer_roundings
from pierra_dist.bounds.sdp.sdp_run import LOOK_EVERY, item_scales, linear_start
from pierra_dist.bounds.sdp.tuning import LEAST_RISK_SHARE
from pierra_dist.errors import InputError
from pierra_dist.kernels.frank_wolfe.descent import frank_wolfe, polish
from pierra_dist.kernels.frank_wolfe.tangent import best_tangent_at
from pierra_dist.kernels.quadratic.linear_bounds import planes
from pierra_dist.kernels.sdp.adaptive.handle import adaptive_bytes
from pierra_dist.kernels.sdp.splitting import await_kernels
from pierra_dist.kernels.sdp.warm_start import WarmStart
from pierra_dist.model.feasible import FeasibleSet
from pierra_dist.model.objective import QuadraticObjective
from pierra_dist.model.proof import Node, Step
from pierra_dist.model.region import HasEquations, Region
from pierra_dist.model.relaxed import RelaxedSolution
from pierra_dist.model.result import Record, Status
from pierra_dist.parallel.crew import Abandoned
from pierra_dist.parallel.placement import LARGE_ORDER
from pierra_dist.support.arrays import NEGLIGIBLE, Document, Vector

log = logging.getLogger(__name__)

_PATIENCE = 1000
"""After this many steps, a linear bound that meets the primal value may stand in for the SDP's own."""
_LONGEST_STALL = 10_000
"""From this many steps on, a run ends if doubling its steps has not cut its error to a third. The least value is then
probably not attained, or the tolerance is below the rounding errors."""
_LAST_STEPS = 25
"""When fewer steps than this fit before the time limit, a large SDP is certified now, as there is no later chance."""


@dataclass(frozen=True)
class _Certified:
    """The iterate at the last certificate."""

    solution: RelaxedSolution
    figures: Record
    """The result's `sdp`."""
    bound: float
    step: int
    is_feasible: bool
    """Whether the dual point is as feasible as it can be made."""
    doubt: float
    """An estimate of how far the relaxation's value may lie from the primal value."""


class RootRelaxation:
    subproblems = 1

    def __init__(self, region: Region, context: Context, linear: Step, point: Vector) -> None:
        """`linear` is the bound that is known before the first step, and `point` the solution of its relaxation."""
        self._region, self._context, self._linear, self._point = region, context, linear, point
        self.items_left, self.iterations = len(region.items), 0
        self.measures: dict[str, float] = {}
        self._trail: list[tuple[int, float]] = []
        """The step and the relative error at each attempt to certify."""
        self._values: list[float] = []
        """The primal value at each look, corrected for the constraints that the point breaks."""
        self._best_dual: Step | None = None
        self._last: _Certified | None = None
        self._run: LongRun | None = None
        self._saved: Document | None = None
        self._has_failed = False
        objective = context.best.objective_on(region)
        sizes = objective.deviations**2 if isinstance(objective, QuadraticObjective) else objective.deviations
        self._usual_cost = float(np.mean(abs(objective.mean) + sizes))
        self._smallest_mean = float(min(abs(objective.mean[objective.mean != 0]), default=0))

    @classmethod
    def begin(cls, region: Region, context: Context) -> Self:
        if not isinstance(region, HasEquations):
            raise InputError("bound_only solves the SDP, which needs the feasible set's equations; this set has none")
        if not len(region.items):
            raise InputError("bound_only solves the SDP, but this problem leaves nothing to choose")
        objective, tolerance = context.best.objective_on(region), context.settings.tolerance
        if isinstance(objective, QuadraticObjective):
            nothing = np.zeros(len(region.items))
            return cls(region, context, planes(objective, region, nothing > 0)[1], nothing)

        def enough(lower: float, value: float, _: float) -> bool:
            return value - lower < 0.01 * tolerance * abs(value) or bool(context.stopped())

        descent = frank_wolfe(objective, region, enough)
        if descent.solution is not None:
            context.best.offer(region, polish(objective, region, descent.solution))
        tangent = best_tangent_at(objective, region, descent.point, descent.smoothing)
        return cls(region, context, tangent.step, descent.point)

    @classmethod
    def resume(cls, feasible: FeasibleSet, context: Context, stored: Document) -> Self:
        search = cls(feasible.region(stored["items"]), context, Step.read(stored["linear"]), stored["point"])
        search.iterations, search.measures, search._saved = stored["iterations"], stored["measures"], stored["run"]
        search._trail, search._values = stored["trail"], stored["values"].tolist()
        search._best_dual = stored["dual"] and Step.read(stored["dual"])
        if last := stored["last"]:
            solution = RelaxedSolution.read(last["solution"])
            search._last = _Certified(
                solution, Record(last["figures"]), last["bound"], last["step"], last["is_feasible"], last["doubt"]
            )
        return search

    def document(self) -> Document:
        if self._run is not None:
            self._saved = self._run.document()
        last = self._last
        return {
            "items": self._region.items,
            "linear": self._linear.document(),
            "point": self._point,
            "iterations": self.iterations,
            "measures": self.measures,
            "dual": self._best_dual and self._best_dual.document(),
            "last": last and vars(last) | {"solution": last.solution.document()},
            "trail": self._trail,
            "values": np.array(self._values),
            "run": self._saved,
        }

    def advance(self) -> None:
        context, most, began = self._context, self._context.settings.max_iterations, self._context.seconds_left()
        if not await_kernels(self.items_left + 2, began, context.stopped):
            return
        run, self._run = self._run, None  # Work that is given up spoils the iterate, and only the checkpoint counts.
        try:
            run = self._take_up(run)
            wanted = LOOK_EVERY - run.age % LOOK_EVERY
            steps = run.advance(wanted if most is None else min(wanted, most - self.iterations), context)
            self.iterations += steps
            if steps == wanted:
                left = context.seconds_left()
                self._look(run, is_last=run.lift.order >= LARGE_ORDER and left < _LAST_STEPS * (began - left) / steps)
            self._run = run
        except Abandoned:
            pass
        except FloatingPointError as error:
            log.warning("The SDP is given up, because %s. The bound so far is kept.", error)
            self._has_failed = True

    def conclude(self, hurried: bool) -> None:
        run, last = self._run, self._last
        is_new = last is None or last.step < self.iterations
        if run is not None and is_new and not (hurried and run.lift.order >= LARGE_ORDER):
            with suppress(Abandoned):
                self._certify(run, self._measured(run))

    def memory(self) -> int:
        return adaptive_bytes(self.items_left + 2, "thin")

    def nodes(self) -> list[Node]:
        steps = [self._linear] if self._best_dual is None else [self._linear, self._best_dual]
        return [Node("", self._region.items, steps)]

    @property
    def lower_bound(self) -> float:
        return max(self.bounds.values())

    @property
    def bounds(self) -> dict[str, float]:
        return {"frank_wolfe": self._linear.value} | ({"sdp": self._best_dual.value} if self._best_dual else {})

    @property
    def extras(self) -> Record:
        return Record(sdp=self._last.figures if self._last else Record(primal=None, residual=None, rank=None))

    @property
    def relaxed(self) -> RelaxedSolution | None:
        return None if self._last is None else self._last.solution

    @property
    def ended(self) -> Status | None:
        if self._last is not None and self._is_solved(self._last):
            return "converged"
        now, error = self._trail[-1] if self._trail else (0, 0.0)
        earlier = [each for step, each in self._trail if _LONGEST_STALL <= 2 * step <= now]
        return "stalled" if self._has_failed or (earlier and not error < earlier[-1] / 3) else None

    def _is_solved(self, last: _Certified) -> bool:
        bounds = [last.bound] * last.is_feasible if last.step < _PATIENCE else [last.bound, self.lower_bound]
        is_near = any(self._meets(last.figures.primal, bound) for bound in bounds)
        is_settled = self._meets(last.bound + last.doubt, last.bound)
        return is_near and is_settled and last.figures.residual < self._context.settings.tolerance

    @property
    def _least_size(self) -> float:
        """The least size that a bound is taken to have, so that a relative tolerance can be met near 0.

        It is a small share of an item's usual cost. One huge penalty would swell that, so the best cost caps it.
        """
        cap = max(abs(self._context.best.cost), self._smallest_mean) or math.inf
        return max(min(1e-2 * self._usual_cost, 0.1 * cap), NEGLIGIBLE)

    def _size(self, value: float) -> float:
        return max(abs(value), self._least_size)

    def _meets(self, primal: float, bound: float) -> bool:
        return abs(primal - bound) <= self._context.settings.tolerance * self._size(bound)

    def _doubt(self, look: Look) -> float:
        """Estimate the error of the primal value, which can meet the bound too early because its point is infeasible.

        The estimate is the larger of `look.gain` and the corrected value's movement in the last fifth of the steps.
        """
        recent = self._values[-2 - len(self._values) // 5 :]
        return max(abs(look.gain), float(np.ptp(recent)) if len(recent) > 1 else math.inf)

    def _take_up(self, run: LongRun | None) -> LongRun:
        """The run that is under way, or else the one in the checkpoint, or else a new one."""
        region, context = self._region, self._context
        if run is not None and not run.should_move(context):
            return run
        self._saved = self._saved if run is None else run.document()
        if self._saved is not None:
            return LongRun.resume(region, context, self._saved)
        inside = context.best.positions_in(region)
        anchor = self._point if inside is None else region.lifted(inside)
        warm, penalty, objective = self._first_dual(anchor), None, context.best.objective_on(region)
        if not (isinstance(objective, QuadraticObjective) or objective.deviations.any()):
            size = self._size(self.lower_bound)  # Without any risk, the risk scale starts where it would end.
            warm = replace(warm, risk_scale=LEAST_RISK_SHARE * context.settings.tolerance * size)
            penalty = 0.02 * size / warm.scales[0] ** 4
        return LongRun.start(region, context, anchor, warm, penalty)

    def _first_dual(self, anchor: Vector) -> WarmStart:
        region, best = self._region, self._context.best
        if isinstance(objective := best.objective_on(region), QuadraticObjective):
            return cold_start(objective, region, anchor)
        tangent = best_tangent_at(objective, region, self._point)
        warm = linear_start(objective, region.items, anchor, tangent.bound.value, tangent.bound.reduced, best.cost)
        excess = tangent.through(region) - tangent.bound.value
        slack = np.clip(excess / max(best.cutoff - tangent.bound.value, NEGLIGIBLE), 0, 10)
        scales = np.append(warm.scales[:2], item_scales(objective, anchor, slack))
        # The best solution may have neither a risk nor a cost to take the scale from.
        return replace(
            warm,
            scales=scales,
            risk_scale=max(warm.risk_scale, 5 * self._least_size),
            border=warm.border_for(region.items, scales),
        )

    def _measured(self, run: LongRun) -> Look:
        look = run.look(self._context)
        self.measures = {"primal": look.measures.primal, "residual": look.measures.residual, "estimate": look.estimate}
        return look

    def _look(self, run: LongRun, is_last: bool) -> None:
        """Measure the iterate and tune the run.

        Certify when that may end the run, and whenever the steps have doubled.
        """
        context, look, tolerance = self._context, self._measured(run), self._context.settings.tolerance
        primal, since = look.measures.primal, self.iterations - (self._trail[-1][0] if self._trail else 0)
        self._values.append(primal + look.gain)
        is_ripe = look.measures.residual < tolerance and self._meets(primal, look.dual)
        is_ripe = is_ripe and self._meets(look.dual + self._doubt(look), look.dual)
        is_feasible = (
            look.reading.shift < 0.8 * run.lift.reserve if run.can_be_feasible else self._meets(primal, look.estimate)
        )
        stands_in = self.iterations >= _PATIENCE and self._meets(primal, self.lower_bound)
        is_due = since >= max(self.iterations / 2, 100)
        if is_last or is_due or (is_ripe and (is_feasible or stands_in) and since >= self.iterations / 25):
            self._certify(run, look)
            error = max(abs(primal - self.lower_bound) / self._size(self.lower_bound), look.measures.residual)
            self._trail = [*self._trail, (self.iterations, error)]
        if self.ended is None:
            known = self.lower_bound, context.best.cost
            run.tune(look, self._size(float(np.clip(look.dual, *known))), tolerance, context, keeps_reserve=True)

    def _certify(self, run: LongRun, look: Look) -> None:
        context, lift, region = self._context, run.lift, self._region
        if lift.is_quadratic:
            offer_roundings(run, look, context, effort=int(look.reading.rank > 2 and self._last is None))
        else:
            context.best.offer(region, region.rounded(look.reading.point))
        if (proved := run.certify(context)) is None:
            return
        # The proof also uses facts that the relaxation lacks, such as x ≤ 1, and might exceed the value asked for.
        step = replace(proved.step, value=min(proved.step.value, proved.dual, look.estimate))
        if self._best_dual is None or step.value > self._best_dual.value:
            self._best_dual = step
        units = 1.0 if lift.is_quadratic else math.sqrt(lift.risk_scale)
        weights = lift.scales * np.append(1 / units, np.full(lift.order - 1, units))
        dual = step.evidence["panels"], step.evidence["shift"]
        solution = RelaxedSolution(region.items, weights, lift.is_quadratic, lift.face.equations, run.factor(), *dual)
        figures = Record(primal=look.measures.primal, residual=look.measures.residual, rank=look.reading.rank)
        is_feasible = step.evidence["shift"] < lift.reserve or not run.can_be_feasible
        self._last = _Certified(solution, figures, step.value, self.iterations, is_feasible, self._doubt(look))
