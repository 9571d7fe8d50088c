"""Small seeded problems whose SDP has clashes when it is solved with `compiled_search=False`, and their optima."""

from dataclasses import replace
from functools import partial

import numpy as np

from pierra_dist import CertificateError, verify
from tests.known.small_graphs import draw
from tests.questions.walks import town
from tests.sets import catalogue


def _graph(family, seed):
    """One of the families of small graphs, with some zero means and riskless arcs."""
    instance = draw(family, seed)
    free, constant = np.random.default_rng(seed).random((2, len(instance.mean))) < 0.15
    factor, own = instance.factor * ~constant[:, None], instance.own * ~constant
    instance = replace(instance, mean=instance.mean * ~free, factor=factor, own=own)
    return instance.problem(), instance.optimum()


def _tangle(seed):
    """A random graph with loops and parallel arcs, under eight factors of mixed sign. Some arcs are free."""
    instance, random = draw("low rank, mixed signs", seed), np.random.default_rng(seed)
    count = len(instance.mean)
    mean = random.uniform(0, 10, count) * (random.random(count) < 0.85)
    instance = replace(instance, mean=mean, factor=random.normal(0, 1, (count, 8)))
    return instance.problem(), instance.optimum()


def _turn_rules(seed):
    """The risk is raised until Frank-Wolfe's bound leaves a gap. The optimum is None if there is no route."""
    place, random = town(seed, turns=True), np.random.default_rng(seed)
    place = replace(place, factor=random.normal(0, 2, (len(place.mean), 6)), omega=6.0)
    return place.problem, min(place.costs().values(), default=None)


def _program(kind, seed):
    _, problem, costs = catalogue.draw(kind, seed, correlated=True)
    return problem, float(costs.min())


CASES = {
    "routes in a tangle": _tangle,
    "routes on a grid": partial(_graph, "full rank grid"),
    "routes, undirected": partial(_graph, "undirected"),
    "routes with turn rules": _turn_rules,
    **{kind.__name__: partial(_program, kind) for kind in (catalogue.knapsack, catalogue.assignment)},
}


def rests_on_clashes(certificate):
    """Whether the checker finds a dual with a wrong sign once the tangents that show the clashes are taken away."""

    def stripped(node):
        return node | {"steps": [{key: step[key] for key in step if key != "clashes"} for step in node["steps"]]}

    try:
        verify(certificate | {"tree": [stripped(node) for node in certificate["tree"]]})
    except CertificateError as error:
        return "the dual is negative" in str(error)
    return False
