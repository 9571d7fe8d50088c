"""Small graphs against enumeration. `python -m benchmarks.exactness` runs many more."""

from dataclasses import replace

import pytest

from pierra_dist import verify
from tests.known.small_graphs import FAMILIES, draw
from tests.known.without_search import solve


def assert_proved(instance, result):
    proved, optimum = verify(result.certificate), instance.optimum()
    assert proved.lower_bound == result.lower_bound <= optimum
    assert proved.solution["arcs"] == result.arcs
    assert result.arcs in list(instance.routes())
    assert proved.cost == pytest.approx(instance.cost(result.arcs), rel=1e-9)
    return proved


def assert_optimal(instance, gap=1e-4, **settings):
    result = solve(instance.problem(), gap=gap, **settings)
    assert result.status == "optimal"
    assert result.cost <= instance.optimum() * (1 + max(gap, 1e-11)) + settings.get("absolute_gap", 1e-9)
    return assert_proved(instance, result)


@pytest.mark.parametrize("seed", [0, 4, 8])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_gap_closes_at_the_enumerated_optimum(family, seed):
    assert_optimal(draw(family, seed))


def test_the_two_scenario_cost_is_the_larger_half_of_a_partition():
    instance = draw("two scenarios", 0)
    numbers = 2 * instance.mean[::2]
    for arcs in instance.routes():
        first = sum(numbers[arc // 2] for arc in arcs if arc % 2 == 0)
        assert instance.cost(arcs) == max(first, numbers.sum() - first)


@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES, 4)))
def test_units_and_the_order_of_the_arcs_change_nothing(seed, family):
    instance = draw(family, seed)
    cost = assert_optimal(instance).cost
    assert assert_optimal(instance.shuffled(seed)).cost == pytest.approx(cost, rel=1e-4)
    for scale in (1e-6, 1e6):
        assert assert_optimal(instance.scaled(scale)).cost == pytest.approx(scale * cost, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("scale", [1e-60, 1e40])
def test_extreme_units_are_proved_too(scale):
    assert_optimal(draw("full rank grid", 0).scaled(scale), absolute_gap=0)


@pytest.mark.parametrize("settings", [{"screening": False}, {"block_rows": 7}, {"gap": 0}], ids=str)
@pytest.mark.parametrize("family", ["full rank grid", "undirected", "degenerate"])
def test_every_way_to_the_optimum_leaves_a_proof(family, settings):
    assert_optimal(draw(family, 1), **settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"time_limit": 0},
        {"max_iterations": 0},
        {"max_iterations": 7},
        {"callback": lambda progress: progress.subproblems > 20},
        {"callback": lambda progress: progress.subproblems > 2},
        {"relaxation": "published"},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_a_run_that_leaves_a_gap_proves_its_bound(settings):
    instance = draw("low rank, mixed signs", 0)
    result = solve(instance.problem(), **settings)
    assert result.status != "optimal"
    assert_proved(instance, result)


def test_a_tree_grown_on_workers_is_proved(client):
    instance = draw("low rank, mixed signs", 4)
    assert assert_optimal(instance, client=client).subproblems > 1


def test_the_empty_route_is_proved():
    proved = assert_optimal(replace(draw("undirected", 0), target=0))
    assert (proved.solution, proved.cost, proved.lower_bound) == ({"route": ["0"], "arcs": []}, 0, 0)


@pytest.mark.parametrize("seed", range(3))
def test_free_routes_are_proved(seed):
    assert assert_optimal(draw("undirected", seed).scaled(0)).lower_bound == 0
