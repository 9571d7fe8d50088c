"""The costs of a departure, the replay, and the promises that rest on it, against a known truth."""

import datetime

import numpy as np
import pytest

from pierra_dist import CertificateError, InputError, PierraError, PreparedNetwork, Routes, solve, verify
from pierra_dist.report.text import report
from pierra_dist.sets.routes.grid import grid_arcs
from tests.known.traffic import HEADS, MINUTES, TAILS, observations_of, plain_replay, problem_of, simulated_days

DAYS = simulated_days(30, np.random.default_rng(0))


def minutes(clock):
    return 60 * int(clock[:2]) + int(clock[3:])


def test_the_replay_agrees_with_a_plain_one():
    later = simulated_days(7, np.random.default_rng(1))
    result = solve(problem_of(DAYS, on_time=0.9), depart="06:50-08:50", every="20min", holdout=observations_of(later))
    assert [entry.depart for entry in result.profile] == ["06:50", "07:10", "07:30", "07:50", "08:10", "08:30", "08:50"]
    assert len({tuple(entry.arcs) for entry in result.profile}) > 1
    for entry in result.profile:
        times = plain_replay(DAYS, entry.arcs, minutes(entry.depart))
        assert entry.replay.times == pytest.approx(times)
        assert entry.observed.on_time == np.mean(times <= entry.cost)
        assert entry.holdout.robust.times == pytest.approx(plain_replay(later, entry.arcs, minutes(entry.depart)))
        assert minutes(entry.arrive_by) == np.ceil(minutes(entry.depart) + entry.cost)


def test_each_arc_is_read_when_the_trip_reaches_it():
    """The second arc jams at 08:00. A trip that leaves at 07:45 meets that jam, though all roads are free then."""
    days = np.tile([20.0, 10, 45], (3, len(MINUTES), 1))
    days[:, MINUTES >= 480, 1] = 40
    problem = problem_of(days, Routes("sms", "mtt", "s", "t"))
    early, late = solve(problem, depart="07:35"), solve(problem, depart=datetime.time(7, 45))
    assert (early.route, early.mean, early.std, early.arrive_by) == (["s", "m", "t"], 30, 0, "08:05")
    assert (late.route, late.mean, late.arrive_by) == (["s", "t"], 45, "08:30")


def test_a_turn_penalty_delays_the_arcs_after_it():
    days = np.tile([20.0, 10], (3, len(MINUTES), 1))
    days[:, MINUTES >= 480, 1] = 40
    result = solve(problem_of(days, Routes("sm", "mt", "s", "t", turns=[(0, 1, 6)])), depart="07:35")
    assert (result.mean, result.replay.times) == (66, [66, 66, 66])
    assert verify(result).cost == 66


@pytest.mark.parametrize("calibrate", [False, True])
def test_the_latest_departure_is_the_last_of_the_profile_that_fits(calibrate):
    network = PreparedNetwork(problem_of(DAYS, on_time=0.9))
    profile = network.solve("s", "t", depart="06:30-08:55", every=5, calibrate=calibrate).profile
    for arrival in ("07:40", "08:32", "09:00"):
        latest = [entry for entry in profile if minutes(entry.depart) + entry.budget <= minutes(arrival)][-1]
        result = network.solve("s", "t", arrive_by=arrival, calibrate=calibrate)
        assert (result.depart, result.arcs, result.budget) == (latest.depart, latest.arcs, latest.budget)
        assert (result.latest_arrival, verify(result).cost) == (arrival, pytest.approx(result.cost))


def test_leaving_later_can_fit_where_leaving_earlier_does_not():
    days = np.full((3, len(MINUTES), 1), 10.0)
    days[:, (MINUTES >= 420) & (MINUTES < 480)] = 120
    problem = problem_of(days, Routes("s", "t", "s", "t"))
    assert [solve(problem, arrive_by=time).depart for time in ("08:10", "08:09")] == ["08:00", "06:55"]


def test_the_latest_departure_does_not_depend_on_the_gap():
    days = np.repeat(np.random.default_rng(21).uniform(0, 30, (4, 1, 24)), len(MINUTES), axis=1)
    problem, rough = problem_of(days, Routes(*grid_arcs(3), 0, 8), omega=3), {"gap": 2, "compiled_search": False}
    arrival = solve(problem, depart="08:00").arrive_by
    assert solve(problem, depart="08:00", **rough).arrive_by > arrival
    result = solve(problem, arrive_by=arrival, **rough)
    assert (result.depart, result.status, result.settings.gap) == ("08:00", "optimal", 2)
    assert "The latest departure to arrive" in report(result)
    assert "The latest departure found to arrive" in report(solve(problem, arrive_by=arrival, time_limit=0))


def test_a_stop_before_the_calibration_rules_out_no_departure():
    """The calibrated budget is 30 and fits at the first time of the data. The budget for normal costs does not."""
    days = np.tile(np.tile([10.0, 30], 25)[:, None, None], (1, len(MINUTES), 1))
    problem = problem_of(days, Routes("s", "t", "s", "t"), on_time=0.95)
    asked = {"arrive_by": "{:02}:{:02}".format(*divmod(MINUTES[0] + 32, 60)), "calibrate": True}
    assert minutes(solve(problem, **asked).depart) == MINUTES[0]
    with pytest.raises(PierraError, match="stopped before it could tell"):
        solve(problem, **asked, time_limit=0)


def test_the_calibrated_budget_keeps_its_promise_while_the_peak_builds():
    random, kept = np.random.default_rng(0), []
    truth = simulated_days(400, random)
    for _ in range(25):
        network = PreparedNetwork(problem_of(simulated_days(40, random), on_time=0.95))
        for entry in network.solve("s", "t", depart="07:00-07:40", every=20, calibrate=True).profile:
            times = plain_replay(truth, entry.arcs, minutes(entry.depart))
            kept.append(np.mean(times <= entry.budget))
    calibrated = np.reshape(kept, (25, 3)).mean(axis=1)
    error = np.hypot(calibrated.std(ddof=1) / 5, np.sqrt(0.95 * 0.05 / len(truth)))
    assert abs(calibrated.mean() - 0.95) < 2 * error


def test_a_wild_peak_just_after_a_calm_departure_does_not_swell_its_budget():
    random = np.random.default_rng(0)
    days = random.normal(10, 0.2, (25, len(MINUTES), 1))
    days[:, MINUTES >= 480] *= random.lognormal(1, 0.5, (25, 1, 1))
    result = solve(problem_of(days, Routes("s", "t", "s", "t"), on_time=0.95), depart="07:45", calibrate=True)
    assert result.mean == pytest.approx(10, abs=0.1)
    assert 10.2 < result.budget < 11.5


def test_too_few_days_are_named_and_give_a_budget_beyond_the_worst(caplog):
    result = solve(problem_of(DAYS[:6], on_time=0.95), depart="07:30", calibrate=True)
    assert (result.calibrated.days, result.calibrated.enough_days) == (6, False)
    assert result.budget > 1.05 * result.replay.worst
    assert result.calibrated.low < 0.7
    assert "rests on only 6 days, but 95.00 % needs at least 19" in caplog.text


def test_many_rows_of_few_days_count_as_few_days(caplog):
    result = solve(problem_of(DAYS[:6], on_time=0.95), calibrate=True)
    assert (result.calibrated.observations, result.calibrated.days, result.observed.days) == (120, 6, 6)
    assert "rests on only 6 days" in caplog.text


def test_slower_latest_days_are_named_once_and_raise_the_budget(caplog):
    steady = solve(problem_of(DAYS, on_time=0.8), depart="06:00-06:15", calibrate=True)
    assert "latest" not in caplog.text
    slower = DAYS * np.where(np.arange(30) >= 25, 1.4, 1)[:, None, None]
    result = solve(problem_of(slower, on_time=0.8), depart="06:00-06:15", calibrate=True)
    assert result.replay.drift > 0.1
    assert result.budget > 1.15 * steady.budget
    assert caplog.text.count("slower than the earlier ones") == caplog.text.count("For 2 of 2 departures") == 1


def test_gaps_are_filled_without_shrinking_the_risk(caplog):
    random, routes = np.random.default_rng(2), Routes(TAILS, HEADS, "s", "t", closed=[3, 7])
    days = simulated_days(200, random)
    whole = solve(problem_of(days, routes), depart="07:30")
    holed = solve(problem_of(np.where(random.random(days.shape) < 0.25, np.nan, days), routes), depart="07:30")
    assert holed.mean == pytest.approx(whole.mean, rel=0.02)
    assert 0.97 * whole.std < holed.std < 1.2 * whole.std
    assert holed.replay.days + holed.replay.dropped_days == 200 > holed.replay.days
    assert "were filled from other days" in caplog.text


def test_a_gap_takes_the_same_arcs_reading_at_that_time():
    days = np.tile(np.arange(len(MINUTES))[:, None] * 0.1 + [1, 5], (6, 1, 1))
    days[2, 4, 0] = np.nan
    result = solve(problem_of(days, Routes("sm", "mt", "s", "t")), depart="07:00")
    assert (result.replay.times, result.replay.filled) == (pytest.approx([6.8] * 6), pytest.approx(1.4 / 6.8 / 6))


def test_a_trip_that_runs_past_the_data_is_warned_of(caplog):
    result = solve(problem_of(DAYS), depart="10:50")
    assert result.replay.times == pytest.approx(plain_replay(DAYS, result.arcs, 650))
    assert result.replay.beyond > 0.5
    assert "runs past the hours of the data" in caplog.text


def test_each_departure_of_a_profile_is_proved():
    result = solve(problem_of(DAYS, on_time=0.9), depart=("07:00", "07:30"))
    proved = verify(result).claims["profile"]["departures"]
    assert [(each["depart"], each["lower_bound"]) for each in proved] == [
        (entry.depart, entry.lower_bound) for entry in result.profile
    ]
    result.certificate["profile"]["proofs"][2]["uncertainty"]["mean"] = np.ones(9)
    with pytest.raises(CertificateError, match="profile"):
        verify(result)


def test_other_questions_go_with_a_departure():
    problem = problem_of(DAYS, on_time=0.9)
    plain = solve(problem, depart="07:30")
    assert solve(problem, depart="07:30", compiled_search=False).cost == pytest.approx(plain.cost, rel=1e-4)
    assert solve(problem, depart="07:30", deadline=plain.cost).probability == pytest.approx(0.9, abs=1e-3)
    listed = solve(problem, arrive_by="08:30", alternatives=2)
    assert len(verify(listed).claims["alternatives"]["routes"]) == 2
    stopped = solve(problem, depart="07:00-08:00", time_limit=0)
    assert (stopped.status, len(stopped.profile)) == ("time_limit", 1)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"depart": "12:00"}, "12:00 is outside the data, which covers 06:00-11:00"),
        ({"depart": "05:00-07:00"}, "05:00 is outside the data"),
        ({"arrive_by": "06:20"}, "no later departure arrives by 06:20, and a departure at 05:55 is outside the data"),
        ({"depart": "half past"}, "--depart takes a time of day"),
        ({"depart": 7.5}, "--depart takes a time of day"),
        ({"arrive_by": "25:00"}, "--arrive-by takes a time of day"),
        ({"depart": "07:00", "arrive_by": "08:00"}, "cannot go with"),
        ({"depart": "07:00", "every": 5}, "--every is for a range"),
        ({"depart": "7-8", "every": "0min"}, "--every takes whole minutes"),
        ({"depart": "7-8", "deadline": 50}, "one departure only"),
        ({"depart": "07:00", "holdout": DAYS[0]}, "held-out observations have no stamps"),
    ],
)
def test_messages(question, message):
    with pytest.raises(InputError, match=message):
        solve(problem_of(DAYS), **question)
