"""Subproblems of one tree on different workers."""

import os
import signal
import threading
import time
from collections import Counter

import numpy as np
import pytest
from distributed import Client, get_task_stream

from pierra_dist import Ellipsoid, Job, Knapsack, Problem, grid_problem, verify
from pierra_dist.cluster.local import local_cluster
from pierra_dist.model.settings import Settings
from pierra_dist.parallel.crew import Abandoned, Threads
from pierra_dist.parallel.placement import Placement
from pierra_dist.search import engine, lending
from pierra_dist.search.runtime import Runtime
from tests.cluster.test_workers import workers_by_task
from tests.known.small_graphs import draw
from tests.known.without_search import solve
from tests.waiting import until

HEDGED = draw("low rank, mixed signs", 2)
"""It takes hundreds of subproblems, which is several times what one task takes on."""


def test_small_subproblems_run_side_by_side(client):
    with get_task_stream(client) as stream:
        result = solve(HEDGED.problem(), client=client)
    assert len(workers_by_task(stream)["subproblems"]) == 2
    assert (result.status, result.cost) == ("optimal", pytest.approx(HEDGED.optimum()))
    assert verify(result).lower_bound == result.lower_bound


def test_large_subproblems_keep_the_iteration_limit_and_store_their_proofs(client, tmp_path):
    problem = grid_problem(15, 1, 10)
    root = solve(problem, callback=lambda progress: progress.subproblems > 1)
    limit = root.iterations + 45
    with get_task_stream(client) as stream:
        result = solve(problem, client=client, max_iterations=limit, store=tmp_path)
    assert len(workers_by_task(stream)["subproblems"]) == 2
    assert (result.status, result.iterations) == ("iteration_limit", limit)
    assert all(len(node["items"]) >= 800 for node in result.certificate["tree"][:3])
    assert verify(Job(result.job, tmp_path).result()).lower_bound == result.lower_bound


def test_a_run_that_is_stopped_while_subproblems_are_lent_is_resumed(client, tmp_path):
    stopped = solve(HEDGED.problem(), client=client, store=tmp_path, callback=lambda now: now.subproblems > 30)
    assert stopped.status == "cancelled"
    assert verify(stopped).lower_bound <= HEDGED.optimum()
    result = Job(stopped.job, tmp_path).resume().result()
    assert (result.status, result.cost) == ("optimal", pytest.approx(HEDGED.optimum()))
    assert verify(result).lower_bound == result.lower_bound


def test_a_callback_that_raises_leaves_no_task_behind(client):
    def fail(progress):
        if progress.subproblems > 30:
            raise KeyError

    with pytest.raises(KeyError) as held:
        solve(HEDGED.problem(), client=client, callback=fail)
    until(
        lambda: not any(thread.name.startswith("pierra-lender") for thread in threading.enumerate()), "the threads end"
    )
    assert held.traceback


def test_killed_workers_lose_no_subproblem(caplog):
    def kill_both(progress):
        if progress.subproblems > 30 and len(processes) == 2:
            for process in (processes.pop(), processes.pop()):
                os.kill(process, signal.SIGKILL)

    with local_cluster(2, 2**31) as cluster, Client(cluster, set_as_default=False) as client:
        processes = list(client.run(os.getpid).values())
        result = solve(HEDGED.problem(), client=client, callback=kill_both)
    assert "its subproblems go to the others" in caplog.text
    assert (result.status, result.cost) == ("optimal", pytest.approx(HEDGED.optimum()))
    assert verify(result).lower_bound == result.lower_bound


def test_a_worker_does_not_take_its_part_of_the_covariance_for_a_diagonal_one(client):
    """The only thing that has a loading is too heavy, so no subproblem holds it."""
    random = np.random.default_rng(0)
    weights = np.append(random.integers(40, 100, 10), 10**4)
    gains = Ellipsoid.from_factor(weights + 10.0, np.eye(11, 1, -10), random.uniform(1, 9, 11), omega=1)
    with get_task_stream(client) as stream:
        result = solve(Problem(Knapsack(weights, weights[:10].sum() // 2), gains), client=client)
    assert workers_by_task(stream)["subproblems"]
    assert verify(result).lower_bound == result.lower_bound


def test_a_subproblem_that_the_workers_hand_back_untouched_is_not_lent_for_ever(client, monkeypatch):
    """A worker that lacks the compiled searches may need room for an SDP where the caller expected to need none."""
    monkeypatch.setattr(lending, "memory_for", lambda part, context: 0)
    monkeypatch.setattr(lending, "_LITTLE_MEMORY", 0)
    monkeypatch.setattr(lending, "_FIRST_BRANCHES", 0)
    seen = Counter()

    def is_stuck(now):
        seen[now.subproblems, now.iterations] += 1
        return seen[now.subproblems, now.iterations] > 50

    with get_task_stream(client) as stream:
        result = solve(grid_problem(6, 1, 20), client=client, callback=is_stuck)
    assert workers_by_task(stream)["subproblems"]
    assert result.status == "optimal"
    assert verify(result).lower_bound == result.lower_bound


def test_a_stop_that_many_workers_do_not_answer_still_gives_the_result():
    tasks = []

    class Silent(Threads):
        def divided(self):
            return [Silent() for _ in range(self.size)]

        def run(self, name, work, stopped=bool, grace=0.0):
            tasks.append(name)
            while not stopped():
                time.sleep(0.01)
            raise Abandoned

    class SilentWorkers(Placement):
        has_workers = True

        def members_for_subproblems(self, most, each):
            return 6 if most >= 4 * 6 else 0

        def crew_for_subproblems(self, size, each, stopped):
            return Silent(size)

    runtime = Runtime(Settings(compiled_search=False), SilentWorkers(), callback=lambda _: bool(tasks))
    result = engine.run(HEDGED.problem(), runtime)
    assert (result.status, len(tasks)) == ("cancelled", 6)
    assert verify(result).lower_bound <= HEDGED.optimum()
