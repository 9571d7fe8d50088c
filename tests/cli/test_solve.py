"""`pierra solve` on the example town, against figures worked out from its files."""

import csv
import json
import re
from itertools import pairwise
from pathlib import Path
from statistics import NormalDist

import networkx as nx
import numpy as np
import pytest
from scipy.stats import chi2

TOWN = "solve roads.csv --samples times.csv"
TRIP = f"{TOWN} --source Harbour --target Airport"
MIDDLE = ["Harbour", "Market", "Bridge", "Station", "Airport"]


def rows(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def totals(route, name="times.csv"):
    """The route's time on each day."""
    ids = {(road["from"], road["to"]): road["id"] for road in rows("roads.csv")}
    return np.array([sum(float(day[ids[ends]]) for ends in pairwise(route)) for day in rows(name)])


def cost(route, omega):
    times = totals(route)
    return times.mean() + omega * times.std(ddof=1)


def best(source, target, omega):
    graph = nx.DiGraph((road["from"], road["to"]) for road in rows("roads.csv"))
    return min(nx.all_simple_paths(graph, source, target), key=lambda route: cost(route, omega))


@pytest.mark.parametrize(
    ("level", "omega"),
    [
        ("", 1),
        ("--omega 0.1", 0.1),
        ("--on-time 0.95", NormalDist().inv_cdf(0.95)),
        ("--confidence 0.9", chi2.ppf(0.9, 38) ** 0.5),
    ],
)
def test_result(pierra, level, omega):
    result = pierra(f"{TRIP} {level} --json").result
    assert (result["format"], result["status"], result["job"]) == (1, "optimal", None)
    for solution, route in (
        (result, best("Harbour", "Airport", omega)),
        (result["nominal"], best("Harbour", "Airport", 0)),
    ):
        assert solution["route"] == route
        assert (solution["omega"], solution["cost"]) == pytest.approx((omega, cost(route, omega)))
        assert [rows("roads.csv")[arc]["id"] for arc in solution["arcs"]] == solution["arc_ids"]
    assert result["absolute_gap"] == result["cost"] - result["lower_bound"]
    assert 0 <= result["gap"] <= 1e-4


def test_report(pierra):
    result, outcome = pierra(f"{TRIP} --json").result, pierra(TRIP)
    assert f"Robust route:  {' → '.join(result['route'])}\n" in outcome.out
    assert f"Nominal route: {' → '.join(result['nominal']['route'])}\n" in outcome.out
    price, saving, bound = map(float, re.findall(r"(?:Robustness costs|saves|less than) ([\d.]+)", outcome.out))
    assert price == pytest.approx(result["mean"] - result["nominal"]["mean"], rel=1e-3)
    assert saving == pytest.approx(result["nominal"]["cost"] - result["cost"], rel=1e-3)
    assert result["lower_bound"] - 1e-5 < bound <= result["lower_bound"], "a printed bound is rounded down"
    assert "tail = 'from', head = 'to'" in outcome.err


def test_a_trip_of_no_arcs(pierra):
    line = (
        f"{TOWN} --source Mill --target Mill --holdout later-times.csv --nodes places.csv --plot a.svg --geojson a.json"
    )
    result = pierra(f"{line} --json").result
    assert (result["route"], result["cost"], result["gap"]) == (["Mill"], 0, None)
    assert pierra(f"{line} --deadline 0").status == 0


def test_holdout(pierra):
    result = pierra(f"{TRIP} --holdout later-times.csv --json").result
    for name, solution in (("robust", result), ("nominal", result["nominal"])):
        times, fared = totals(solution["route"], "later-times.csv"), result["holdout"][name]
        assert fared["on_time"] == np.mean(times <= result["cost"])
        assert (fared["mean"], fared["worst"]) == pytest.approx((times.mean(), times.max()))
        assert fared["quantiles"]["0.95"] == pytest.approx(np.quantile(times, 0.95))
    assert "On 60 held-out observations" in pierra(f"{TRIP} --holdout later-times.csv").out


def test_a_holdout_drops_an_observation_only_for_a_route_whose_arcs_it_lacks(pierra):
    Path("gaps.csv").write_text(Path("later-times.csv").read_text().replace("2025-04-30,3.6", "2025-04-30,"))
    outcome = pierra(f"{TRIP} --holdout gaps.csv --deadline 27 --json")
    holdout = outcome.result["holdout"]
    assert (holdout["observations"], holdout["nominal"]["observations"], holdout["budget"]) == (60, 59, 27)
    assert "held-out" not in outcome.err
    assert "1 of 60 held-out observations lack values" in pierra(f"{TRIP} --holdout gaps.csv --omega 0").err

    Path("many.csv").write_text("source,target\n" + "Harbour,Airport\n" * 30 + "Mill,Orchard\n")
    outcome = pierra("solve roads.csv --samples times.csv --pairs many.csv --holdout gaps.csv --omega 0 --json")
    assert [line["holdout"]["observations"] for line in outcome.lines] == [59] * 30 + [60]
    assert outcome.err.count("Warning") == outcome.err.count("For 30 of 31 trips") == 1


def test_start(pierra):
    Path("mine.txt").write_text("\n".join(MIDDLE))
    result = pierra(f"{TRIP} --start mine.txt --json").result
    assert result["start"]["route"] == MIDDLE != result["route"]
    assert result["start"]["gap"] == pytest.approx(cost(MIDDLE, 1) / result["lower_bound"] - 1)
    assert "Your start is within" in pierra(f"{TRIP} --start mine.txt").out
    Path("result.json").write_text(json.dumps(result))
    assert pierra(f"{TRIP} --start result.json --json").result["start"]["cost"] == pytest.approx(result["cost"])


def test_pairs_go_on_after_an_error(pierra):
    Path("pairs.csv").write_text("source,target,omega\nHarbour,Airport,0\nHarbour,Moon,1\nMarsh,Eastgate,\n")
    outcome = pierra(f"{TOWN} --pairs pairs.csv --omega 2 --json")
    first, failed, last = outcome.lines
    assert (first["route"], last["route"]) == (best("Harbour", "Airport", 0), best("Marsh", "Eastgate", 2))
    assert (failed["source"], failed["target"]) == ("Harbour", "Moon")
    assert "unknown node" in failed["error"]
    assert outcome.status == 2
    assert outcome.err.endswith("pierra: pairs.csv: no result for 1 of 3 trips\n")
    assert "Harbour to Moon: error: " in pierra(f"{TOWN} --pairs pairs.csv").out


def test_pairs_with_a_deadline(pierra):
    outcome = pierra(f"{TOWN} --pairs trips.csv --deadline 27 --json")
    single = pierra(f"{TRIP} --deadline 27 --json").result
    assert (outcome.status, len(outcome.lines)) == (0, 3)
    assert outcome.lines[0]["probability"] == single["probability"]


def test_pairs_on_a_cluster(pierra, client):
    here = pierra(f"{TOWN} --pairs trips.csv --json")
    there = pierra(f"{TOWN} --pairs trips.csv --json --scheduler {client.scheduler.address}")
    assert [line["route"] for line in there.lines] == [line["route"] for line in here.lines] != []


def test_geojson(pierra):
    result = pierra(f"{TRIP} --nodes places.csv --geojson map.json --json").result
    places = {place["node"]: [float(place["lon"]), float(place["lat"])] for place in rows("places.csv")}
    features = json.loads(Path("map.json").read_text())["features"]
    for feature, kind, solution in zip(features, ("robust", "nominal"), (result, result["nominal"]), strict=True):
        assert (feature["properties"]["kind"], feature["properties"]["cost"]) == (kind, solution["cost"])
        assert feature["geometry"] == {
            "type": "LineString",
            "coordinates": [places[node] for node in solution["route"]],
        }
    pierra(f"{TOWN} --pairs trips.csv --nodes places.csv --geojson map.json")
    assert len(json.loads(Path("map.json").read_text())["features"]) == 6


def test_plot(pierra):
    assert pierra(f"{TRIP} --nodes places.csv --plot routes.svg").status == 0
    picture = Path("routes.svg").read_text()
    assert all(text in picture for text in ("From Harbour to Airport", "Robust: mean", "Certified lower bound"))
    assert "only the bounds" in pierra(f"{TRIP} --plot bounds.png").err
    assert Path("bounds.png").read_bytes().startswith(b"\x89PNG")


def test_labels_stay_text(pierra):
    Path("odd.csv").write_text("tail,head,mean,std\n$\\a$,\x1b[2J,1,1\n")
    Path("odd-nodes.csv").write_text("node,x,y\n$\\a$,0,0\n\x1b[2J,1,1\n")
    outcome = pierra("solve odd.csv --source $\\a$ --target \x1b[2J --nodes odd-nodes.csv --plot odd.svg")
    assert "$\\a$ → \\x1b[2J" in outcome.out
    assert outcome.status == 0
    assert "\x1b" not in Path("odd.svg").read_text()


def test_workers_that_are_not_needed_get_a_note(pierra):
    note = "The workers were not used"
    assert note in pierra("solve --grid 2 --workers 2").err
    assert note not in pierra("solve --grid 2 --workers 0").err


def test_certificate(pierra):
    assert pierra(f"{TRIP} --certificate proof.zip").status == 0
    assert pierra("verify proof.zip").status == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solv", "Did you mean 'solve'?"),
        ("solve", "give a network"),
        ("solve --grid ten", "'ten' is not a valid integer"),
        ("solve --grid 0", "side"),
        ("solve --grid 3 --seed -1", "seed"),
        ("solve --grid 100000", "memory"),
        ("solve absent.csv --source A --target B", "cannot read absent.csv: No such file"),
        ("solve roads.csv --source Harbour --target Mill", "no column known to hold the mean"),
        (TOWN, "--source and --target"),
        (
            f"{TOWN} --source Harbor --target Mill",
            "'Harbor' is an unknown node: no arc starts or ends there; the nearest",
        ),
        ("solve one-way.csv --source B --target A", "no route from 'B' to 'A'"),
        (f"{TRIP} --omega 1 --on-time 0.9", "--omega cannot go with --on-time"),
        (f"{TRIP} --omega 0 --deadline 30", "--omega cannot go with --deadline"),
        (f"{TRIP} --on-time 95", "say 0.95"),
        (f"{TRIP} --omega nan", "omega must"),
        (f"{TRIP} --gap -1", "gap must"),
        (f"{TRIP} --deadline 20", "no route meets the deadline 20 on average"),
        (f"{TRIP} --deadline inf", "finite"),
        (f"{TRIP} --grid 3", "--grid cannot go with ARCS"),
        (f"{TRIP} --pairs trips.csv", "--pairs cannot go with --source"),
        (f"{TRIP} --workers 1 --scheduler tcp://127.0.0.1:1", "--scheduler cannot go with --workers"),
        (f"{TRIP} --start mine.txt", "mine.txt: the start route takes an arc from 'Harbour' to 'Airport'"),
        (f"{TRIP} --holdout places.csv", "places.csv"),
        (f"{TRIP} --geojson map.json", "give them with --nodes"),
        (f"{TRIP} --plot routes.doc", "end it with .png"),
        (f"{TRIP} --plot absent/routes.png", "there is no folder absent"),
        (f"{TRIP} --nodes places.csv --geojson places.csv", "--geojson would overwrite the file of --nodes"),
        (f"{TRIP} --plot out.svg --certificate out.svg", "--plot would overwrite the file of --certificate"),
        ("kmedian distances.csv --k 2 --cv 1 --certificate distances.csv", "would overwrite the file of DISTANCES"),
        ("binary projects.lp --cv 1 --certificate ./projects.lp", "would overwrite the file of MODEL"),
        ("solve one-way.csv --source A --target B --columns time=mean", "is for long --samples"),
    ],
)
def test_bad_input_gets_one_message(pierra, line, message):
    Path("one-way.csv").write_text("tail,head,mean,std\nA,B,1,1\n")
    Path("mine.txt").write_text("Harbour,Airport")
    outcome = pierra(line)
    assert (outcome.status, outcome.out, outcome.err.count("pierra: ")) == (2, "", 1)
    assert message in outcome.err.splitlines()[-1]


def test_another_failure_has_status_1(pierra, monkeypatch):
    monkeypatch.setattr("pierra_dist.jobs.runner.Run.result", lambda *_, **__: 1 / 0)
    outcome = pierra("solve --grid 3")
    assert (outcome.status, outcome.out) == (1, "")
    assert "ZeroDivisionError" in outcome.err
    assert "Traceback" not in outcome.err


@pytest.mark.parametrize(
    ("limit", "status"), [("--max-iterations 2", "iteration_limit"), ("--time-limit 0", "time_limit")]
)
def test_a_limit_gives_a_route_and_a_proved_bound(pierra, limit, status):
    result = pierra(f"solve --grid 6 --omega 3 {limit} --certificate proof.zip --json").result
    assert result["status"] == status
    assert result["iterations"] <= 2
    assert 0 < result["lower_bound"] < pierra("solve --grid 6 --omega 3 --json").result["cost"] <= result["cost"]
    assert pierra("verify proof.zip").status == 0


def test_the_manual_lists_every_option(pierra):
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text()
    options = set(re.findall(r"(?m)^  (--[\w-]+)", pierra("solve --help").out))
    assert "--deadline" in options
    assert {option for option in options if not re.search(f"`{option}[ `]", manual)} == set()
