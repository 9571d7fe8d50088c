"""Departures from files: zones, midnight, prepared networks, lists of trips and jobs."""

import csv
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from pierra_dist import open_network, read_problem, solve, solve_pairs, submit, verify

FEED = "roads.csv --samples mornings.parquet --time-unit s --timezone Europe/Lisbon --days mon-fri --on-time 0.95"
TRIP = "--source Harbour --target Airport"


def write_line(stamps, times):
    """A road of two arcs."""
    Path("line.csv").write_text("id,from,to\np,S,M\nq,M,T\n")
    Path("feed.csv").write_text("time,p,q\n" + "".join(f"{at},{p},{q}\n" for at in stamps for p, q in [times(at)]))
    return "solve line.csv --samples feed.csv --source S --target T --json"


def test_a_departure_follows_the_local_clock_through_summer_time(pierra):
    stamps = [datetime(2025, 3, 27, tzinfo=UTC) + timedelta(hours=hour) for hour in range(7 * 24)]
    line = write_line(stamps, lambda at: (5, 20 if at.astimezone(ZoneInfo("Europe/Berlin")).hour == 8 else 5))
    result = pierra(f"{line} --time-unit min --depart 08:10 --timezone europe/berlin").result
    assert (result["replay"]["times"], result["arrive_by"], result["timezone"]) == ([25] * 7, "08:35", "Europe/Berlin")
    assert "stamped in UTC" in pierra(f"{line} --time-unit min --depart 08:10").err


def test_a_trip_passes_midnight_into_a_day_that_is_not_asked_for(pierra):
    stamps = [datetime(2025, 3, 3) + timedelta(minutes=30 * step) for step in range(21 * 48)]
    line = write_line(stamps, lambda at: (1200, 3000 if at.weekday() == 5 else 600)) + " --time-unit s"
    result = pierra(f"{line} --days fri --depart 23:50").result
    assert (result["replay"]["times"], result["arrive_by"], result["overnight"]) == ([4200] * 3, "01:00", True)
    assert (result["replay"]["filled"], result["replay"]["dates"][0]) == (0, "2025-03-07")
    assert pierra(f"{line} --days sat --arrive-by 00:55").result["depart"] == "23:45"
    profile = pierra(f"{line} --days fri --depart 23:00-00:30 --every 45min").result["profile"]
    assert [(at["depart"], at["mean"]) for at in profile] == [("23:00", 1800), ("23:45", 4200), ("00:30", 4200)]


def test_a_promise_is_learnt_on_some_dates_and_checked_on_the_others(pierra):
    line = f"solve {FEED} {TRIP} --depart 07:30 --calibrate --dates :2025-03-31 --holdout mornings.parquet"
    result = pierra(f"{line} --json").result
    assert result["replay"]["dates"][-1] <= "2025-03-31" < result["holdout"]["dates"][0]
    kept = np.mean(np.array(result["holdout"]["robust"]["times"]) <= result["budget"])
    assert result["holdout"]["calibrated_on_time"] == kept
    text = pierra(line).out
    assert f"Leave at 07:30 (Europe/Lisbon) and arrive by {result['arrive_by']}" in text
    assert "Proved for:" in text


def test_a_prepared_network_gives_the_same_answers(pierra):
    assert pierra(f"prepare {FEED.replace(' --days mon-fri', '')} --output all.pierra").status == 0
    for days in ("mon-fri", "sat,sun"):
        direct = pierra(f"solve {FEED.replace('mon-fri', days)} {TRIP} --arrive-by 08:30 --json").result
        saved = pierra(f"solve all.pierra --days {days} {TRIP} --arrive-by 08:30 --json").result
        assert [saved[key] for key in ("depart", "cost", "replay")] == [
            direct[key] for key in ("depart", "cost", "replay")
        ]
    assert open_network("all.pierra").solve("Mill", "Ridge", depart="07:00").time_unit == "s"


def test_each_of_many_trips_has_its_own_departure_and_proof(pierra):
    assert pierra(f"solve {FEED} --pairs trips.csv --arrive-by 08:30 --output t.csv --certificates proofs").status == 0
    with Path("t.csv").open() as file:
        rows = list(csv.DictReader(file))
    alone = pierra(f"solve {FEED} --source Marsh --target Eastgate --arrive-by 08:30 --json").result
    assert (rows[2]["depart"], float(rows[2]["cost"])) == (alone["depart"], pytest.approx(alone["cost"]))
    assert "Verified 3 proofs" in pierra("verify proofs").err
    assert pierra(f"solve {FEED} --pairs trips.csv --depart 07:00-07:30 --output t.parquet").status == 0
    assert pl.read_parquet("t.parquet")["depart"].to_list() == ["07:00", "07:15", "07:30"] * 3


def test_jobs_keep_their_departures_and_their_proofs(town, client):
    options = {"samples": "mornings.parquet", "time_unit": "s", "timezone": "Europe/Lisbon", "on_time": 0.9}
    problem = read_problem("roads.csv", "Harbour", "Airport", dates=(None, "2025-03-31"), **options)
    later = read_problem("roads.csv", dates="2025-04-01:", **options)
    for question in ({"depart": "07:00-07:30", "holdout": later, "calibrate": True}, {"arrive_by": "08:30"}):
        here, stored = solve(problem, **question), submit(problem, client=client, store="jobs", **question).result()
        assert {**stored.extras, "profile": None} == {**here.extras, "profile": None}
        assert (verify(stored).cost, verify(stored).claims.keys()) == (verify(here).cost, verify(here).claims.keys())
    pairs = [("Harbour", "Airport", None, ["R5"]), ("Mill", "Ridge")]
    job = submit(problem, pairs=pairs, client=client, store="jobs", depart="07:00-07:15")
    for stored, here in zip(job.answers(), solve_pairs(problem, pairs, depart="07:00-07:15"), strict=True):
        assert verify(stored.result).cost == pytest.approx(verify(here.result).cost)
        assert verify(stored.result).cost == pytest.approx(stored.result.profile[0].cost)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--samples mornings.parquet --depart 07:30", "give --time-unit"),
        ("--samples times.csv --time-unit min --depart 07:30", "have dates, but no times of day"),
        ("--samples mornings.parquet --timezone Europe/Lisbonne", "did you mean 'Europe/Lisbon'"),
        ("--samples mornings.parquet --dates 2024-01-01:2024-12-31", "its dates run from 2025-03-03"),
    ],
)
def test_messages(pierra, options, message):
    outcome = pierra(f"solve roads.csv {TRIP} {options}")
    assert outcome.status == 2
    assert message in outcome.err


def test_promises_from_august_are_kept_in_september_in_aarhus(shared):
    folder = shared / "data/aarhus"
    options = {"samples": folder / "seconds.parquet", "time_unit": "s", "days": "mon-fri", "on_time": 0.95}
    august, september = (read_problem(folder / "arcs.csv", dates=d, **options) for d in (":2014-08-31", "2014-09-01:"))
    nodes = np.random.default_rng(0).choice(august.feasible.document()["labels"], (16, 2))
    answers = solve_pairs(august, nodes.tolist(), depart="05:00-10:00", every="1h", calibrate=True, holdout=september)
    entries = [entry for answer in answers if answer.result and answer.result.arcs for entry in answer.result.profile]
    entries = [entry for entry in entries if entry.holdout]
    assert len(entries) > 60
    assert np.mean([entry.holdout.calibrated_on_time for entry in entries]) >= 0.92
    assert np.mean([entry.budget / entry.holdout.robust.quantiles["0.95"] for entry in entries]) < 1.2
