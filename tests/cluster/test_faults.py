"""Workers that are frozen or paused, schedulers that are lost, and clusters that adapt: all as real processes."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask
import pytest
from distributed import Client

from pierra_dist import PierraError, as_completed, grid_problem, solve, solve_pairs, submit
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.cluster.local import local_cluster
from tests.cluster.soak import soak
from tests.jobs.processes import (
    IN_BLOCKS,
    PIERRA,
    Cluster,
    Watcher,
    assert_optimal,
    endless,
    frozen,
    kill,
    problem,
)
from tests.waiting import PATIENCE, until


@pytest.fixture(scope="module")
def lasting_cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster"), 2, environment={"DASK_PIERRA__PATIENCE": "6s"}) as started:
        yield started


@pytest.fixture
def cluster(lasting_cluster):
    lasting_cluster.fill(2)
    return lasting_cluster


def workers_for_a_run(cluster):
    return ClusterChoice(client=cluster.client).crew_size(4000)


def test_a_frozen_worker_holds_up_no_job_no_solve_and_no_trips(cluster, tmp_path):
    watcher = Watcher(submit(client=cluster.client, store=tmp_path / "first", **endless()))
    watcher.progress()
    (driver, *_), store = watcher.status.workers, tmp_path / "second"
    with frozen(cluster.process_of(driver)), ThreadPoolExecutor() as pool:
        direct = pool.submit(solve, problem(), client=cluster.client, block_rows=25)
        trips = pool.submit(list, solve_pairs(problem(), zones=[0, 5, 15], client=cluster.client))
        job = submit(problem(), client=cluster.client, store=store, **IN_BLOCKS, max_iterations=10)
        until(lambda: watcher.look().workers not in ([], [driver]) and driver not in watcher.status.workers, "a move")
        watcher.progress()
        watcher.job.cancel()
        assert job.result(timeout=PATIENCE).iterations == 10
        assert_optimal(job.resume(client=cluster.client).result(timeout=PATIENCE))
        assert_optimal(direct.result(PATIENCE))
        assert [answer.result.status for answer in trips.result(PATIENCE)] == ["optimal"] * 6
    until(lambda: workers_for_a_run(cluster) == 2, "the worker to be used again")
    assert watcher.look().state == "cancelled", "the old driver has woken up, and writes nothing"


def test_a_paused_worker_holds_up_no_run(cluster, tmp_path):
    def pause_above(share, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = share

    def pause_one(progress):
        if progress.iterations and not paused:
            paused.append(next(iter(cluster.client.nthreads())))
            cluster.client.run(pause_above, 1e-9, workers=paused)
            until(lambda: cluster.client.scheduler_info(-1)["workers"][paused[0]]["status"] == "paused", "a pause")

    paused = []
    until(lambda: workers_for_a_run(cluster) == 2, "both workers")
    try:
        assert_optimal(solve(problem(), client=cluster.client, block_rows=25, callback=pause_one))
        cluster.client.run(pause_above, 1e-9)
        until(lambda: not workers_for_a_run(cluster), "both workers to pause")
        watcher = Watcher(submit(problem(), client=cluster.client, store=tmp_path))
        until(lambda: "is paused for lack of memory" in watcher.look().waiting_for, "the reason")
    finally:
        cluster.client.run(pause_above, 0.8)
    assert_optimal(watcher.result())


def test_a_frozen_scheduler_is_an_error_and_no_hang(cluster, tmp_path):
    submit(grid_problem(2), client=cluster.client, store=tmp_path).result(timeout=PATIENCE)
    with frozen(cluster.scheduler), dask.config.set({"pierra.patience": "1s"}):
        with pytest.raises(PierraError, match=r"is stored, but the cluster did not take it .*not answered for 1 s"):
            submit(problem(), client=cluster.client, store=tmp_path)
        with pytest.raises(PierraError, match="not answered"):
            solve(problem(), client=cluster.client, block_rows=25)


def test_a_worker_that_cannot_read_the_store_passes_its_jobs_on(cluster, tmp_path):
    def blind(is_blind):
        from pierra_dist.store.base.places import Folder

        Folder.seeing = getattr(Folder, "seeing", Folder.read)
        Folder.read = (lambda _: None) if is_blind else Folder.seeing

    small = partial(submit, grid_problem(2), client=cluster.client, store=tmp_path)
    small().result(timeout=PATIENCE)
    first, second = cluster.client.nthreads()
    cluster.client.run(blind, True, workers=[first])
    try:
        assert {job.status().workers[0] for job in as_completed([small() for _ in range(4)], PATIENCE)} == {second}
    finally:
        cluster.client.run(blind, False)


def test_a_job_whose_workers_keep_dying_says_so(cluster, tmp_path):
    def allow(failures, dask_scheduler):
        dask_scheduler.allowed_failures = failures

    cluster.client.run_on_scheduler(allow, 0)
    try:
        job = submit(client=cluster.client, store=tmp_path, **endless() | {"checkpoint_every": 600})
        kill(cluster.process_of(until(lambda: job.status().workers, "a driver")[0]))
        with pytest.raises(PierraError, match=r"failed \(1 worker died while running it.*perhaps for lack of memory"):
            job.result(timeout=PATIENCE)
    finally:
        cluster.client.run_on_scheduler(allow, 3)
    assert job.status().state == "failed"


def test_a_lost_scheduler_is_one_message_and_its_clients_find_the_next_one(cluster, tmp_path):
    submit(grid_problem(2), client=cluster.client, store=tmp_path).result(timeout=PATIENCE)
    command = [*PIERRA, "solve", "--grid", "7", "--omega", "30", "--block-rows", "90", "--no-screening", "--gap", "0"]
    environment = os.environ | {"DASK_PIERRA__PATIENCE": "6s"}
    options = {"stderr": subprocess.PIPE, "text": True, "env": environment}
    with subprocess.Popen([*command, "--scheduler", cluster.address], **options) as solving:
        until(lambda: "join" in str(cluster.client.has_what()), "a crew")
        kill(cluster.scheduler)
        complaint = solving.communicate(timeout=PATIENCE)[1]
    assert solving.returncode == 1
    assert complaint.splitlines()[-1].startswith("pierra: the c")
    assert "Traceback" not in complaint
    assert "distributed" not in complaint

    cluster.restart_scheduler()
    cluster.fill(1)
    assert_optimal(submit(problem(), client=cluster.client, store=tmp_path).result(timeout=PATIENCE))
    until(lambda: workers_for_a_run(cluster) == 1, "the client to see the new worker")


def test_an_adaptive_cluster_grows_with_the_queue_keeps_its_crews_and_shrinks(tmp_path):
    with local_cluster(0, 2**30) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=2, interval="100ms", wait_count=3)
        watcher = Watcher(submit(client=client, store=tmp_path, **endless()))
        until(lambda: len(watcher.look().workers) == 2, "two workers")
        crew = set(watcher.status.workers)
        watcher.progress()
        watcher.progress()
        assert set(client.nthreads()) == crew
        watcher.job.cancel()
        until(lambda: not client.nthreads(), "the workers to be retired")
        assert_optimal(solve(problem(), client=client, block_rows=50))


def test_every_job_of_a_small_soak_ends_with_its_optimum_once(tmp_path):
    assert soak(tmp_path, seed=0, jobs=12, rounds=1)["jobs"] == 12
