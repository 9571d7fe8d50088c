"""A departure from one node at one time of day: the costs that its trips meet, and the replay of a route.

When times change during a trip, an arc's cost depends on the route before it, and no bound of this package applies.
So each arc's clock is fixed first, at the earliest time at which it can be reached on an average day. That gives an
ordinary problem, for which the bound is proved. Promises rest on the replay, which fixes no clocks.
"""

import math
import threading
from collections import OrderedDict
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.model.background import Observations
from pierra_dist.model.covariance import FactorCovariance
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.model.problem import Problem
from pierra_dist.model.shrinkage import shrinkage_weight
from pierra_dist.questions.departures.timetable import Timetable, timetable_of
from pierra_dist.questions.promises import Trials, stretches
from pierra_dist.sets.routes.digraph import Digraph
from pierra_dist.sets.routes.network import Routes
from pierra_dist.support.arrays import Indices, Matrix, Vector
from pierra_dist.support.clock import SECONDS_A_DAY, clock_text

_NEAR, _PLENTY_OF_DAYS = 15 * 60, 40
"""With fewer than 40 days, the two worst would decide a 95 % budget.

The departures 15 minutes earlier and later, called the neighbours, are then used as further samples.
"""
_MOST_SPREAD = 1.5
"""A neighbour's times may be this many times as spread out by chance, since quartiles of a few weeks are rough."""
_FOLDS = 5
_CLOCK_ROUNDS = 8
_MOST_FILLED = 0.5
"""A day is left out of a replay if more than this share of the trip's time comes from filled gaps."""
_MOST_REMEMBERED_LEGS, _BYTES_OF_DEPARTURES = 2000, 2**28


class DepartureCosts(Ellipsoid):
    """The costs for one departure. All trips from its source use them, and `shared` caches their prepared network."""

    def __init__(self, *args: Any, **level: Any) -> None:
        super().__init__(*args, **level)
        self.shared: dict[str, Any] = {}


class _Legs(NamedTuple):
    """A node in a tree of routes that begin alike: the time of the arcs so far, and the arcs that may follow.

    `filled` and `beyond` are the parts of that time that come from filled gaps and from outside the data's hours.
    """

    time: Matrix
    filled: Matrix
    beyond: Matrix
    onward: dict[tuple[int, float], "_Legs"]


@dataclass(frozen=True, eq=False)
class Replay:
    """A route's time on each day, when each arc is read at the moment at which the trip really reaches it."""

    days: Indices
    legs: _Legs = field(repr=False)
    """A column for each day. The first row is the departure itself, and the others are its neighbours."""

    @cached_property
    def times(self) -> Matrix:
        """The trip's times, with NaN for a day with too many gaps. If fewer than two days would be left, all count."""
        counts = self.legs.filled <= _MOST_FILLED * abs(self.legs.time)
        return np.where(counts, self.legs.time, np.nan) if counts[0].sum() >= min(2, len(self.days)) else self.legs.time

    @cached_property
    def exact(self) -> Trials:
        return Trials(self.times[0], self.days).where(~np.isnan(self.times[0]))

    @cached_property
    def with_neighbours(self) -> Trials:
        rows = [self.times[0], *(_made_like(self.times[0], times) for times in self.times[1:])]
        costs = np.concatenate(rows)
        return Trials(costs, np.tile(self.days, len(rows))).where(~np.isnan(costs))

    def share(self, part: Matrix) -> float:
        counted = ~np.isnan(self.times[0])
        return float(part[0, counted].sum() / (self.times[0, counted].sum() or 1))


class Replayer:
    """Replays routes that start at one time of day. Routes that begin alike share the work for those arcs."""

    def __init__(self, timetable: Timetable, clock: int, with_neighbours: bool) -> None:
        self.timetable, self.days = timetable, timetable.days_with(clock)
        near = _NEAR // timetable.step * timetable.step if with_neighbours and len(self.days) < _PLENTY_OF_DAYS else 0
        clocks = [clock, *(other for other in (clock - near, clock + near) if near and timetable.covers(other))]
        self.starts = np.add.outer(clocks, self.days * float(SECONDS_A_DAY))
        self._forget()

    def __call__(self, solution: Any, problem: Problem) -> Replay:
        if self._remembered > _MOST_REMEMBERED_LEGS:
            self._forget()
        legs, steps = self._root, tuple(zip(solution["arcs"], _penalties(solution, problem), strict=True))
        if (replay := self._replays.get(steps)) is None:
            for step in steps:
                legs = legs.onward.get(step) or legs.onward.setdefault(step, self._followed_by(legs, *step))
            replay = self._replays[steps] = Replay(self.days, legs)
        return replay

    def _followed_by(self, legs: _Legs, arc: int, penalty: float) -> _Legs:
        self._remembered += 1
        time = legs.time + penalty
        values, filled, beyond = self.timetable.read(self.starts + time * self.timetable.seconds_in_unit, arc)
        return _Legs(time + values, legs.filled + values * filled, legs.beyond + values * beyond, {})

    def _forget(self) -> None:
        nothing = np.zeros(self.starts.shape)
        self._root, self._remembered = _Legs(nothing, nothing, nothing, {}), 0
        self._replays: dict[tuple[tuple[int, float], ...], Replay] = {}


class Departure:
    """The samples and the replays for one source and time of day. Get it from `departure_of`, which caches it."""

    def __init__(self, timetable: Timetable, routes: Routes, clock: int, observed: Observations) -> None:
        self.clock, self.timetable = clock, timetable
        self.replay = Replayer(timetable, clock, with_neighbours=True)
        self.stretches = stretches(self.replay.days, _FOLDS) if len(self.replay.days) > 2 else []
        moments = self.replay.starts[:, :, None] + _offsets(timetable, routes, clock)
        self._samples = timetable.read(moments, np.arange(timetable.arc_count)).values
        self._remarks = Observations(np.zeros((0, timetable.arc_count)), fallback=observed.fallback, unit=observed.unit)
        self._shrinkage = observed.origin.get("shrinkage")
        self._costs: dict[int | None, DepartureCosts] = {}
        self._later: WeakKeyDictionary[Timetable, Replayer] = WeakKeyDictionary()
        self.size = self._samples.nbytes * (2 + _FOLDS)

    def problem_of(self, trip: Problem, without_stretch: int | None = None) -> Problem:
        """The trip under this departure's costs, estimated from all days or from all but one of the `stretches`."""
        if without_stretch not in self._costs:
            left_out = () if without_stretch is None else self.stretches[without_stretch]
            self._costs[without_stretch] = self._estimated(self._samples[:, ~np.isin(self.replay.days, left_out)])
        costs = object.__new__(DepartureCosts)  # a copy that is not checked again
        vars(costs).update(
            vars(self._costs[without_stretch]), omega=trip.uncertainty.omega, on_time=trip.uncertainty.on_time
        )
        return replace(trip, uncertainty=costs)

    def replayer_on(self, later: Timetable) -> Replayer:
        return self._later.get(later) or self._later.setdefault(
            later, Replayer(later, self.clock, with_neighbours=False)
        )

    def _estimated(self, samples: Matrix) -> DepartureCosts:
        """Estimate the mean from the departure itself, and the covariance from its neighbours as well."""
        departures, days, arcs = samples.shape
        deviations = samples - samples[:, :1]  # centring on a day first leaves a constant cost with no variance at all
        drift = deviations.mean(axis=1, keepdims=True)
        factor = (deviations - drift).reshape(-1, arcs) / math.sqrt(departures * max(days - 1, 1))
        variances = np.einsum("ij,ij->j", factor, factor)
        weight = shrinkage_weight(self._shrinkage, factor, variances)
        covariance = FactorCovariance(np.ascontiguousarray(factor.T) * math.sqrt(1 - weight), weight * variances)
        costs = DepartureCosts(samples[0, 0] + drift[0, 0], covariance)
        costs.observations = self._remarks
        return costs


_kept: WeakKeyDictionary[Observations, OrderedDict[object, Departure]] = WeakKeyDictionary()
_lock = threading.Lock()


def departure_of(trip: Problem, clock: int) -> Departure:
    """The departure from the trip's source at this time, in seconds since midnight. The target plays no part."""
    routes, observed = cast(Routes, trip.feasible), cast(Observations, trip.uncertainty.observations)
    source = routes.describe(np.zeros(0, dtype=np.intp))["route"][0]
    routes = routes.between(source, source)
    key = clock, routes.graph, source, routes.usable.tobytes()
    with _lock:
        kept = _kept.setdefault(observed, OrderedDict())
        if key not in kept:
            timetable = timetable_of(observed, trip.ellipsoid)
            require_data_at(timetable, clock)
            kept[key] = Departure(timetable, routes, clock, observed)
            while len(kept) > max(_BYTES_OF_DEPARTURES // kept[key].size, 2):
                kept.popitem(last=False)
        kept.move_to_end(key)
        return kept[key]


def require_data_at(timetable: Timetable, clock: int, name: str = "the data", least_days: int = 2) -> None:
    outside = f"a departure at {clock_text(clock)} is outside {name}"
    if not timetable.covers(clock):
        raise InputError(f"{outside}, which covers {timetable.hours}; choose another time, or widen --hours")
    if (days := len(timetable.days_with(clock))) < least_days:
        raise InputError(f"{outside}: it needs readings at that time on at least {least_days} days, and has {days}")


def _offsets(timetable: Timetable, routes: Routes, clock: int) -> Vector:
    """The seconds after the departure at which each arc can first be entered, under the means of that time of day.

    Each round takes the means at the last round's times, and so gets at least one more slot right. The answer need not
    be exact, since any clocks give a sound problem.
    """
    graph, usable = routes.graph, routes.usable
    paths, is_arc = Digraph(graph.tails, graph.heads, graph.node_count), graph.cost_index >= 0
    offsets, means = np.zeros(timetable.arc_count), None
    for _ in range(_CLOCK_ROUNDS):
        earlier, means = means, np.maximum(timetable.means(clock + offsets), 0)
        if earlier is not None and np.array_equal(earlier, means):
            break
        reached = paths.distances(np.where(usable, routes.item_means(means), np.inf), routes.ends[0])
        entered = np.where(usable, reached[graph.tails] + graph.penalties, np.inf)
        offsets = np.full(timetable.arc_count, np.inf)
        np.minimum.at(offsets, graph.cost_index[is_arc], entered[is_arc] * timetable.seconds_in_unit)
        offsets[np.isinf(offsets)] = 0
    return offsets


def _made_like(own: Vector, neighbour: Vector) -> Vector:
    """Scale a neighbour's times to the level of the `own` ones, so that a rising peak does not bias them.

    If they are also far more spread out, as where a peak begins, their spread is reduced. Levels and spreads are
    measured by quartiles, so a rare accident stays as large as it was.
    """
    if not (paired := (own > 0) & (neighbour > 0)).any():
        return np.full(len(own), np.nan)
    places = [paired.sum() // 4, paired.sum() // 2, 3 * paired.sum() // 4]
    scaled = neighbour * np.sort(own[paired] / neighbour[paired])[places[1]]
    (own_low, _, own_high), (low, middle, high) = (np.sort(times[paired])[places] for times in (own, scaled))
    widest = _MOST_SPREAD * (own_high - own_low)
    return np.asarray(scaled if high - low <= widest else middle + (scaled - middle) * widest / (high - low))


def _penalties(solution: Any, problem: Problem) -> list[float]:
    """The turn penalty before each arc of a route."""
    if not solution.get("turn_penalty"):
        return [0.0] * len(solution["arcs"])
    routes = cast(Routes, problem.feasible)
    items = routes.parse(solution, problem.uncertainty.mean)
    return [float(penalty) for penalty in routes.graph.penalties[items[: len(solution["arcs"])]]]
