"""The questions on the command line, as jobs, and on maps."""

import json
from pathlib import Path

import numpy as np
import pytest

from pierra_dist import (
    Ellipsoid,
    InputError,
    Job,
    Problem,
    Routes,
    plot,
    read_problem,
    solve,
    submit,
    to_geojson,
    verify,
)
from pierra_dist.model.background import Layout, Shapes

TRIP = "solve roads.csv --samples times.csv --source Harbour --target Airport --on-time 0.95"
ALL = "--closed R13 --turns turns.csv --alternatives 3 --overlap 0.7 --frontier 0:3 --calibrate"
KEYWORDS = {"alternatives": 3, "overlap": 0.7, "frontier": (0, 3), "calibrate": True}
ANSWERS = ("arcs", "turn_penalty", "alternatives", "frontier", "observed", "calibrated")


@pytest.fixture
def problem(town):
    Path("turns.csv").write_text("from_arc,to_arc,penalty\nR11,R21,\nR27,R29,0.25\n")
    options = {"samples": "times.csv", "on_time": 0.95, "closed": ["R13"], "turns": "turns.csv"}
    return read_problem("roads.csv", "Harbour", "Airport", **options)


def answers(result):
    return {key: result[key] for key in ANSWERS}


def test_the_command_line_and_python_agree_and_one_file_proves_it_all(pierra, problem):
    result = pierra(f"{TRIP} {ALL} --json --certificate proof.zip").result
    assert answers(result) == answers(solve(problem, **KEYWORDS).to_dict())
    assert (result["turn_penalty"], len(result["alternatives"])) == (0.25, 3)
    proved = pierra("verify proof.zip --json").result
    assert proved["problem"].endswith("1 of them closed, with rules for 2 turns")
    assert [route["arcs"] for route in proved["claims"]["alternatives"]["routes"]] == [
        route["arcs"] for route in result["alternatives"]
    ]
    assert len(proved["claims"]["frontier"]["pieces"]) == len(result["frontier"])
    assert all(text in pierra("verify proof.zip").out for text in ("at most 70 % of each", "The frontier has"))


def test_the_report_and_the_maps_show_every_answer(pierra, problem):
    outcome = pierra(f"{TRIP} {ALL} --nodes places.csv --plot all.svg --geojson all.json")
    for text in ("Route 3", "Route A", "of the 60 observations", "Calibrated budget", "0.25 of turn penalties"):
        assert text in outcome.out
    assert all(text in Path("all.svg").read_text() for text in ("Route 3: mean", "Route A: mean", "Closed"))
    kinds = [feature["properties"]["kind"] for feature in json.loads(Path("all.json").read_text())["features"]]
    assert kinds[:6] == ["robust", "nominal", "alternative", "alternative", "alternative", "frontier"]


def test_a_job_on_a_cluster_answers_them_and_goes_on_after_its_time_limit(problem, client):
    keywords = KEYWORDS | {"alternatives": 2, "overlap": None}
    job = submit(problem, client=client, store="jobs", time_limit=0, **keywords)
    assert job.result().status == "time_limit"
    verify(job)
    job.resume(client=client)
    result = Job(job.id, "jobs").result()
    assert answers(result.to_dict()) == answers(solve(problem, **keywords).to_dict())
    assert result.status == "optimal"
    assert verify(result).claims.keys() == {"alternatives", "frontier"}


def test_each_of_many_trips_shows_its_answers(pierra):
    asked = "--on-time 0.9 --alternatives 2 --frontier 0:0.01 --calibrate"
    out = pierra(f"solve roads.csv --samples times.csv --pairs trips.csv {asked}").out
    assert [out.count(text) for text in ("observed in time", "calibrated budget", "route 2:", "omega 0 to")] == [3] * 4


def test_every_closed_option_counts(pierra):
    assert not {"R3", "R13"} & set(pierra(f"{TRIP} --closed R3 --closed R13,R5 --json").result["arc_ids"])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("from_arc,to_arc,seconds\nR1,R3,20\n", "no column 'penalty', so every row would be a ban"),
        ("R1,R3\nR3,R5\n", "needs the columns from_arc, to_arc"),
        ("from_arc,to_arc\nR1,R5\n", "turns.csv: the turn from arc 'R1' to arc 'R5' does not exist"),
        ("from_arc,to_arc\nR1,Q3\n", "turns.csv: there is no arc with the id 'Q3'"),
        ("from_arc,to_arc,penalty\nR1,R3,-2\n", "line 2"),
        ("from_arc,to_arc,penalty\nR1,R3,soon\n", "line 2"),
    ],
)
def test_a_bad_table_of_turns_is_refused(pierra, table, message):
    Path("turns.csv").write_text(table)
    outcome = pierra(f"{TRIP} --turns turns.csv")
    assert outcome.status == 2
    assert message in outcome.err


def test_a_map_follows_the_shapes_of_the_arcs_in_the_direction_of_travel():
    points = np.array([[0.0, 0], [1, 1], [2, 0], [4, 0], [3, -1], [2, 0]])
    layout = Layout({"a": (0, 0), "b": (2, 0), "c": (4, 0)}, Shapes(points, np.array([0, 3, 6])))
    problem = Problem(Routes("ac", "bb", "a", "c", undirected=True), Ellipsoid([1, 1], [1, 1]), layout)
    result, bends = solve(problem), [[0, 0], [1, 1], [2, 0], [3, -1], [4, 0]]
    assert to_geojson(result, problem)["features"][0]["geometry"]["coordinates"] == bends
    assert plot(result, problem).axes[0].lines[0].get_xydata().tolist() == bends
    with pytest.raises(InputError, match="needs routes with coordinates"):
        to_geojson(result, Problem(problem.feasible, problem.uncertainty))
