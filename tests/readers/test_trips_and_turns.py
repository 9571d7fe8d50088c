"""The files that refer to a network's nodes and arcs: pairs, zones and turns. Also roles that are named in vain."""

import json
from pathlib import Path

import pytest

from pierra_dist import InputError, read_problem, solve

ARCS = "id,from,to,{},std\n11,1,2,2,0\n12,2,3,3,0\n13,1,3,800,0\n"
FEED = "date,11,12,13\n2025-03-03,60,60,1\n2025-03-04,60,60,1\n"


@pytest.fixture
def means(pierra):
    """Solve the trips of a file, and return their means and the notes."""

    def means(option, content, arcs=None):
        Path("arcs.csv").write_text(arcs or ARCS.format("mean"))
        Path("trips.csv").write_text(content)
        outcome = pierra(f"solve arcs.csv {option} trips.csv --json")
        assert outcome.status == 0, outcome.err
        return [json.loads(line)["mean"] for line in outcome.out.splitlines()], outcome.err

    return means


def test_whole_numbers_that_became_floats(means, pierra):
    assert means("--pairs", "source,target,closed\n1.0,3.0,12.0\n1,3,\n1,3,NA\n")[0] == [800, 5, 5]
    assert means("--pairs", "source;target\n1,0;3,0\n")[0] == [5]
    assert means("--undirected --zones", "node\n1.0\n1\n3.0\n")[0] == [5, 5]
    assert pierra("solve arcs.csv --source 1 --target 3 --closed 12.0 --json").result["mean"] == 800


def test_labels_that_the_network_spells_so_stay(means):
    arcs = "id,from,to,mean,std\nNA,1.0,2.0,1,0\n1.0,1.0,1.1,2,0\n1.1,1.1,2.0,3,0\n2.0,1.0,2.0,9,0\n"
    assert means("--pairs", "source,target,closed\n1.0,2.0,NA\n1.0,2.0,NA;1.0\n", arcs)[0] == [5, 9]
    assert means("--undirected --zones", "node\n1.0\n2.0\n", arcs)[0] == [1, 1]


@pytest.mark.parametrize(("line", "warned"), [("#N/A", True), ("#7", True), ("# the depots", False)])
def test_a_zone_is_not_silently_taken_for_a_comment(means, line, warned):
    notes = means("--undirected --zones", f"node\n1\n{line}\n3\n")[1]
    assert ("1 row with '#', from line 3, left out" in notes) == warned


@pytest.mark.parametrize("title", ["closed_edges", "Closed arc IDs", "road closures"])
def test_titles_of_closures(means, title):
    assert means("--pairs", f"source,target,{title}\n1,3,12\n")[0] == [800]


def test_a_column_that_seems_to_restrict_a_trip_gets_a_warning(means):
    notes = means("--pairs", "source,target,avoid,days,customer\n1,3,12,sat,Ann\n")[1]
    assert ["'avoid' is not" in notes, "'days' is not" in notes, "customer" in notes] == [True, True, False]


@pytest.mark.parametrize(
    ("costs", "title", "cell", "penalty"),
    [
        ("time (min)", "penalty_seconds", "30", 0.5),
        ("time_s", "Penalty (min)", "0.5", 30),
        ("time_s", "penalty", "0:00:30", 30),
        ("time_s", "penalty", "30", 30),
        ("time", "penalty (s)", "30", 30),
    ],
)
def test_penalties_take_the_unit_of_the_costs(write, caplog, costs, title, cell, penalty):
    turns = write(f"from_arc,to_arc,{title}\n11.0,12.0,{cell}\n", "turns.csv")
    assert solve(read_problem(write(ARCS.format(costs)), 1, 3, turns=turns)).turn_penalty == penalty
    assert ("must have that unit too" in caplog.text) == (costs == "time")


def test_penalties_in_seconds_beside_speeds(write):
    files = {"turns": write("from_arc,to_arc,penalty_s\n11,12,30\n", "turns.csv"), "speeds": write(FEED, "feed.csv")}
    assert solve(read_problem(write(ARCS.format("length_km")), 1, 3, speed_unit="km/h", **files)).mean == 5.5


def test_a_column_that_gives_the_kind_of_a_rule(write, caplog):
    arcs = write(ARCS.format("mean"))
    read_problem(arcs, turns=write("from_arc,to_arc,penalty,banned\n11,12,0,yes\n", "turns.csv"))
    assert "only an empty penalty bans a turn, whatever stands under 'banned'" in caplog.text
    with pytest.raises(InputError, match="line 2, column 'type': this is the one turn that is allowed"):
        read_problem(arcs, turns=write("from_arc,to_arc,penalty,type\n11,12,,only_left_turn\n", "turns.csv"))


@pytest.mark.parametrize(
    ("line", "role"),
    [
        ("roads.csv --samples times.csv", "std"),
        ("roads.csv --samples times.csv", "value"),
        ("roads.csv --samples times.csv", "x"),
        ("saved.pierra --nodes places.csv --geojson map.json", "mean"),
    ],
)
def test_a_role_that_is_named_in_vain_gets_a_warning(pierra, line, role):
    pierra("prepare roads.csv --samples times.csv --output saved.pierra")
    outcome = pierra(f"solve {line} --source Harbour --target Airport --columns {role}=other")
    assert outcome.status == 0
    assert f"Warning: The role {role!r} of --columns has no effect" in outcome.err
