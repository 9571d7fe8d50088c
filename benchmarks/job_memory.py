"""Memory in the scheduler and the workers over one long job: python -m benchmarks.job_memory."""

import argparse
import tempfile
import time
from collections import defaultdict

import psutil
from distributed import Client

from benchmarks.common import print_table
from pierra_dist import grid_problem, submit
from pierra_dist.cluster.local import local_cluster

_PARTS = 10


def megabytes() -> float:
    return psutil.Process().memory_info().rss / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=5000)
    parser.add_argument("--grid", type=int, default=7)
    parser.add_argument("--checkpoint-every", type=float, default=10, help="seconds; each checkpoint cuts the graph")
    options = parser.parse_args()
    # So much risk, and no screening, that the SDP keeps its size and the gap stays open.
    problem = grid_problem(options.grid, omega=30)
    settings = {"screening": False, "max_iterations": options.steps, "checkpoint_every": options.checkpoint_every}
    settings["block_rows"] = len(problem.uncertainty.mean) // 2 + 1
    samples = defaultdict(list)
    with tempfile.TemporaryDirectory() as store, local_cluster(2, 4 * 2**30) as cluster, Client(cluster) as client:
        job = submit(problem, client=client, store=store, **settings)
        while (status := job.status()).state in ("queued", "running"):
            workers = [used for _, used in sorted(client.run(megabytes).items())]
            part = min(status.iterations * _PARTS // options.steps + 1, _PARTS)
            samples[part].append((len(cluster.scheduler.tasks), megabytes(), *workers))
            time.sleep(0.5)
        result = job.result()
    print(f"{result.iterations:,} steps in {result.subproblems} subproblems. The peaks in each tenth of them:\n")
    print_table(
        ["Up to step", "Tasks in the scheduler", "Scheduler and client (MB)", "Worker 1 (MB)", "Worker 2 (MB)"],
        ([part * options.steps // _PARTS, *map(max, zip(*rows, strict=True))] for part, rows in samples.items()),
    )


if __name__ == "__main__":
    main()
