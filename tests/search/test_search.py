"""The search's side of the interface with the bounding methods, its memory checks, and its checkpoints."""

import subprocess
import sys
from dataclasses import dataclass
from itertools import combinations
from unittest import mock

import numpy as np
import pytest

from pierra_dist import (
    Ellipsoid,
    InputError,
    Job,
    KMedian,
    Oracle,
    Problem,
    Selection,
    SpanningTree,
    grid_problem,
    verify,
)
from pierra_dist.bounds.method import Method, State, Verdict
from pierra_dist.model.proof import Step
from pierra_dist.model.settings import Settings
from pierra_dist.parallel.placement import Placement
from pierra_dist.search import engine
from pierra_dist.search import schedule as methods
from pierra_dist.search.runtime import Runtime
from tests.known.without_search import solve

GRID = grid_problem(6, 1, 3)


def correlated(feasible, seed=0):
    random, count = np.random.default_rng(seed), feasible.cost_count
    factor = random.normal(size=(count, 6))
    return Problem(feasible, Ellipsoid.from_factor(random.uniform(1, 2, count), factor, np.ones(count), 2))


def tree_problem():
    return correlated(SpanningTree(combinations(range(6), 2)))


@dataclass
class Calls(State):
    count: int = 0

    def document(self):
        return {"count": self.count}


class Hearsay(Method):
    """On its third call it closes half of the gap, on nobody's proof."""

    name = "hearsay"

    def applies(self, part, context):
        return context.settings.proof == "any" and not part.path

    def improve(self, part, context):
        calls = part.states.setdefault(self.name, Calls())
        calls.count += 1
        part.iterations += 1
        if calls.count < 3:
            return Verdict.CONTINUE
        part.accept(Step.trusted((part.bound + context.best.cost) / 2, "a rumour"), context)
        return Verdict.SPLIT

    def read_state(self, document):
        return Calls(document["count"])


@pytest.fixture
def hearsay():
    """Only Frank-Wolfe and `Hearsay` are on the list. Afterwards the others come back in their order."""
    with mock.patch.object(
        methods,
        "ROWS",
        [*(row for row in methods.ROWS if row.quick), methods.Row("hearsay", Hearsay(), lambda *_: True)],
    ):
        yield


def test_a_new_method_needs_only_its_line_in_the_list_and_is_resumed_from_its_state(hearsay, tmp_path):
    stopped = solve(GRID, proof="any", branching=False, max_iterations=2, store=tmp_path)
    assert (stopped.status, stopped.proof) == ("iteration_limit", "checked")
    result = Job(stopped.job, tmp_path).resume().result()
    assert (result.status, result.iterations) == ("converged", 3)
    assert result.lower_bound == pytest.approx((stopped.lower_bound + stopped.cost) / 2)
    assert (result.proof, result.certificate) == ("a rumour", None)


def test_a_checked_proof_is_refused_where_there_can_be_none():
    problem = correlated(Oracle(3, lambda cost: [int(cost.argmin())]))
    with pytest.raises(InputError, match="rests on the word of 'oracle'"):
        solve(problem, proof="checked")


def memory_needed(problem, **options):
    settings = Settings(**options)
    state = engine.prepare(problem, Runtime(settings))
    assert not settings.closes(state["cost"], state["lower_bound"])
    return engine.memory_needed(problem, Runtime(settings), state)


def test_a_job_needs_memory_only_for_an_sdp_that_will_run():
    clustering = correlated(KMedian(16, 3))
    independent = Problem(clustering.feasible, Ellipsoid(clustering.uncertainty.mean, np.ones(120), 5))
    assert memory_needed(tree_problem()) == memory_needed(independent) == memory_needed(clustering) == 0
    assert memory_needed(GRID, screening=False, max_iterations=0) == 0
    assert memory_needed(GRID, screening=False) > 4 * 118**2


def test_a_branch_whose_sdp_does_not_fit_is_split_instead(monkeypatch):
    def only_the_first_fits(workers, *request):
        requests.append(request)
        if len(requests) > 1:
            raise InputError("there is no room")

    requests, problem = [], grid_problem(4, 2, 100)
    monkeypatch.setattr(Placement, "require_memory", only_the_first_fits)
    result = engine.run(problem, Runtime(Settings(block_rows=100, screening=False)))
    assert len(requests) > 1
    assert result.status == "optimal"
    assert verify(result).lower_bound == result.lower_bound


@pytest.mark.parametrize("gap", ["gap", "absolute_gap"])
def test_a_converged_job_goes_on_under_a_smaller_gap(gap, tmp_path):
    problem, loose = correlated(Selection(10, 4)), {"gap": 0} | {gap: 0.01 if gap == "gap" else 0.1}
    first = solve(problem, branching=False, screening=False, store=tmp_path, **loose)
    job = Job(first.job, tmp_path)
    assert first.status == "converged"
    assert job.resume().result().iterations == first.iterations
    result = job.resume(**{gap: loose[gap] / 10}).result()
    assert result.iterations > first.iterations
    assert verify(result).lower_bound > first.lower_bound


def test_a_set_without_an_sdp_goes_on_under_a_smaller_gap(tmp_path):
    first = solve(tree_problem(), gap=0.5, store=tmp_path)
    result = Job(first.job, tmp_path).resume(gap=1e-6).result()
    assert (first.subproblems, result.status) == (1, "optimal")
    assert verify(result).lower_bound == pytest.approx(solve(tree_problem(), gap=1e-6).cost, rel=2e-6)


def test_a_default_run_loads_none_of_the_papers_methods():
    script = "import sys, pierra_dist as p; p.solve(p.grid_problem(4, 1, 3), screening=False); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert [name for name in loaded if name.startswith("pierra_dist.papers.")] == ["pierra_dist.papers.settings"]
