"""What a job asks of a cluster, and how several share one."""

import os

import numpy as np
import pytest
from distributed import get_task_stream
from distributed.utils import key_split

from pierra_dist import Ellipsoid, InputError, PierraError, Problem, Routes, __version__, grid_problem, solve, submit
from pierra_dist.sets.routes.grid import grid_arcs
from tests.jobs.processes import Watcher, endless, kill, problem
from tests.waiting import until


def test_jobs_share_one_thread_and_a_worker_that_joins_gets_blocks(cluster, store):
    kill(cluster.live_workers()[0])
    cluster.fill(1)
    long = Watcher(submit(client=cluster.client, store=store, **endless()))
    try:
        problems = [grid_problem(5, seed, omega=3) for seed in range(2)]
        jobs = [submit(each, client=cluster.client, store=store) for each in problems]
        assert [Watcher(job).result().route for job in jobs] == [solve(each).route for each in problems]
        long.progress()

        before = set(cluster.client.nthreads())
        cluster.fill(2)
        (newcomer,) = set(cluster.client.nthreads()) - before
        until(lambda: "join" in str(cluster.client.has_what()[newcomer]), "blocks on the new worker")
        with get_task_stream(cluster.client) as stream:
            long.progress()
            long.progress()
    finally:
        long.job.cancel()
    names = {key_split(task["key"]) for task in stream.data}
    assert {"project", "save_iterate"} <= names
    assert all(name.replace("_", "").isalpha() for name in names)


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


def test_a_job_that_cannot_fit_is_refused(cluster, store):
    tails, heads = grid_arcs(60)
    random = np.random.default_rng(0)
    costs = Ellipsoid.from_factor(random.uniform(1, 2, len(tails)), np.ones((len(tails), 1)), np.full(len(tails), 1e3))
    large = Problem(Routes(tails, heads, 0, 3599), costs)
    with pytest.raises(InputError, match=r"GiB of memory, but the cluster's workers have 1\.60 GiB"):
        submit(large, client=cluster.client, store=store, screening=False, max_iterations=1)
    assert list(store.iterdir()) == []
