"""Trips with a common end share their work, and those beyond a cutoff get no route. Each answer keeps its proof."""

import csv
import json
from itertools import permutations

import numpy as np
import pytest

from pierra_dist import (
    CertificateError,
    Ellipsoid,
    InfeasibleError,
    InputError,
    Job,
    PreparedNetwork,
    Problem,
    Routes,
    Selection,
    grid_problem,
    solve,
    solve_pairs,
    submit,
    to_geojson,
    verify,
)
from pierra_dist.kernels.depth_first.searcher import warm_up
from pierra_dist.sets.routes.grid import grid_arcs

SIDE, TOWN = 6, "roads.csv --samples times.csv"
KINDS = "plain", "hedged", "dense", "independent", "zones", "turns", "undirected", "closed"


@pytest.fixture(autouse=True)
def machine_code():
    warm_up()


def network(kind, seed):
    """A grid with some streets missing, so that a few trips have no route. Hedging makes tangents negative."""
    random, (tails, heads) = np.random.default_rng(seed), grid_arcs(SIDE)
    kept = (random.random(len(tails)) < 0.9) & (heads != 5) & ((tails < heads) | (kind != "undirected"))
    tails, heads, count = tails[kept].tolist(), heads[kept].tolist(), kept.sum()
    rules = {
        "zones": {"no_through": [7, 14, 21, 35]},
        "undirected": {"undirected": True},
        "closed": {"closed": [3, 40]},
    }
    routes = Routes(tails, heads, 0, 1, **rules.get(kind, {}))
    if kind == "turns":
        turns = [(a, b) for a in range(count) for b in range(count) if heads[a] == tails[b] and random.random() < 0.3]
        routes = routes.with_turns([(a, b, random.choice([np.inf, 2.0])) for a, b in turns])
    mean = random.uniform(0, 10, count) * (random.random(count) < 0.95)
    factor = random.normal(0.0 if kind == "hedged" else 0.5, 1.5 if kind == "hedged" else 0.5, (count, 4))
    own = random.uniform(0, 3, count) * (seed % 2 or kind == "independent")
    if kind in ("dense", "independent"):
        return Problem(routes, Ellipsoid(mean, factor @ factor.T + np.diag(own) if kind == "dense" else own, 2))
    return Problem(routes, Ellipsoid.from_factor(mean, factor, own, 2))


def trips_of(seed):
    nodes = np.random.default_rng(seed).permutation(SIDE**2)[:20].tolist()
    return [(node, 35) for node in nodes] + [(14, node) for node in [*nodes, 5]]


def alone(problem, trip):
    try:
        return PreparedNetwork(problem).solve(*trip, gap=0).cost
    except InfeasibleError:
        return None


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS + KINDS[1:2])))
def test_shared_work_and_a_cutoff_change_no_cost(kind, seed):
    problem, trips = network(kind, seed), trips_of(seed)
    costs, guided = [alone(problem, trip) for trip in trips], 0
    cutoff = 1.00001 * np.median([cost for cost in costs if cost is not None])
    for limit in (None, cutoff):
        for answer, cost in zip(solve_pairs(problem, trips, cutoff=limit), costs, strict=True):
            if cost is None:
                assert isinstance(answer.error, InfeasibleError)
                continue
            result, proved = answer.result, verify(answer.result)
            assert proved.lower_bound <= cost + 1e-9
            if limit is not None and cost > limit:
                assert (result.status, result.route, proved.solution) == ("beyond_cutoff", None, None)
                assert proved.lower_bound > limit
            else:
                assert (result.status, result.cost) == ("optimal", pytest.approx(cost, rel=1e-4))
                assert result.nominal.mean == pytest.approx(result.bounds.nominal, abs=1e-9)
            guided += any(1e300 in step.get("windows", ()) for step in result.certificate["tree"][0]["steps"])
    assert guided >= 10 or kind == "independent", "the proofs rest on shared tangents"


@pytest.mark.parametrize("settings", [{"gap": 0.3}, {"compiled_search": False, "gap": 0.3}, {}], ids=str)
def test_the_cutoff_is_sharp_whatever_the_gap(settings):
    problem = grid_problem(4, seed=2, omega=10)
    optimum, prepared = solve(problem, gap=0).cost, PreparedNetwork(problem)
    for ask in (lambda **keywords: solve(problem, **keywords), lambda **keywords: prepared.solve(0, 15, **keywords)):
        beyond, within = (ask(cutoff=optimum * share, **settings) for share in (1 - 1e-6, 1 + 1e-6))
        assert (beyond.status, beyond.cost, beyond.gap) == ("beyond_cutoff", None, None)
        assert verify(beyond).claims == {"cutoff": {"cutoff": beyond.cutoff}}
        assert (within.status, within.cost) == ("optimal", pytest.approx(optimum))
        assert within.settings.gap == settings.get("gap", 1e-4)


def test_a_trip_within_reach_cannot_be_passed_off_as_beyond_it():
    prepared = PreparedNetwork(grid_problem(4, seed=2, omega=3))
    best = prepared.solve(0, 15)
    certificate = prepared.solve(0, 15, cutoff=0.99 * best.cost).certificate
    with pytest.raises(CertificateError, match="not above the cutoff"):
        verify(certificate | {"cutoff": best.cost})
    with pytest.raises(CertificateError):
        verify(certificate | {"cutoff": best.cost, "lower_bound": 1.001 * best.cost})
    with pytest.raises(CertificateError, match="solution"):
        verify({key: value for key, value in certificate.items() if key != "cutoff"})


def test_the_commands_take_a_cutoff(pierra):
    whole = pierra(f"solve {TOWN} --on-time 0.9 --zones places.csv --json").lines
    cutoff = float(np.median([line["cost"] for line in whole])) + 1e-6
    far = [line["cost"] > cutoff for line in whole]
    asked = f"solve {TOWN} --on-time 0.9 --zones places.csv --cutoff {cutoff}"
    outcome = pierra(f"{asked} --json --output m.csv --certificates proofs --nodes places.csv --geojson map.json")
    assert (outcome.status, [line["status"] == "beyond_cutoff" for line in outcome.lines]) == (0, far)
    with open("m.csv", newline="") as table, open("map.json") as layer:
        assert [row["cost"] == row["observed_on_time"] == "" for row in csv.DictReader(table)] == far
        assert sum(each["properties"]["kind"] == "robust" for each in json.load(layer)["features"]) == far.count(False)
    assert pierra("verify proofs").out.count("beyond the cutoff") == pierra(asked).out.count("beyond") == sum(far)

    one = f"solve {TOWN} --source Harbour --target Airport --cutoff 3"
    assert "every route costs more than 3." in pierra(f"{one} --certificate one.zip --certificates one").out
    assert "each costs more than 3." in pierra("verify one.zip").out
    assert pierra("verify one").status == 0
    job = pierra(f"{one} --store jobs --json").result["job"]
    assert pierra(f"resume {job} --store jobs --gap 0 --json").result["status"] == "beyond_cutoff"
    assert pierra(f"status {job} --store jobs --json").result["state"] == "done"
    assert pierra(f"verify {job} --store jobs --json").result["solution"] is None


def test_a_job_keeps_its_cutoff(client, tmp_path):
    problem, zones = network("plain", 0), [0, 9, 20, 35]
    far = [alone(problem, (source, target)) > 25 for target, source in permutations(zones, 2)]
    job = submit(problem, zones=zones, cutoff=25, client=client, store=tmp_path)
    assert [answer.result.status == "beyond_cutoff" for answer in job.answers()] == far != [far[0]] * len(far)
    for answer, is_far in zip(Job(job.id, tmp_path).resume(gap=0).answers(), far, strict=True):
        assert (verify(answer.result).cost is None) == is_far


def test_a_cutoff_that_makes_no_sense_is_refused():
    problem = grid_problem(2)
    for cutoff in (-1, np.nan, np.inf, "5", True):
        with pytest.raises(InputError, match="the cutoff must be"):
            solve(problem, cutoff=cutoff)
    with pytest.raises(InputError, match="cannot go with a deadline"):
        solve(problem, cutoff=5, deadline=500)
    with pytest.raises(InputError, match="only for routes"):
        solve(Problem(Selection(2, 1), Ellipsoid([1, 2], [1, 1])), cutoff=5)
    result = solve(problem, cutoff=0)
    assert "beyond" in result._repr_html_()
    with pytest.raises(InputError, match="no route to draw"):
        to_geojson(result, problem)


def test_a_matrix_for_one_departure_takes_a_cutoff(pierra):
    with open("some.csv", "w") as file:
        file.write("node\nHarbour\nAirport\nMarsh\n")
    feed = "roads.csv --samples mornings.parquet --time-unit s --on-time 0.9 --depart 07:30 --calibrate"
    whole = pierra(f"solve {feed} --zones some.csv --json").lines
    assert [line["source"] for line in whole] == ["Harbour"] * 2 + ["Airport"] * 2 + ["Marsh"] * 2
    cutoff = float(np.median([line["cost"] for line in whole]))
    lines = pierra(f"solve {feed} --zones some.csv --cutoff {cutoff} --store jobs --json").lines
    assert [line.get("budget") for line in lines] == [
        line["budget"] if line["cost"] < cutoff else None for line in whole
    ]
    assert pierra(f"verify {lines[0]['job']} --store jobs").out.count("beyond the cutoff") == 3
