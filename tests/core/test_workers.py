"""The same mathematics on two worker processes."""

import os
from collections import defaultdict

import numpy as np
import psutil
import pytest
import zarr
from distributed import get_task_stream

from benchmarks.small_graphs import draw
from pierra_dist import api, grid_problem, solve, verify
from pierra_dist.cluster import choice
from pierra_dist.model.settings import Settings
from pierra_dist.questions.question import Question
from pierra_dist.sdp import splitting
from pierra_dist.search import spread


def workers_by_task(stream):
    workers = defaultdict(set)
    for task in stream.data:
        workers[task["key"][0].rpartition("-")[0]].add(task["worker"])
    return workers


@pytest.mark.parametrize("thin_tasks", [(), ("residual", "rotate", "cone")])
def test_blocks_run_on_both_workers_and_give_the_answer_of_one_process(client, monkeypatch, thin_tasks):
    if thin_tasks:
        monkeypatch.setattr(splitting, "SPLIT_ORDER", 0)
    problem = grid_problem(6, 1, 3)
    with get_task_stream(client) as stream:
        result = solve(problem, client=client, block_rows=30, screening=False, max_iterations=20)
    workers = workers_by_task(stream)
    for name in ("project", "multiply", "widen", "certify_cholesky", "write_block", *thin_tasks):
        assert len(workers[name]) == 2, name
    alone = solve(problem, screening=False, max_iterations=20)
    assert result.route == alone.route
    assert result.bounds.sdp == pytest.approx(alone.bounds.sdp, rel=1e-3)
    assert verify(result).lower_bound == result.lower_bound


def test_restarts_on_workers_reach_the_optimum(client):
    problem = grid_problem(6, 1, 3)
    result = solve(problem, client=client, block_rows=40)
    assert (result.status, result.cost) == ("optimal", solve(problem).cost)
    assert result.history[-1].arcs_left < result.history[0].arcs_left
    assert verify(result).lower_bound == result.lower_bound


def test_the_workers_write_the_iterate_to_zarr_a_chunk_a_block(client, tmp_path):
    settings = {"block_rows": 50, "screening": False, "max_iterations": 3}
    result = solve(grid_problem(6, 1, 3), client=client, store=tmp_path, **settings)
    groups = [zarr.open_group(path, mode="r") for path in (tmp_path / result.job / "blocks").iterdir()]
    matrices = [[group[name] for name in sorted(group.array_keys())] for group in groups]
    (blocks,) = [arrays for arrays in matrices if all(array.shape[1] == 118 for array in arrays)]
    assert [array.chunks for array in blocks] == [(50, 118), (50, 118), (18, 118)]
    iterate = np.vstack([array[:] for array in blocks])
    assert abs(iterate - iterate.T).max() < 1e-5 * abs(iterate).max()


def test_an_sdp_too_small_for_blocks_takes_its_steps_in_batches_on_one_worker(client, monkeypatch):
    problem = grid_problem(6, 1, 3)
    alone = solve(problem)
    monkeypatch.setattr(spread, "SMALL_ORDER", 0)
    with get_task_stream(client) as stream:
        result = solve(problem, client=client, checkpoint_every=0)
    workers = workers_by_task(stream)
    assert (len(workers["sdp_steps"]), len(workers["project"])) == (1, 0)
    assert (result.status, result.iterations, result.cost) == ("optimal", alone.iterations, alone.cost)
    assert verify(result).lower_bound == result.lower_bound


def test_subproblems_run_side_by_side(client):
    instance = draw("low rank, mixed signs", 2)  # hundreds of subproblems, several times what one task takes on
    with get_task_stream(client) as stream:
        result = solve(instance.problem(), client=client)
    assert len(workers_by_task(stream)["subproblems"]) == 2
    assert result.cost == pytest.approx(instance.optimum())


def test_a_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    listening = [link.laddr.ip for one in processes for link in one.net_connections() if link.status == "LISTEN"]
    assert set(listening) == {"127.0.0.1"}


def test_with_no_option_workers_start_for_a_large_sdp_alone(monkeypatch):
    for name, value in (("CLUSTER_ORDER", 100), ("BLOCKED_ORDER", 0), ("_LEAST_ROWS_EACH", 50)):
        monkeypatch.setattr(choice, name, value)
    monkeypatch.setattr(choice, "usable_cores", lambda: 8)
    settings = Settings(screening=False, block_rows=60, max_iterations=10)
    with choice.ClusterChoice() as cluster:
        api.run(grid_problem(5, 1, 3), settings, Question(), cluster=cluster)
        assert not cluster.connected
        result = api.run(grid_problem(6, 1, 3), settings, Question(), cluster=cluster)
        workers = cluster.client.run(os.getpid).values()
    assert len(workers) == 2
    assert not any(map(psutil.pid_exists, workers))
    assert verify(result).lower_bound == result.lower_bound
