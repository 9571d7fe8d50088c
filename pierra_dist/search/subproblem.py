"""One subproblem, and the ladder of bounds that it climbs: Frank-Wolfe and screening first, and then the SDP."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from pierra_dist.model.arrays import Document, Vector
from pierra_dist.model.feasible import FeasibleSet, Region
from pierra_dist.model.result import Status
from pierra_dist.model.settings import Settings
from pierra_dist.primal.frank_wolfe import frank_wolfe, polish
from pierra_dist.primal.outliers import outlier_tangent
from pierra_dist.primal.tangent import nominal_tangent, tangent_at
from pierra_dist.sdp.sizes import DECISIVE_ORDER, SMALL_ORDER
from pierra_dist.sdp.splitting import Reading
from pierra_dist.sdp.warm_start import WarmStart
from pierra_dist.search.ascent import Ascent, Venue, linear_start
from pierra_dist.search.incumbent import Incumbent
from pierra_dist.search.independent import Envelope
from pierra_dist.search.pace import CHECK_EVERY, YOUTH, how_ended, should_split, tolerance

RESTART_SHARE = 0.8
"""The SDP restarts once screening leaves less than this share of its items."""
_LOW_RANK = 8
"""At this rank or less the iterate is a mix of a few solutions."""
_FEW_ITEMS = 16
"""A branch this small is split again sooner than its SDP is set up. So is one of thrice the size below a futile SDP."""
_PLAIN = ("path", "bound", "point", "slack", "iterations", "sdp_bound", "futile", "saved", "ended")
"""The fields that a checkpoint holds as they are."""


@dataclass(eq=False)
class Subproblem:
    path: str
    """Its place in the tree: a digit for each split from the root."""
    region: Region
    bound: float = -math.inf
    """Proved for its solutions below the cutoff."""
    point: Vector | None = None
    """Its latest relaxed solution. None until Frank-Wolfe has run to its end."""
    slack: Vector | None = None
    """For each item, how far the bound through it has come from the subproblem's bound to the cutoff."""
    warm: WarmStart | None = None
    iterations: int = 0
    trail: list[float] = field(default_factory=list)
    """The SDP's estimated bound at each look."""
    sdp_bound: float | None = None
    futile: bool = False
    """Whether the last SDP above it in the tree added nothing to the bound."""
    ascent: Ascent | None = None
    saved: Document | None = None
    """The ascent as a checkpoint holds it, until it is taken up again."""
    steps: list[Document] = field(default_factory=list)
    """The certificate's steps that the tree has not collected yet."""
    ended: Status | None = None
    """Why bounding it further is of no use. `optimal` means that no solution in it is left to find."""

    @property
    def order(self) -> int:
        return len(self.region.items) + 2

    def has_news(self, cost: float) -> bool:
        """Whether the SDP has just been looked at, and promises to close a twentieth of the gap."""
        looked = self.ascent is not None and self.iterations % CHECK_EVERY == 0
        return looked and self.trail[-1] - self.bound > (cost - self.bound) / 20

    def linearise(self, best: Incumbent, settings: Settings, stopped: Callable[[], object]) -> None:
        """Bound and screen by linear costs alone. After a stop the bound stands, and the work is still to do."""
        warm = self.warm
        if not self._settle_if_single(best):
            self._linearise(best, settings, stopped)
        if self.ended != "optimal" and stopped():
            self.point, self.ended, self.warm = None, None, warm

    def climb(self, best: Incumbent, settings: Settings, venue: Venue, most_steps: int) -> None:
        """Take SDP steps up to the next look at the iterate at most."""
        ascent = self.take_up(best, venue)
        steps = min(most_steps, CHECK_EVERY - self.iterations % CHECK_EVERY)
        look = (self.iterations + steps) % CHECK_EVERY == 0
        reading = ascent.run(steps, realign=look)
        self.iterations += steps
        if look:
            self._look(ascent, reading, best, settings)

    def take_up(self, best: Incumbent, venue: Venue) -> Ascent:
        """Its SDP: the one under way, the one in a checkpoint, or a new one."""
        if self.ascent is not None and self.ascent.stale:
            self.saved, self.ascent = self.ascent.document(), None
        if self.ascent is None:
            objective = best.objective_on(self.region)
            if self.saved is not None:
                self.ascent = Ascent.resume(objective, self.region, venue, self.saved)
            else:
                assert self.warm is not None
                assert self.slack is not None
                self.ascent = Ascent.start(objective, self.region, venue, self._anchor(best), self.slack, self.warm)
        self.saved = None
        return self.ascent

    def certify(self, best: Incumbent, settings: Settings, restart_below: float = 0.0, insist: bool = True) -> None:
        """Turn the SDP's dual point into a proved bound, and screen if that leaves a small enough share."""
        assert self.ascent is not None
        if (certified := self.ascent.certify(best.cutoff, insist)) is None:
            return
        bound = certified.bound
        self.warm = certified.warm_start
        self.sdp_bound = bound.value if self.sdp_bound is None else max(bound.value, self.sdp_bound)
        screens = np.mean(bound.through <= best.cutoff) < restart_below
        self._accept(certified.step, bound.value, (lambda: bound.through) if screens else None, best, settings)

    def child(self, digit: str, region: Region) -> "Subproblem":
        futile = self.futile if self.sdp_bound is None else self.sdp_bound < self.bound
        return Subproblem(self.path + digit, region, self.bound, warm=self.warm, futile=futile)

    def document(self) -> Document:
        if self.ascent is not None:
            self.saved = self.ascent.document()
        plain = {name: getattr(self, name) for name in _PLAIN}
        warm = None if self.warm is None else dict(vars(self.warm))
        return plain | {"trail": np.array(self.trail), "items": self.region.items, "warm": warm}

    @classmethod
    def from_document(cls, feasible: FeasibleSet, document: Document) -> Self:
        warm = document["warm"]
        return cls(
            **{name: document[name] for name in _PLAIN},
            region=feasible.region(document["items"]),
            trail=document["trail"].tolist(),
            warm=None if warm is None else WarmStart(**warm | {"border": warm["border"][:]}),
        )

    def _linearise(self, best: Incumbent, settings: Settings, stopped: Callable[[], object]) -> None:
        objective, region = best.objective_on(self.region), self.region
        if settings.screening and objective.is_independent:
            envelope = Envelope(objective, region, best.cost, stopped)
            best.offer(region, envelope.solution)
            self.point, self.ended = envelope.point, "converged"
            through = None if settings.closes(best.cost, envelope.value) else envelope.through
            self._accept(envelope.step(), envelope.value, through, best, settings)
            return

        def enough(lower: float, value: float, found: float) -> bool:
            upper = min(best.cost, found)
            return bool(
                settings.closes(upper, lower - 1e-5 * abs(lower)) or value - lower < 0.01 * (upper - value) or stopped()
            )

        descent = frank_wolfe(objective, region, enough)
        if descent.solution is not None:
            best.offer(region, descent.solution if self.path else polish(objective, region, descent.solution))
        tangent = tangent_at(objective, region, descent.point, smoothing=descent.smoothing)
        mean = float(objective.mean @ descent.point)
        if tangent.bound.value < mean:  # hedged so well that the means alone may prove more
            tangent = max(tangent, nominal_tangent(objective, region), key=lambda found: found.bound.value)
        value, reduced = tangent.bound.value, tangent.bound.reduced
        self.point = descent.point
        if self.warm is None and descent.point.any():
            self.warm = linear_start(objective, region.items, self._anchor(best), value, reduced, best.cost)
        self._accept(tangent.step, value, lambda: tangent.through(region), best, settings)
        if self.ended is not None or settings.closes(best.cost, self.bound):
            return
        tiny = self.path and len(self.region.items) <= _FEW_ITEMS * (3 if self.futile else 1)
        if tiny or not descent.point.any() or not objective.deviations.any() or self.region.equations is None:
            self.ended = "converged"
        elif settings.screening and self._drop_outliers(best, settings, best.cost - mean):
            self.warm = self.warm if self.path else None
            self._linearise(best, settings, stopped)
        elif self._splits_before_its_sdp(settings):
            self.ended = "stalled"

    def _splits_before_its_sdp(self, settings: Settings) -> bool:
        assert self.point is not None
        free = settings.branching and settings.screening and settings.block_rows is None
        return free and self.order > DECISIVE_ORDER and self.region.has_decisive_split(self.point)

    def _drop_outliers(self, best: Incumbent, settings: Settings, risk: float) -> bool:
        """Whether some went, and others are left."""
        if (tangent := outlier_tangent(best.objective_on(self.region), self.region, risk)) is None:
            return False
        through = tangent.through(self.region)
        if not (through > best.cutoff).any():
            return False
        self._accept(tangent.step, tangent.bound.value, lambda: through, best, settings)
        return self.ended is None and self.bound < best.cost

    def _look(self, ascent: Ascent, reading: Reading, best: Incumbent, settings: Settings) -> None:
        """Round the iterate, certify it if that promises enough, and decide whether the SDP goes on."""
        if self._round(reading.point, best) and reading.rank <= _LOW_RANK:
            # The iterate would take hundreds of steps to drift over to the new solution.
            self.certify(best, settings, restart_below=1.0)
            self.ascent = None
            return
        promise, loss = ascent.promise(best.cutoff)
        self.trail.append(promise.value)
        share = float(np.mean(promise.through <= best.cutoff)) if settings.screening else 1.0
        # At a large SDP's first look its basis is still too poor for the estimate to be worth a factorisation.
        trusted = ascent.age > CHECK_EVERY or self.order < SMALL_ORDER or self.sdp_bound is not None
        screens = trusted and share < RESTART_SHARE
        ended = None if screens else self._verdict(ascent, loss, best, settings)
        news = trusted and not self.path and best.cost - promise.value < (best.cost - self.bound) / 3
        if ended or screens or news or settings.closes(best.cost, promise.value):
            # A certificate may fall short of its promise, and then does not repay a restart.
            restart_below = 1.0 if ended else (1 + share) / 2 if screens else 0.0
            self.certify(best, settings, restart_below, insist=bool(ended) or self.order < SMALL_ORDER)
        if screens and self.ascent is ascent:  # no restart came of it, and perhaps none ever will
            ended = self._verdict(ascent, loss, best, settings)
        if ended == "converged" and promise.value - self.bound > tolerance(self.trail, best.cost, settings):
            ended = "stalled"  # the certificate fell short of the relaxation's value
        self.ended = self.ended or ended

    def _round(self, point: Vector, best: Incumbent) -> bool:
        """Try the solutions near the relaxed one, and near where that is heading. Whether the latter is a new best."""
        assert self.point is not None
        drift, self.point = point - self.point, point
        best.offer(self.region, self.region.rounded(point))
        cost = best.cost
        if drift.any():
            best.offer(self.region, self.region.rounded(np.clip(point + drift / abs(drift).max(), 0, 1)))
        return best.cost < cost

    def _verdict(self, ascent: Ascent, loss: float, best: Incumbent, settings: Settings) -> Status | None:
        """Why the SDP should take no more steps, if it should not."""
        assert self.point is not None
        if not settings.branching or self.region.branching_item(self.point) is None:
            return how_ended(self.trail, loss, best.cost, self.bound, settings, ascent.primal_value)
        if not self.path and ascent.age < YOUTH:
            return None
        futile = ascent.may_be_riskless(best.cutoff) and max(self.trail) < self.bound
        split = futile or should_split(self.trail, loss, best.cost, patient=not self.path, tiny=self.order <= 100)
        return "stalled" if split else None

    def _anchor(self, best: Incumbent) -> Vector:
        """A solution inside the subproblem to start the SDP from, or failing that its relaxed solution."""
        assert self.point is not None
        solution = best.positions_in(self.region)
        if solution is None:
            solution = self.region.rounded(self.point)
        return self.point if solution is None else self.region.lifted(solution)

    def _accept(
        self, step: Document, value: float, through: Callable[[], Vector] | None, best: Incumbent, settings: Settings
    ) -> None:
        """Add a step to the proof, and drop the items that it rules out."""
        step["value"] = value
        self.steps.append(step)
        self.bound = max(self.bound, value)
        if through is None or value >= best.cost:
            return
        bounds, region = through(), self.region
        slack = np.clip((bounds - bounds.min()) / max(best.cutoff - bounds.min(), 1e-300), 0, 10)
        kept = ~(bounds > best.cutoff)
        if settings.screening and not kept.all():
            smaller = region.keep(kept)
            step["kept"] = region.items[:0] if smaller is None else smaller.items
            if smaller is None:
                self.bound, self.ended = math.inf, "optimal"
                return
            assert self.point is not None
            places = np.searchsorted(region.items, smaller.items)
            self.region, self.point, slack = smaller, self.point[places], slack[places]
            self.ascent = self.saved = None
            self._settle_if_single(best)
        self.slack = slack

    def _settle_if_single(self, best: Incumbent) -> bool:
        solution = self.region.only_solution()
        if solution is not None:
            best.offer(self.region, solution)
            objective = best.objective_on(self.region)
            self.bound = max(self.bound, objective.cost(solution) - objective.cost_error(solution))
            self.ended = "optimal"
        return solution is not None
