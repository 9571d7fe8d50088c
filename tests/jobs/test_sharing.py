"""What a job asks of a cluster, and how several share one."""

import os
from functools import partial

import numpy as np
import pytest
from distributed import get_task_stream
from distributed.utils import key_split

from pierra_dist import (
    PierraError,
    __version__,
    grid_problem,
    solve,
    submit,
    verify,
)
from tests.jobs.processes import Cluster, Watcher, endless, kill, problem
from tests.waiting import PATIENCE, until


def test_a_large_job_gets_every_worker_and_gives_one_back(cluster, store):
    kill(cluster.live_workers()[0])
    cluster.fill(1)
    large = Watcher(submit(client=cluster.client, store=store, **endless()))
    try:
        large.progress()
        cluster.fill(2)
        until(lambda: len(large.look().workers) == 2, "the new worker to be used")
        with get_task_stream(cluster.client) as stream:
            large.progress()
            problems = [grid_problem(5, seed, omega=3) for seed in range(2)]
            jobs = [submit(each, client=cluster.client, store=store) for each in problems]
            assert [Watcher(job).result().route for job in jobs] == [solve(each).route for each in problems]
        until(lambda: len(large.look().workers) == 2, "the worker to come back")
    finally:
        large.job.cancel()
    names = {key_split(task["key"]) for task in stream.data}
    assert {"project", "save_iterate", "job"} <= names
    assert all(name.replace("_", "").isalpha() for name in names)
    assert len({worker for job in jobs for worker in job.status().workers}) == 1


def test_jobs_spread_over_the_workers_and_start_by_priority_and_then_by_arrival(cluster, store):
    blockers = [submit(client=cluster.client, store=store, priority=9, **endless()) for _ in range(2)]
    until(lambda: all(job.status().state == "running" for job in blockers), "both workers to be taken")
    assert len({job.status().workers[0] for job in blockers}) == 2
    small = partial(submit, grid_problem(2), client=cluster.client, store=store)
    usual, unwanted, low, urgent = [small() for _ in range(8)], small(), small(priority=-1), small(priority=np.int64(5))
    unwanted.cancel()
    until(lambda: low.status().waiting_for == "a free thread, behind 9 jobs", "the cancelled job to leave the queue")
    until(lambda: urgent.status().waiting_for == "a free thread", "the head of the queue")
    with get_task_stream(cluster.client) as stream:
        blockers[0].cancel()
        low.result(timeout=PATIENCE)
        blockers[1].cancel()
    started = [task["key"][-1] for task in stream.data if task["key"][-1] in {job.id for job in (*usual, urgent)}]
    assert started == [job.id for job in (urgent, *usual)]
    assert low.status().waiting_for is None
    until(lambda: not list(store.glob(".queue*")), "the queue's file to go")


def test_jobs_that_fit_one_at_a_time_take_turns_and_one_that_never_fits_gets_cheaper_bounds(tmp_path, store):
    """Each worker has 3 MB for jobs. Dask is told not to mind that the process itself is larger than its limit."""
    careless = {f"DASK_DISTRIBUTED__WORKER__MEMORY__{step}": "False" for step in ("TARGET", "SPILL", "PAUSE")}
    one_sdp = {"screening": False, "branching": False, "block_rows": 220, "max_iterations": 3, "store": store}
    with Cluster(tmp_path, 2, environment=careless, memory="30MB") as cluster:
        first = submit(grid_problem(11), client=cluster.client, **one_sdp | {"max_iterations": None, "gap": 0})
        jobs = [submit(grid_problem(11, omega=omega), client=cluster.client, **one_sdp) for omega in (2, 3)]
        until(lambda: "MiB of memory" in jobs[0].status().waiting_for, "the reason")
        first.cancel()
        assert [job.result(timeout=PATIENCE).iterations for job in jobs] == [3, 3]
        until(lambda: not any(cluster.client.processing().values()), "the drivers to end")
        # The scheduler's log has the true order, where the workers' clocks are only estimated.
        log = cluster.client.run_on_scheduler(lambda dask_scheduler: [row[:3] for row in dask_scheduler.transition_log])
        rough = submit(grid_problem(12, omega=3), client=cluster.client, **one_sdp).result(timeout=PATIENCE)
        assert (rough.iterations, rough.bounds.sdp) == (0, None)
        assert verify(rough).lower_bound == pytest.approx(rough.bounds.frank_wolfe)
        refused = submit(grid_problem(12), client=cluster.client, relaxation="published", **one_sdp)
        with pytest.raises(PierraError, match=r"failed .*needs [\d.]+ GiB of memory, but the .*worker"):
            refused.result(timeout=PATIENCE)
    states = [state for key, _, state in log if key_split(key) == "job" and state in ("processing", "memory")]
    assert states[-5:] == ["memory", "processing", "memory", "processing", "memory"]
    assert all(len(job.status().workers) == 2 and job.status().memory > 3 * 10**6 for job in jobs)


def test_a_worker_with_another_version_is_refused(cluster, store):
    def pretend(version):
        import pierra_dist.version

        pierra_dist.version.__version__ = version

    odd_one = list(cluster.client.nthreads())[:1]
    cluster.client.run(pretend, "0.0.1", workers=odd_one)
    try:
        with pytest.raises(PierraError, match=rf"the worker {odd_one[0]} has pierra-dist 0\.0\.1"):
            submit(problem(), client=cluster.client, store=store)
        with pytest.raises(PierraError, match="install the same on both"):
            solve(problem(), client=cluster.client, block_rows=25)
    finally:
        cluster.client.run(pretend, __version__)
    assert not store.exists()


@pytest.mark.skipif(not os.path.exists("/proc/self/cwd"), reason="needs a path that differs between processes")
def test_a_store_that_the_workers_cannot_see_is_refused(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(PierraError, match="does not see the store"):
        submit(problem(), client=cluster.client, store="/proc/self/cwd/jobs")
    assert list((tmp_path / "jobs").iterdir()) == []
