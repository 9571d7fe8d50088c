"""Pairs that clash, against enumeration: in the solver, in whole solves, and in the checker."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from pierra_dist import CertificateError, InfeasibleError, grid_problem, solve, verify
from pierra_dist.kernels.frank_wolfe.tangent import tangent_at
from pierra_dist.kernels.sdp.clashes import Clashes
from pierra_dist.model.objective import Objective
from pierra_dist.model.settings import Settings
from pierra_dist.search import engine
from pierra_dist.search.runtime import Runtime
from pierra_dist.store.temporary import TemporaryJournal
from tests.known.clashes import CASES, rests_on_clashes


def paths(region):
    """Every simple path in a region's graph, as positions of its items."""
    tails, heads, source, target = region.digraph()
    waiting = [([source], [])]
    while waiting:
        nodes, arcs = waiting.pop()
        if nodes[-1] == target:
            yield np.array(arcs)
        for arc in np.flatnonzero((tails == nodes[-1]) & ~np.isin(heads, nodes)):
            waiting.append(([*nodes, heads[arc]], [*arcs, arc]))


@pytest.mark.parametrize("kind", [kind for kind in CASES if kind.startswith("routes")])
def test_no_route_below_the_cutoff_holds_a_pair_that_clashes(kind):
    """The cutoff is the very cost of a route, and one tangent touches there, so there is no room for an error."""
    found = 0
    for seed in range(6 if "grid" in kind else 20):
        problem, random = CASES[kind](seed)[0], np.random.default_rng(seed)
        try:
            region = problem.feasible.region()
        except InfeasibleError:
            continue
        objective = Objective.of(problem).over(region.items)
        routes = sorted(paths(region), key=objective.cost)[:4]
        points = region.lifted(routes[-1]), random.random(len(region.items))
        bounds = [tangent_at(objective, region, point).bound for point in points]
        clashes = Clashes.of(region, [(bound.value, bound.reduced) for bound in bounds], objective.cost(routes[-1]))
        clashing = clashes.among(np.arange(len(region.items)))
        assert not any(clashing[np.ix_(route, route)].any() for route in routes)
        some = np.flatnonzero(random.random(len(region.items)) < 0.5)
        assert np.array_equal(clashes.among(some), clashing[np.ix_(some, some)])
        found += np.count_nonzero(clashing & (region.conflicts().toarray() == 0))
    assert found > 100


@pytest.mark.parametrize("kind", CASES)
def test_solves_with_clashes_agree_with_enumeration(kind):
    used = 0
    for seed in range(6):
        problem, optimum = CASES[kind](seed)
        if optimum is None:
            continue
        result = solve(problem, compiled_search=False)
        assert result.status == "optimal"
        assert result.cost == pytest.approx(optimum, rel=1e-4, abs=1e-6)
        assert verify(result).lower_bound <= optimum + 1e-9 * abs(optimum) + 1e-7
        used += rests_on_clashes(result.certificate)
    assert used


def test_a_run_that_is_resumed_again_and_again_keeps_its_clashes_and_its_steps():
    problem, journal, settings = grid_problem(7, 1, 5), TemporaryJournal(), Settings(compiled_search=False)
    unbroken = solve(problem, compiled_search=False)
    for limit in (7, 20, 33, None):
        runtime = Runtime(replace(settings, max_iterations=limit), journal=journal, lasting=True)
        resumed = engine.run(problem, runtime, journal.latest())
    assert (resumed.status, resumed.cost, resumed.iterations) == ("optimal", unbroken.cost, unbroken.iterations)
    assert unbroken.iterations > 33
    assert verify(resumed).lower_bound == resumed.lower_bound
    assert rests_on_clashes(resumed.certificate)


def test_without_screening_nothing_clashes():
    result = solve(grid_problem(5, 1, 3), screening=False, branching=False, max_iterations=50)
    assert verify(result).steps["dual"]
    assert not rests_on_clashes(result.certificate)


@pytest.fixture(scope="module")
def proved():
    """A certificate, the items of its first dual step, and its problem."""
    problem = grid_problem(6, 1, 3)
    certificate = solve(problem, compiled_search=False, branching=False).certificate
    (root,) = certificate["tree"]
    first = [step["kind"] for step in root["steps"]].index("dual")
    kept = [root["items"], *(step["kept"] for step in root["steps"][:first] if step["kept"] is not None)]
    return certificate, first, kept[-1], problem


def test_one_false_clash_is_rejected_however_nearly_true(proved):
    """Of the pairs that the solver leaves, this takes the first that would clash under a lower cutoff."""
    certificate, first, items, problem = copy.deepcopy(proved)
    step, region = certificate["tree"][0]["steps"][first], problem.feasible.region(items)
    (tangent,), objective = step["clashes"], Objective.of(problem).over(items)
    point = np.zeros(len(items))
    point[np.searchsorted(items, tangent["support"])] = tangent["weights"]
    bound, everything = tangent_at(objective, region, point).bound, np.arange(len(items))

    def clashing(cutoff):
        found = Clashes.of(region, [(bound.value, bound.reduced)], cutoff).among(everything)
        return found | (region.conflicts().toarray() > 0)

    target = certificate["lower_bound"]
    false = next(
        pairs
        for room in np.geomspace(1e-6, 10, 30)
        if len(pairs := np.argwhere(np.tril(clashing(target - room) & ~clashing(target))))
    )
    dual = np.array(step["panels"][0][:], dtype=float)
    step["panels"], (row, column) = [dual], false[0] + 2
    assert verify(certificate).lower_bound == target
    dual[row, column] = -1e-300
    with pytest.raises(CertificateError, match="negative for the arcs"):
        verify(certificate)


@pytest.mark.parametrize(("key", "factor"), [("norm", 0.999), ("scale", 1.001), ("weights", -1)])
def test_clashes_from_a_false_tangent_are_rejected(proved, key, factor):
    certificate, first, *_ = copy.deepcopy(proved)
    tangent = certificate["tree"][0]["steps"][first]["clashes"][0]
    tangent[key] = tangent[key] * factor
    with pytest.raises(CertificateError, match=rf"clashes\[0\]\.{key}"):
        verify(certificate)
