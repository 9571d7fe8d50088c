"""A job reaches the same optimum whichever of its processes is killed."""

import os
import subprocess
import sys
import time

import dask
import pytest
from distributed import Event

from pierra_dist import Job, submit
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.leases import Turn
from tests.jobs.processes import (
    GRID,
    IN_BLOCKS,
    IN_BLOCKS_FLAGS,
    PIERRA,
    Cluster,
    Watcher,
    assert_optimal,
    kill,
    problem,
)
from tests.waiting import until


def record(job):
    return StoredJob.open(job.id, job.store).record()


def drivers_worker(cluster, job):
    (worker,) = (worker for worker in cluster.workers if worker.pid == record(job).pid)
    return worker


def under_way(cluster, store):
    watcher = Watcher(submit(problem(), client=cluster.client, store=store, **IN_BLOCKS))
    watcher.progress()
    return watcher


def test_a_worker_that_holds_blocks_is_killed(cluster, store):
    watcher = under_way(cluster, store)
    turn, driver = record(watcher.job).turn, drivers_worker(cluster, watcher.job)
    (other,) = set(cluster.live_workers()) - {driver}
    (address,) = (address for address, pid in cluster.client.run(os.getpid).items() if pid == other.pid)
    until(lambda: "join" in str(cluster.client.has_what()[address]), "blocks on the other worker")
    kill(other)
    watcher.progress()
    assert_optimal(watcher.result())
    assert record(watcher.job).turn == turn


def test_the_drivers_worker_is_killed_more_often_than_dask_allows(cluster, store):
    def allow(failures, dask_scheduler):
        dask_scheduler.allowed_failures = failures

    cluster.fill(3)
    cluster.client.run_on_scheduler(allow, 1)
    try:
        watcher = under_way(cluster, store)
        kill(first := drivers_worker(cluster, watcher.job))
        until(lambda: record(watcher.job).pid != first.pid, "a new driver")
        watcher.progress()
        watcher.progress()
        kill(drivers_worker(cluster, watcher.job))
        assert_optimal(watcher.result())
    finally:
        cluster.client.run_on_scheduler(allow, dask.config.get("distributed.scheduler.allowed-failures"))


def test_every_worker_is_shut_down_and_a_new_one_goes_on(cluster, store):
    watcher = under_way(cluster, store)
    for worker in cluster.live_workers():
        worker.terminate()
    until(lambda: not cluster.live_workers(), "the workers to end")
    until(lambda: watcher.look().waiting_for == "a worker", "the reason")
    assert watcher.status.state == "interrupted"
    stored = StoredJob.open(watcher.job.id, store)
    Turn(stored, stored.record(), heartbeat=time.time() - 3600)
    with pytest.raises(TimeoutError):  # However long ago its driver died, a job that the queue holds is waited for.
        watcher.job.result(timeout=0.2)
    cluster.add_worker()
    assert_optimal(watcher.result())


def test_the_client_is_killed_while_its_job_waits_for_a_thread(cluster, store):
    script = f"""
import distributed, pierra_dist, time
client, problem = distributed.Client({cluster.address!r}), pierra_dist.grid_problem(4, 2, 10)
print(pierra_dist.submit(problem, client=client, store={str(store)!r}).id, flush=True)
time.sleep(600)"""
    gate = Event("gate", cluster.client)
    busy = [
        cluster.client.submit(lambda: Event("gate").wait(), pure=False, workers=[worker])
        for worker in cluster.client.nthreads()
    ]
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as client:
        job_id = client.stdout.readline().strip()
        kill(client)
    watcher = Watcher(Job(job_id, store))
    state = watcher.status.state
    gate.set()
    assert (state, cluster.client.gather(busy)) == ("queued", [True, True])
    assert_optimal(watcher.result())


def test_a_client_that_drives_is_killed_and_its_job_resumed(cluster, store, pierra):
    command = [*PIERRA, "solve", *GRID, *IN_BLOCKS_FLAGS, "--scheduler", cluster.address, "--store", store]
    with subprocess.Popen(command) as client:
        (stored,) = until(lambda: StoredJob.every(store), "the job")
        until(lambda: stored.record().checkpoint_iterations, "a checkpoint")
        kill(client)
    watcher = Watcher(Job(stored.id, store))
    assert watcher.status.state == "interrupted"
    assert "was interrupted: resume it" in pierra("result", stored.id, "--wait", status=1)
    pierra("resume", stored.id, "--workers", 0)
    assert_optimal(watcher.result())


def test_the_scheduler_is_killed_and_the_job_resumed_on_another_cluster(cluster, store, tmp_path, pierra):
    with Cluster(tmp_path, 1) as doomed:
        watcher = under_way(doomed, store)
        doomed.client.close()
        kill(doomed.scheduler)
        watcher.reach("interrupted")
        steps = watcher.status.checkpoint_iterations
    assert pierra("resume", watcher.job.id, "--scheduler", cluster.address) == f"{watcher.job.id}\n"
    result = watcher.result()
    assert_optimal(result)
    counts = [moment.iterations for moment in result.history]
    assert counts == sorted(counts)
    assert counts.count(steps) >= 2, "the new driver reports first where the old one left off"


def test_a_queued_job_is_interrupted_when_its_scheduler_dies(store, tmp_path):
    with Cluster(tmp_path, 0) as empty:
        job, unwanted = (submit(problem(), client=empty.client, store=store, **IN_BLOCKS) for _ in range(2))
        until(lambda: job.status().waiting_for == "a worker", "the scheduler's heartbeat")
        stored = StoredJob.open(job.id, store)
        Turn(stored, stored.record(), heartbeat=time.time() - 3600)
        assert job.status().state == "queued"
        unwanted.cancel()
        assert unwanted.result().status == "cancelled"
    until(lambda: job.status().state == "interrupted", "the loss to show")
    assert_optimal(job.resume().result())
