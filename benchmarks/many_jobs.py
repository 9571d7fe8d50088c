"""Many jobs on two workers: python -m benchmarks.many_jobs sweep | thousand | memory | priority | soak."""

import argparse
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from distributed import Client

from benchmarks.common import print_table, timed
from pierra_dist import Job, Problem, as_completed, grid_problem, list_jobs, solve, submit
from pierra_dist.cluster.local import local_cluster
from tests.cluster.soak import soak
from tests.jobs.processes import Cluster, endless
from tests.known.networks import street_grid
from tests.waiting import until

ONE_SDP = {"branching": False, "screening": False}


@contextmanager
def workers(count: int, memory: int = 2**31) -> Iterator[Client]:
    with local_cluster(count, memory) as cluster, Client(cluster) as client:
        yield client


def finish(jobs: list[Job]) -> None:
    for job in as_completed(jobs):
        if (status := job.status()).state != "done":
            raise SystemExit(f"job {job.id} is {status.state}: {status.error}")


def products(_: object = None) -> float:
    matrix = np.random.default_rng(0).random((700, 700), np.float32)
    return timed(lambda: [matrix @ matrix[:, :64] is None for _ in range(600)])[1]


def sweep(folder: Path, options: argparse.Namespace) -> None:
    """Small SDP jobs on one worker and on two, against a plain `client.map`, and against what two processes gain."""
    problems = [grid_problem(12 + number % 4, number, omega=3) for number in range(options.jobs or 24)]
    settings = ONE_SDP | {"max_iterations": 50}

    def as_jobs(client: Client, some: list) -> float:
        store = tempfile.mkdtemp(dir=folder)
        return timed(lambda: finish([submit(each, client=client, store=store, **settings) for each in some]))[1]

    def mapped(client: Client) -> float:
        return timed(lambda: client.gather(client.map(partial(solve, **settings), client.scatter(problems))))[1]

    with workers(2) as client:
        as_jobs(client, problems[:1] * 2)
        on_two, plain = as_jobs(client, problems), mapped(client)
        client.retire_workers(list(client.nthreads())[:1], close_workers=True)
        on_one = as_jobs(client, problems)
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        pool.map(products, range(2), chunksize=1)
        gain = 2 * pool.apply(products) / max(pool.map(products, range(2), chunksize=1))
    header = ["One worker (s)", "Two (s)", "Gain", "Gain on products", "Share of it", "client.map (s)", "Jobs / map"]
    print_table(header, [[on_one, on_two, on_one / on_two, gain, on_one / on_two / gain, plain, on_two / plain]])


def thousand(folder: Path, options: argparse.Namespace) -> None:
    """Small jobs in four equal parts. Two are submitted before there is a worker, and two while the jobs run."""
    part, store, rows = (options.jobs or 1000) // 4, folder / "jobs", []
    problems = [grid_problem(5, seed) for seed in range(part)]
    with Cluster(folder, 0) as cluster:
        add = partial(submit, client=cluster.client, store=store)
        jobs, scheduler = [add(problems[0])], psutil.Process(cluster.scheduler.pid)
        for number in range(4):
            if number == 2:
                cluster.fill(2)
                jobs[0].result()
            seconds = [timed(lambda each=each: jobs.append(add(each)))[1] for each in problems]
            command = [sys.executable, "-m", "pierra_dist", "jobs", "--store", store]
            listing = timed(partial(subprocess.run, command, check=True, capture_output=True))[1]
            figures = 1000 * np.mean(seconds), 1000 * np.median(seconds), scheduler.memory_info().rss / 1e6, listing
            rows.append([len(jobs) - 1, len(cluster.workers), *figures])
        left = timed(partial(finish, jobs))[1]
    print_table(["Jobs", "Workers", "Submit, mean (ms)", "Median", "Scheduler (MB)", "pierra jobs (s)"], rows)
    print(f"All were done {left:.1f} s later.")


def risky_streets(side: int, seed: int) -> Problem:
    """Risk counts so much that Frank-Wolfe leaves a gap."""
    streets = street_grid(side, "shocks", seed)
    return Problem(streets.feasible.between(0, side**2 - 1), streets.uncertainty.with_omega(30))


def memory(folder: Path, options: argparse.Namespace) -> None:
    """Jobs of about 7,000 arcs on two workers of 800 MB, and one of 12,000 arcs, which can never fit."""
    settings = ONE_SDP | {"max_iterations": 2, "store": folder}
    with workers(2, options.megabytes * 10**6) as client:
        processes, peak, most_at_once = [psutil.Process(pid) for pid in client.run(_pid).values()], 0, 0
        never = submit(risky_streets(55, 0), client=client, **settings)
        result, seconds = timed(never.result)
        jobs = [
            submit(risky_streets(options.side, seed), client=client, **settings) for seed in range(options.jobs or 10)
        ]
        while len(list_jobs(folder, state="queued")) + (running := len(list_jobs(folder, state="running"))):
            peak, most_at_once = max(peak, *(each.memory_info().rss for each in processes)), max(most_at_once, running)
            time.sleep(0.1)
        finish(jobs)
        events = [event for worker in client.nthreads() for _, event in client.get_events(worker)]
        pauses = sum(event.get("status") == "paused" for event in events)
        killed = sum(not each.is_running() for each in processes)
        done = [job.result() for job in jobs]
    figures = [done[0].history[-1].arcs_left, sum(each.iterations == 2 for each in done), most_at_once, peak / 1e6]
    print_table(
        ["Arcs", "Jobs with an SDP", "Most at once", "Peak (MB)", "Pauses", "Killed"], [[*figures, pauses, killed]]
    )
    print(f"The job that cannot fit took {seconds:.1f} s: {result.iterations} steps, gap {result.gap:.2g}.")


def priority(folder: Path, options: argparse.Namespace) -> None:
    """An urgent job arrives behind 50 others, while the only worker is taken."""
    with workers(1) as client:
        add = partial(submit, client=client, store=folder)
        blocker = add(**endless())
        until(lambda: blocker.status().state == "running", "the first job to start")
        jobs = [*(add(grid_problem(5, seed)) for seed in range(options.jobs or 50)), add(grid_problem(5), priority=1)]
        blocker.cancel()
        finish(jobs)
    order = sorted(jobs, key=lambda job: job.stored.record().heartbeat)
    print(
        f"The urgent job was number {order.index(jobs[-1]) + 1}. The rest kept their order: {order[1:] == jobs[:-1]}."
    )


def mishaps(folder: Path, options: argparse.Namespace) -> None:
    counts = soak(folder, options.seed, options.jobs or 200, rounds=3)
    print(f"{counts['jobs']} jobs ended with their optimum, once. {counts['drivers_lost']} drivers were lost, ", end="")
    print(f"and {counts['resumed']} jobs were queued again.")


def _pid() -> int:
    return psutil.Process().pid


def main() -> None:
    parts = {"sweep": sweep, "thousand": thousand, "memory": memory, "priority": priority, "soak": mishaps}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--jobs", type=int, help="instead of the part's usual number")
    parser.add_argument("--side", type=int, default=43, help="of the networks in 'memory'")
    parser.add_argument("--megabytes", type=int, default=800, help="of each worker in 'memory'")
    parser.add_argument("--seed", type=int, default=0, help="of the soak")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        parts[options.part](Path(folder), options)


if __name__ == "__main__":
    main()
