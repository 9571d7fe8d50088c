"""The same mathematics on two worker processes."""

import gc
import os
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import psutil
import pytest
import zarr
from distributed import Client, LocalCluster, get_task_stream
from distributed.comm import inproc
from threadpoolctl import threadpool_limits

from pierra_dist import Ellipsoid, Problem, grid_problem, verify
from pierra_dist.cluster import seats
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.parallel import panels
from pierra_dist.parallel.crew import Abandoned, Member, WorkLost
from pierra_dist.store.base import shelves
from tests.known.without_search import solve
from tests.waiting import until


def workers_by_task(stream):
    workers = defaultdict(set)
    for task in stream.data:
        workers[task["key"][0].rpartition("-")[0]].add(task["worker"])
    return workers


def test_each_worker_gets_one_task_for_ten_steps_and_the_answer_is_that_of_one_process(client):
    problem = grid_problem(6, 1, 3)
    with get_task_stream(client) as stream:
        result = solve(problem, client=client, block_rows=30, screening=False, max_iterations=20)
    workers = workers_by_task(stream)
    for name in ("load_cost", "start", "project", "certify", "save_dual"):
        assert len(workers[name]) == 2, name
    assert set(Counter(task["worker"] for task in stream.data if "project" in task["key"][0]).values()) == {2}
    alone = solve(problem, screening=False, max_iterations=20)
    assert result.route == alone.route
    assert result.bounds.sdp == pytest.approx(alone.bounds.sdp, rel=1e-3)
    assert verify(result).lower_bound == result.lower_bound


def test_threads_and_workers_take_the_very_same_steps(client):
    routes, random = grid_problem(7).feasible, np.random.default_rng(0)
    costs = Ellipsoid.from_factor(random.uniform(1, 9, 168), random.normal(size=(168, 40)), np.ones(168), omega=2)
    solved = partial(solve, Problem(routes, costs), block_rows=40, max_iterations=20)
    with threadpool_limits(2):
        on_threads = solved()
    assert solved(client=client).bounds.sdp == on_threads.bounds.sdp is not None


@pytest.mark.parametrize("protocol", ["inproc", "tcp"])
def test_workers_may_have_several_threads_and_share_a_process(protocol, monkeypatch):
    monkeypatch.setattr(inproc.global_manager, "_ip", "127.0.0.1")  # Or else Dask looks for an outward address.
    options = {"processes": False, "protocol": protocol, "dashboard_address": "127.0.0.1:0"}
    options["host"] = "127.0.0.1" if protocol == "tcp" else None
    problem = grid_problem(6, 1, 3)
    with LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster, Client(cluster) as client:
        assert ClusterChoice(client=client).crew_size(10_000) == 4
        result = solve(problem, client=client, block_rows=25, max_iterations=10)
    assert result.bounds.sdp == pytest.approx(solve(problem, block_rows=25, max_iterations=10).bounds.sdp, rel=1e-3)


def test_two_runs_on_the_same_workers_do_not_wait_for_each_other(client):
    problems = [grid_problem(5, seed, 3) for seed in (1, 2, 3)]
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(partial(solve, client=client, block_rows=30), problems))
    assert [result.cost for result in results] == [solve(problem).cost for problem in problems]


def test_the_workers_keep_nothing_after_a_run(client):
    solve(grid_problem(5, 1, 3), client=client, block_rows=30, max_iterations=10)
    gc.collect()
    until(lambda: not any(client.run(lambda: len(seats._seats)).values()), "the seats to be freed")


def test_panels_pass_through_the_client_where_the_workers_cannot_see_its_files(client, monkeypatch):
    def hide(hidden):
        from pierra_dist.store.base.places import Folder

        Folder.seeing = getattr(Folder, "seeing", Folder.read)
        Folder.read = (lambda _: None) if hidden else Folder.seeing

    problem, written = grid_problem(6, 1, 3), []
    monkeypatch.setattr(panels, "_BYTES_AT_ONCE", 5000)
    put = shelves._Shelf.put
    monkeypatch.setattr(shelves._Shelf, "put", lambda *arguments: written.append(1) or put(*arguments))
    client.run(hide, True)
    try:
        result = solve(problem, client=client, block_rows=40, checkpoint_every=0)
    finally:
        client.run(hide, False)
    assert written
    assert (result.status, result.cost) == ("optimal", solve(problem).cost)
    assert verify(result).lower_bound == result.lower_bound


def test_an_error_on_one_worker_reaches_the_caller_and_ends_the_wait_of_the_other(client):
    crew = ClusterChoice(client=client).crew(10, block_rows=1)
    with pytest.raises(TypeError):
        crew.run_each("wait", [partial(Member.receive, rank=1, tag="never"), int])
    assert crew.run("add", partial(Member.decide, shares=[21], conclude=int)) == [42, 42]


def test_a_stop_does_not_wait_for_a_frozen_worker(client):
    crew, began = ClusterChoice(client=client).crew(10, block_rows=1), time.monotonic()
    add = partial(Member.decide, shares=[1], conclude=int)
    crew.run("add", add)
    frozen = psutil.Process(next(iter(client.run(os.getpid).values())))
    frozen.suspend()
    try:
        with pytest.raises(Abandoned):
            crew.run("add", add, lambda: time.monotonic() > began)
    finally:
        frozen.resume()
    with pytest.raises(WorkLost):
        crew.run("add", add)


def test_restarts_on_workers_reach_the_optimum(client):
    problem = grid_problem(6, 1, 3)
    result = solve(problem, client=client, block_rows=40)
    assert (result.status, result.cost) == ("optimal", solve(problem).cost)
    assert result.history[-1].arcs_left < result.history[0].arcs_left
    assert verify(result).lower_bound == result.lower_bound


def test_the_workers_write_half_of_the_iterate_to_zarr_a_chunk_a_panel(client, tmp_path):
    settings = {"block_rows": 50, "screening": False, "max_iterations": 3}
    result = solve(grid_problem(6, 1, 3), client=client, store=tmp_path, **settings)
    iterate = zarr.open_group(max((tmp_path / result.job / "blocks").iterdir()), mode="r")
    assert [iterate[name].chunks for name in sorted(iterate.array_keys())] == [(50, 50), (50, 100), (18, 118)]
    corner = iterate["0"][:]
    assert corner.any()
    assert np.array_equal(corner, corner.T)


def test_an_sdp_too_small_to_gain_from_workers_stays_in_this_process(client):
    with get_task_stream(client) as stream:
        result = solve(grid_problem(6, 1, 3), client=client, screening=False, branching=False, max_iterations=20)
    assert (result.iterations, stream.data) == (20, [])


def test_a_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    listening = [link.laddr.ip for one in processes for link in one.net_connections() if link.status == "LISTEN"]
    assert set(listening) == {"127.0.0.1"}


def test_with_no_option_a_large_sdp_runs_on_threads():
    with ClusterChoice() as cluster, threadpool_limits(2):
        crews = [cluster.crew(order) for order in (500, 10_000)]
    assert [(crew.size, crew.remote) for crew in crews] == [(1, False), (2, False)]
