"""Memory in the scheduler and the workers over one long job: python -m benchmarks.job_memory."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from itertools import groupby

import dask
import psutil
from distributed import Client

from benchmarks.common import print_table
from pierra_dist import Job, grid_problem, submit
from pierra_dist.cluster.local import local_cluster

_PARTS = 10


def megabytes() -> int:
    return psutil.Process().memory_info().rss // 10**6


def samples(job: Job, client: Client) -> Iterator[list[int]]:
    while (status := job.status()).state in ("queued", "running"):
        workers = [used for _, used in sorted(client.run(megabytes).items())]
        yield [status.iterations, len(client.cluster.scheduler.tasks), megabytes(), *workers]
        time.sleep(0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=5000)
    parser.add_argument("--grid", type=int, default=6)
    parser.add_argument("--checkpoint-every", type=float, default=60, help="seconds")
    parser.add_argument("--task-stream", type=int, default=1000, help="tasks that Dask remembers; its default: 100000")
    options = parser.parse_args()
    # Dask's own record of past tasks is bounded, but so long that its filling would hide a leak of ours.
    dask.config.set({"distributed.scheduler.dashboard.tasks.task-stream-length": options.task_stream})
    # So much risk that the gap stays open, and one SDP that keeps its size.
    problem = grid_problem(options.grid, seed=1, omega=30)
    settings = {"max_iterations": options.steps, "checkpoint_every": options.checkpoint_every}
    settings["block_rows"] = len(problem.uncertainty.mean) // 2 + 1
    with tempfile.TemporaryDirectory() as store, local_cluster(2, 4 * 2**30) as cluster, Client(cluster) as client:
        job = submit(problem, client=client, store=store, screening=False, branching=False, gap=0, **settings)
        parts = groupby(samples(job, client), lambda sample: max(sample[0] - 1, 0) * _PARTS // options.steps)
        print_table(
            ["Up to step", "Most tasks in the scheduler", "Peak MB: scheduler and client", "Worker 1", "Worker 2"],
            (map(max, zip(*part, strict=True)) for _, part in parts),
        )
        result = job.result()
    print(f"{result.iterations:,} steps in {result.subproblems} subproblems: {result.status}")


if __name__ == "__main__":
    main()
