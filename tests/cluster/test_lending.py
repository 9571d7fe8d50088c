"""Subproblems of one tree on different workers."""

import os
import signal

import pytest
from distributed import Client, get_task_stream

from pierra_dist import Job, grid_problem, verify
from pierra_dist.cluster.local import local_cluster
from tests.cluster.test_workers import workers_by_task
from tests.known.small_graphs import draw
from tests.known.without_search import solve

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
