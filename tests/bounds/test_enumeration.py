"""Every step of every method against enumeration, wherever the run stops.

A result's bound is capped at its cost, so once the optimum is found it cannot be too high, whatever the methods claim.
These tests therefore judge each claim as it is made.
"""

from dataclasses import replace

import numpy as np
import pytest

from pierra_dist import Oracle, Problem, verify
from pierra_dist.bounds.method import Subproblem
from pierra_dist.model.objective import Objective
from tests.known.small_graphs import FAMILIES, draw
from tests.known.without_search import solve
from tests.sets import catalogue

STOPS = [{"max_iterations": 1}, {"max_iterations": 2}, {"max_iterations": 10}, {"max_iterations": 60}]
ACCEPT = Subproblem.accept


@pytest.fixture
def audited(monkeypatch):
    """Solve, and check each step against all solutions of its subproblem that are at least as good as the best known.

    `solutions` holds pairs of items and a cost. `boast` raises each claim by that share, to show that this can fail.
    """

    def audited(problem, solutions, boast=0.0, **settings):
        def accept(part, step, context, through=None):
            inside = set(part.region.items.tolist())
            rivals = [(items, cost) for items, cost in solutions if cost <= context.best.cost + 1e-12 * abs(cost)]
            rivals = [(items, cost) for items, cost in rivals if inside.issuperset(items)]
            verdict = ACCEPT(part, replace(step, value=step.value + boast * abs(step.value)), context, through)
            for items, cost in rivals:
                assert part.bound <= cost + 2e-9 * abs(cost), f"a step of the kind {step.kind} claims too much"
                assert set(items) <= set(part.region.items.tolist()), f"{step.kind} screens out a good solution"
            audited.judged += bool(rivals)
            return verdict

        monkeypatch.setattr(Subproblem, "accept", accept)
        return solve(problem, **settings)

    audited.judged = 0
    return audited


def with_oddities(instance, seed):
    """The families have parallel arcs, self-loops and a singular Σ; this adds zero means and constant arcs."""
    free, constant = np.random.default_rng(seed).random((2, len(instance.mean))) < 0.15
    factor, own = instance.factor * ~constant[:, None], instance.own * ~constant
    return replace(instance, mean=instance.mean * ~free, factor=factor, own=own)


def routes_of(instance):
    """On an undirected network, the way back along arc i is the item i + the number of arcs."""
    for arcs in instance.routes():
        node, items = 0, []
        for arc in arcs:
            forward = instance.tails[arc] == node
            items.append(arc if forward else arc + len(instance.mean))
            node = (instance.heads if forward else instance.tails)[arc]
        yield items, instance.cost(arcs)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("stop", range(len(STOPS)))
def test_no_step_is_above_the_optimum_or_screens_out_an_optimal_arc(family, stop, audited):
    for seed in range(1000 + 12 * stop, 1012 + 12 * stop):
        instance = with_oddities(draw(family, seed), seed)
        settings = {"branching": seed % 4 == 1, "screening": seed % 4 > 0, **STOPS[stop]}
        result = audited(instance.problem(), list(routes_of(instance)), **settings)
        assert result.iterations <= STOPS[stop]["max_iterations"]
        assert result.arcs in instance.routes()
        assert result.cost == pytest.approx(instance.cost(result.arcs), rel=1e-7, abs=1e-6)
        bounds = [record.lower_bound for record in result.history]
        assert bounds == sorted(bounds)
        assert verify(result).lower_bound == pytest.approx(bounds[-1], rel=1e-15, abs=1e-100)
    assert audited.judged >= 6


@pytest.mark.parametrize("family", FAMILIES)
def test_no_step_of_the_compiled_search_is_above_the_optimum(family, audited, monkeypatch):
    monkeypatch.setenv("PIERRA_SEARCH", "1")
    for seed in range(2000, 2004):
        instance = with_oddities(draw(family, seed), seed)
        assert audited(instance.problem(), list(routes_of(instance))).status == "optimal"
    assert audited.judged >= 2


@pytest.mark.parametrize("correlated", [False, True])
def test_no_step_over_an_oracle_is_above_the_optimum(correlated, audited):
    """Such a result has no certificate, so nothing else could notice."""
    for seed in range(4):
        case, problem, _ = catalogue.draw(catalogue.knapsack, seed, correlated)
        oracle = Oracle(9, lambda cost, uses=case.uses: uses[np.argmin(uses @ cost)] == 1, maximize=True)
        problem = Problem(oracle, problem.uncertainty)
        solutions = [(items.tolist(), Objective.of(problem).cost(items)) for items in map(np.flatnonzero, case.uses)]
        assert audited(problem, solutions).proof == "oracle"
    assert audited.judged >= 4


def test_a_claim_that_is_slightly_too_high_is_noticed_although_the_optimum_is_found(audited):
    instance = draw("independent", 0)
    with pytest.raises(AssertionError, match="claims too much"):
        audited(instance.problem(), list(routes_of(instance)), boast=1e-6)
