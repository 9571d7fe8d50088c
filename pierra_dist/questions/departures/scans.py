"""The answers to `depart` and `arrive_by`, and the profile over a range of departures."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from pierra_dist.errors import InfeasibleError, InputError, PierraError
from pierra_dist.model.background import Observations
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Record, Result
from pierra_dist.questions.comparisons import holdout_of
from pierra_dist.questions.departures.departure import Departure, Replay, departure_of, require_data_at
from pierra_dist.questions.departures.proofs import marked, profile_claim
from pierra_dist.questions.departures.timetable import timetable_of
from pierra_dist.questions.departures.timing import Timing
from pierra_dist.questions.promises import calibrated_on, limit_of, observed_in, promise_of, within
from pierra_dist.questions.remarks import with_remarks
from pierra_dist.questions.rounds import Rounds
from pierra_dist.sets.routes.network import Routes
from pierra_dist.support.clock import SECONDS_A_DAY, clock_text
from pierra_dist.support.phrases import counted

_SCAN_STEP = 5 * 60
_OF_THE_WHOLE = ("time_unit", "timezone", "proved_for")
"""The keys that stand once in a result, and are not repeated for each departure of its profile."""


def require_departures(problem: Problem, timing: Timing, holdout: Observations | None) -> None:
    """Raise InputError unless the problem has the data for these times, and the holdout too."""
    observed = problem.uncertainty.observations
    if not isinstance(problem.feasible, Routes) or observed is None:
        raise InputError(
            "a departure time needs a network with observations that have stamps; give --samples or --speeds"
        )
    tables = [("the data", 2, timetable_of(observed, problem.ellipsoid))]
    if holdout is not None:
        if len({holdout.timezone, observed.timezone} - {None}) > 1:
            raise InputError("the holdout and the samples are on different clocks; give both the same --timezone")
        tables.append(("the holdout", 1, timetable_of(holdout, problem.ellipsoid, "held-out observations")))
    for name, least_days, timetable in tables:
        for clock in timing.departures if timing.arrival is None else _candidates(timing.arrival)[:1]:
            require_data_at(timetable, clock, name, least_days)


def first_problem(trip: Problem, timing: Timing) -> Problem:
    """The problem of the departure that is solved first. A job's checkpoints belong to this problem."""
    clock = timing.departures[0] if timing.arrival is None else _candidates(timing.arrival)[0]
    return departure_of(trip, clock).problem_of(trip)


@dataclass(frozen=True)
class TripInTime:
    """One trip, with all that is asked about it besides the time."""

    trip: Problem
    rounds: Rounds
    calibrate: bool
    holdout: Observations | None

    def leaving(self, timing: Timing, solve: Callable[[Problem], Result]) -> Result:
        """The result for the first departure, which `solve` finds, and for a range also the `profile` of all."""
        departure = departure_of(self.trip, timing.departures[0])
        results = [self._replayed(solve(departure.problem_of(self.trip)), departure)]
        if not timing.is_profile:
            return self.rounds.extended(results[0], {}) if self.calibrate else results[0]
        for clock in timing.departures[1:]:
            if self.rounds.is_interrupted():
                break
            departure = departure_of(self.trip, clock)
            results.append(self._replayed(self.rounds.aside("the profile", departure.problem_of(self.trip)), departure))
        return self.rounds.extended(results[0], profile_claim(results), profile=list(map(_entry, results)))

    def arriving(self, arrival: int, start: Any, complete: Callable[[Result, Problem], Result]) -> Result:
        """The result for the latest departure whose budget fits. `complete` adds what else is asked of its problem.

        Leaving earlier can take longer, so the departures are tried one by one, from the last.
        """
        undecided = None
        for clock in _candidates(arrival):
            try:
                departure = departure_of(self.trip, clock)
            except InputError as error:
                failure = InputError(f"no later departure arrives by {clock_text(arrival)}, and {error}")
                raise undecided or failure from None
            problem, room = departure.problem_of(self.trip), (arrival - clock) / departure.timetable.seconds_in_unit
            result = self._solved_for(room, problem, start)
            # The bound says nothing about a calibrated budget, which may lie below it.
            if result.status != "optimal" and (self.calibrate or _fits(result.lower_bound, room)):
                undecided = _undecided(clock)
            # The further solves of a calibration can only raise the budget, so they wait until it might fit.
            least = self._calibrated(result, departure, crossing=False) if self.calibrate else None
            if not _fits(least.budget if least else result.cost, room):
                continue
            calibrated = self._calibrated(result, departure, crossing=True) if self.calibrate else None
            if _fits(calibrated.budget if calibrated else result.cost, room):
                result = self._described(complete(result, problem), departure, calibrated)
                return self.rounds.extended(result, {}, latest_arrival=clock_text(arrival))
            if self.calibrate and self.rounds.must_stop():
                undecided = _undecided(clock)
        raise undecided or InfeasibleError(f"no departure in the 24 hours before {clock_text(arrival)} arrives by then")

    def _solved_for(self, room: float, problem: Problem, start: Any) -> Result:
        """Solve one departure. If the time that is left lies in the gap, the gap is closed altogether."""
        result = self.rounds.aside("the latest departure", problem, start)
        is_in_gap = _fits(result.lower_bound, room) and not _fits(result.cost, room)
        if self.calibrate or result.status != "optimal" or not is_in_gap:
            return result
        exact = self.rounds.aside("the latest departure", problem, result.solution, gap=0.0, absolute_gap=0.0)
        return replace(exact, settings=result.settings)

    def _replayed(self, result: Result, departure: Departure) -> Result:
        calibrated = self._calibrated(result, departure, crossing=True) if self.calibrate else None
        return self._described(result, departure, calibrated)

    def _calibrated(self, result: Result, departure: Departure, crossing: bool) -> Record | None:
        """The result's key `calibrated`, or None if the run is stopped.

        `crossing` adds the cross-validation, which takes a solve for each stretch of days and can only raise the
        budget. See `calibrated_on`.
        """
        crossed = []
        for stretch, days in enumerate(departure.stretches if crossing else ()):
            if self.rounds.is_interrupted():
                return None
            other = self.rounds.aside("the calibrated budget", departure.problem_of(self.trip, stretch))
            trials = departure.replay(other.solution, self.trip).with_neighbours
            crossed.append(trials.where((days[0] <= trials.days) & (trials.days <= days[-1])))
        own = departure.replay(result.solution, self.trip)
        return calibrated_on(own.exact, own.with_neighbours, crossed, cast(float, self.trip.uncertainty.on_time))

    def _described(self, result: Result, departure: Departure, calibrated: Record | None) -> Result:
        """The result with the keys of a departure."""
        observed = cast(Observations, self.trip.uncertainty.observations)
        own, nominal = (departure.replay(solution, self.trip) for solution in (result.solution, result.nominal))
        budget, clock = calibrated.budget if calibrated else limit_of(result), departure.clock
        arrival = clock % SECONDS_A_DAY + budget * departure.timetable.seconds_in_unit
        keys = Record(depart=clock_text(clock), arrive_by=clock_text(arrival), overnight=arrival > SECONDS_A_DAY - 60)
        keys.update(budget=budget, time_unit=observed.unit)
        if observed.timezone:
            keys["timezone"] = observed.timezone
        keys["proved_for"] = (
            f"the mean and covariance of the departures at {keys.depart} on {counted(len(own.days), 'day')}, "
            "with each arc read at the time at which it can first be reached on an average day"
        )
        keys["replay"] = _summary(own, nominal, len(departure.timetable.days))
        if (promised := promise_of(result, self.trip)) is not None:
            keys["observed"] = observed_in(own.exact, limit_of(result), promised)
        if self.calibrate:
            keys["calibrated"] = calibrated
        result = replace(result, extras=Record(result.extras, **keys), certificate=marked(result.certificate, clock))
        if self.holdout is not None:
            result = replace(result, extras=Record(result.extras, holdout=self._held_out(result, departure)))
        return with_remarks(result, departure.problem_of(self.trip))

    def _held_out(self, result: Result, departure: Departure) -> Record | None:
        replayer = departure.replayer_on(timetable_of(cast(Observations, self.holdout), self.trip.ellipsoid))
        own, nominal = (replayer(solution, self.trip) for solution in (result.solution, result.nominal))
        if holdout := holdout_of(result, own.times[0], nominal.times[0]):
            summary = _summary(own, nominal, len(replayer.timetable.days))
            holdout.update({key: summary[key] for key in ("days", "dates", "filled", "beyond")})
            holdout.robust["times"], holdout.nominal["times"] = summary.times, summary.nominal_times
        return holdout


def _candidates(arrival: int) -> range:
    """The departures to try, latest first, in seconds from the midnight before the arrival. They may be negative."""
    return range((arrival - 1) // _SCAN_STEP * _SCAN_STEP, arrival - SECONDS_A_DAY - 1, -_SCAN_STEP)


def _undecided(clock: int) -> PierraError:
    return PierraError(f"the run stopped before it could tell whether {clock_text(clock)} is in time")


def _fits(budget: float, room: float) -> bool:
    return bool(within(np.array(budget), room))


def _summary(own: Replay, nominal: Replay, all_days: int) -> Record:
    """The result's key `replay`."""
    times, days = own.exact
    return Record(
        days=len(days),
        dropped_days=all_days - len(days),
        mean=float(times.mean()),
        worst=float(times.max()),
        filled=own.share(own.legs.filled),
        beyond=own.share(own.legs.beyond),
        **own.exact.drift(),
        dates=np.datetime_as_string(days.astype("datetime64[D]")).tolist(),
        times=times.tolist(),
        nominal_times=nominal.legs.time[0, ~np.isnan(own.times[0])].tolist(),
    )


def _entry(result: Result) -> Record:
    own = {key: value for key, value in result.extras.items() if key not in _OF_THE_WHOLE}
    return Record(
        own,
        **result.solution,
        status=result.status,
        lower_bound=result.lower_bound,
        gap=result.gap,
        length=result.length,
    )
