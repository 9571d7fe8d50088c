"""Each public function gives the same answer for NumPy's scalars as for Python's."""

import json

import networkx as nx
import numpy as np
import pytest

import pierra_dist as pierra
from pierra_dist import Ellipsoid, Job, Problem, Routes, bertsimas_sim, grid_problem, solve, verify

TAILS, HEADS = [0, 0, 1, 2, 1], [1, 2, 3, 3, 2]
SAMPLES = np.random.default_rng(0).uniform(1, 9, (60, 5))
FEED = {"speeds": "speeds.csv.gz", "speed_unit": "km/h", "days": "mon-fri", "hours": "07:00-09:00"}


def narrow(value):
    """The value in the NumPy types that overflow and round soonest. The numbers below all fit them exactly."""
    if isinstance(value, list | tuple):
        return type(value)(map(narrow, value))
    if isinstance(value, dict):
        return {key: narrow(each) for key, each in value.items()}
    kinds = {bool: np.bool_, int: np.int8, float: np.float32, str: np.str_}
    return kinds[type(value)](value) if type(value) in kinds else value


def costs(count, **level):
    random = np.random.default_rng(count)
    return Ellipsoid(random.uniform(1, 9, count), random.uniform(1, 9, count), **level)


def diamond(routes=None, **level):
    return Problem(routes or Routes(TAILS, HEADS, 0, 3), Ellipsoid.from_samples(SAMPLES, **level))


def lattice(n):
    """NetworkX labels these nodes by pairs of numbers."""
    graph = nx.Graph([*n([((0, 0), (0, 1)), ((0, 1), (1, 1)), ((0, 0), (1, 0))]), ((1, 0), (1, 1))])
    return Problem(Routes.from_networkx(graph, (0, 0), n((1, 1))), costs(4))


def program(n):
    rows = n([[1, 1, 1]]), n(1), n(2.0)
    return pierra.BinaryProgram(*rows, **n({"names": [7, "b", (1, 2)], "maximize": True, "constant": 1024.5}))


def mixed(n):
    more = n({"costs": [0.5], "least": 0, "most": 2.5, "integer": False, "maximize": False, "constant": 0.25})
    return pierra.MixedProgram(n([[1, 1, 1, 1]]), n(2), n(9), **more)


PROBLEMS = {
    "labels": lambda n: diamond(Routes(n(TAILS), n(HEADS), n(0), n(3), arc_ids=n([5, "b", 1.5, (1, 2), 9]))),
    "rules": lambda n: diamond(
        Routes(TAILS, HEADS, 0, 3, **n({"undirected": True, "no_through": 0, "closed": 1, "turns": [(0, 2, 0.25)]}))
    ),
    "derived": lambda n: diamond(
        Routes(TAILS, HEADS, 0, 1).between(*n((0, 3))).without(n([4])).with_turns(n([(0, 2)]))
    ),
    "tuples": lattice,
    "omega": lambda n: diamond(omega=n(1.5)),
    "on_time": lambda n: diamond(on_time=n(0.875)),
    "confidence": lambda n: diamond(confidence=n(0.875)),
    "with_omega": lambda n: Problem(diamond().feasible, costs(5).with_omega(n(100))),
    "factor": lambda n: Problem(diamond().feasible, Ellipsoid.from_factor(n([1, 2, 3, 4, 5]), SAMPLES.T, omega=n(2))),
    "quadratic": lambda n: Problem(pierra.Selection(2, 1), pierra.Quadratic(n([1, 2.5]), n([[100, 100], [100, 1]]))),
    "grid": lambda n: grid_problem(n(12), seed=n(3), omega=n(0.5)),
    "kmedian": lambda n: Problem(pierra.KMedian(n(4), n(2), names=n([1, 2, "c", (0, 1)])), costs(6)),
    "selection": lambda n: Problem(pierra.Selection(n(5), n(2), maximize=n(True)), costs(5)),
    "knapsack": lambda n: Problem(pierra.Knapsack(n([100, 100, 50]), n(127)), costs(3)),
    "assignment": lambda n: Problem(pierra.Assignment(n(2), n(3), maximize=n(False)), costs(6)),
    "tree": lambda n: Problem(pierra.SpanningTree(n([(0, 1), (1, (2, 2)), ((2, 2), 0)]), maximize=n(True)), costs(3)),
    "binary": lambda n: Problem(program(n), costs(3)),
    "mixed": lambda n: Problem(mixed(n), costs(3)),
    "file": lambda n: pierra.read_problem(
        n("town.gpkg"), n("Harbour"), n("Airport"), **n({"cv": 0.375, "correlation": 0.125, "undirected": True})
    ),
    "samples": lambda n: pierra.read_problem(
        "roads.csv",
        "Harbour",
        "Airport",
        **n({"samples": "times.csv", "shrinkage": 0.375, "min_observations": 25}),
    ),
    "graph": lambda n: pierra.read_problem(
        nx.DiGraph([(*n(((0, 0), (0, 1))), n({"travel_time": 40})), ((0, 1), n(2), n({"travel_time": 1.5}))]),
        (0, 0),
        n(2),
        cv=n(0.375),
    ),
}
KEYWORDS = [
    {"gap": 0.125, "absolute_gap": 0.5, "time_limit": 100, "max_iterations": 127, "checkpoint_every": 0.5},
    {"screening": False, "branching": False, "compiled_search": False, "block_rows": 100, "proof": "checked"},
    {"relaxation": "published", "frank_wolfe": "printed", "start_seed": 3, "max_iterations": 5},
    {"start": [0, 1, 3], "deadline": 12.5, "holdout": [[1, 2, 3, 4, 5.5]]},
    {"start": {"route": [0, 1, 3], "arcs": [0, 2]}, "alternatives": 2, "overlap": 0.875},
    {"frontier": (0.5, 100), "calibrate": False},
    {"calibrate": True},
    {"cutoff": 1.5},
    {"bound_only": True, "tolerance": 0.125},
]
CALLS = {
    "prepared": lambda n: pierra.PreparedNetwork(diamond()).solve(*n((0, 3, 1.5)), **n({"closed": [4], "gap": 0.5})),
    "prepared tuples": lambda n: pierra.PreparedNetwork(lattice(lambda same: same)).solve(*n(((0, 1), (1, 0)))),
    "pairs": lambda n: list(pierra.solve_pairs(diamond(), n([(0, 3), (0, 3, 1.5, [4]), (1, 3, None, 2)]), store="s")),
    "tuple pairs": lambda n: list(pierra.solve_pairs(lattice(lambda same: same), n([((0, 1), (1, 0))]))),
    "zones": lambda n: list(pierra.solve_pairs(lattice(lambda same: same), zones=n([(0, 1), (1, 0)]), store=n("s"))),
    "no store": lambda n: solve(diamond(), store=n(False)),
    "resume": lambda n: Job(n(solve(diamond(), store="s").job), n("s")).resume(gap=n(0.5)).result(timeout=n(9)),
    "oracle": lambda n: solve(
        Problem(pierra.Oracle(n(3), lambda cost: [n(int(cost.argmin()))], maximize=n(False)), costs(3))
    ),
    "chords": lambda n: bertsimas_sim.piecewise_linear(Problem(pierra.Selection(5, 2), costs(5)), n(0.375)),
    "budget": lambda n: bertsimas_sim.budgeted(pierra.Selection(3, 2), [0.1, 0.2, 0.7], [0.3, 0.9, 0.1], n(1.375)),
    "departures": lambda n: solve(
        pierra.read_problem("town.gpkg", "Harbour", "Airport", **n(FEED)), **n({"depart": "07:30-08:00", "every": 30})
    ),
    "places": lambda n: solve(
        pierra.read_problem(
            "town.gpkg", **n({"from_": (40.0, -29.921875), "to": (40.03125, -29.890625), "bin": 30, **FEED})
        )
    ),
}


def text(answer):
    """Strict JSON of an answer, without what differs from run to run."""
    if isinstance(answer, list):
        return [text(each) for each in answer]
    fields = answer if isinstance(answer, dict) else answer.to_dict()
    assert "error" not in fields
    assert "np." not in repr(fields)
    return json.dumps({key: value for key, value in fields.items() if key not in ("seconds", "job")})


def assert_alike(make):
    assert text(make(narrow)) == text(make(lambda same: same))


def stored(problem, **keywords):
    result = solve(problem, store="jobs", **keywords)
    job = Job(result.job, "jobs")
    json.dumps(job.status())
    if result.certificate is not None:
        assert verify(job).lower_bound == verify(result).lower_bound
    return [result, job.result()]


@pytest.mark.parametrize("name", PROBLEMS)
def test_problems(town, name):
    assert_alike(lambda n: stored(PROBLEMS[name](n)))


@pytest.mark.parametrize("keywords", KEYWORDS, ids=" ".join)
def test_settings_and_questions(town, keywords):
    assert_alike(lambda n: stored(diamond(on_time=0.8), **n(keywords)))


@pytest.mark.parametrize("name", CALLS)
def test_other_functions(town, name):
    assert_alike(CALLS[name])
