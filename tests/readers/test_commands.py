"""From the town's GeoPackage and feed to an answer on the command line, also by way of a job or a saved network."""

import csv
import gzip
import json
import sqlite3
from collections import defaultdict
from contextlib import closing
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("pyogrio")

TOWN = "town.gpkg --speeds speeds.csv.gz --speed-unit km/h --days mon-fri --hours 07:00-09:00"
MILL_TO_AIRPORT = "--from 40.002,-29.93 --to 40.031,-29.835"


def morning_minutes():
    """Each street's times on weekday mornings, worked out without the readers."""
    with closing(sqlite3.connect("town.gpkg")) as database:
        metres = dict(database.execute("select id, length_m from streets"))
    minutes = defaultdict(list)
    for row in csv.DictReader(gzip.decompress(Path("speeds.csv.gz").read_bytes()).decode().splitlines()):
        stamp = datetime.fromisoformat(row["timestamp"])
        if stamp.weekday() < 5 and 7 <= stamp.hour < 9:
            minutes[row["link_id"]].append(0.06 * metres[row["link_id"]] / float(row["speed"]))
    return minutes


def test_the_answer_and_its_holdout(pierra):
    result = pierra(f"solve {TOWN} --from 40.031,-29.835 --target Harbour --holdout speeds.csv.gz --json").result
    minutes = morning_minutes()
    assert result["mean"] == pytest.approx(sum(np.mean(minutes[street]) for street in result["arc_ids"]))
    assert result["holdout"]["robust"]["mean"] == pytest.approx(result["mean"], rel=0.01)
    assert [f"S{row + 1}" for row in result["rows"]] == result["arc_ids"]
    assert (list(result["snapped"]), result["fallback"]) == (["source"], {"arcs": [], "share": 0})


def test_a_job_and_a_saved_network_keep_what_the_files_said(pierra):
    trip = f"{MILL_TO_AIRPORT} --closed S16"
    first = pierra(f"solve {TOWN} {trip} --store jobs --json").result
    assert first["arc_ids"] == ["S20", "S9"]
    assert first["fallback"]["share"] == pytest.approx(1 - np.mean(morning_minutes()["S9"]) / first["mean"])

    report = pierra(f"result {first['job']} --store jobs --geojson route.json").out
    assert "The target Airport is 48 m from 40.031, -29.835." in report
    assert "The route takes 1 arc with too few observations" in report
    assert len(json.loads(Path("route.json").read_text())["features"][0]["geometry"]["coordinates"]) == 17

    assert pierra(f"prepare {TOWN} --output town.pierra").status == 0
    again = pierra(f"solve town.pierra {trip} --json").result
    assert all(again[key] == first[key] for key in ("cost", "fallback", "snapped", "rows"))
    assert "it brings its own arcs and costs" in pierra(f"solve town.pierra {trip} --cv 0.3").err
