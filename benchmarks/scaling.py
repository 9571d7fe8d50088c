"""SDP steps without screening on 1, 2, … single-threaded workers: their time, their traffic and each process's memory.

The time of a step includes its share of the scouting and of the looks at the iterate. It is set beside the three
N²·rank products that a step cannot do without, at one thread's float32 rate for those shapes.
"""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from distributed import Client
from pierra_dist.cluster.executor import DaskExecutor
from pierra_dist.sdp.blocks import Executor, Inline
from pierra_dist.sdp.kernels import warm_up
from pierra_dist.search.ascent import Venue
from pierra_dist.search.incumbent import Incumbent
from pierra_dist.search.pace import CHECK_EVERY
from pierra_dist.search.subproblem import Subproblem
from threadpoolctl import threadpool_limits

from benchmarks.common import print_table, timed
from pierra_dist import Problem, grid_problem, read_problem
from pierra_dist.cluster.local import local_cluster
from pierra_dist.model.memory import local_memory
from pierra_dist.model.objective import Objective
from pierra_dist.model.settings import Settings
from pierra_dist.store.temporary import TemporaryJournal


def measure(problem: Problem, executor: Executor, steps: int, client: Client | None) -> list[object]:
    objective, settings = Objective.of(problem), Settings(screening=False)
    best = Incumbent(objective, np.arange(len(objective.mean)), np.arange(0))
    root = Subproblem("", problem.feasible.region())
    root.linearise(best, settings, bool)
    ascent, start = timed(lambda: root.take_up(best, Venue(executor, TemporaryJournal())))
    start += timed(lambda: ascent.run(0, realign=False))[1]
    received, seconds, products, ranks = _received(client), 0.0, 0.0, []
    for _ in range(steps // CHECK_EVERY):
        reading, spent = timed(lambda: ascent.run(CHECK_EVERY, realign=True))
        ascent.promise(best.cutoff)
        seconds += spent
        products += CHECK_EVERY * product_seconds(root.order, reading.rank)  # in turns, as the machine's speed varies
        ranks.append(reading.rank)
    traffic = (_received(client) - received) / steps / 2**20
    certified, proof = timed(lambda: ascent.certify(best.cutoff))
    assert certified is not None
    workers = " + ".join(f"{peak:.2f}" for peak in client.run(_peak).values()) if client else None
    step, rank = seconds / steps, round(np.mean(ranks))
    return [root.order, rank, step, seconds / products, traffic, start, proof, _peak(), workers]


def product_seconds(order: int, rank: int) -> float:
    """Of UU' and two products of W with a thin matrix, on one thread, from a slab of rows."""
    rows = min(order, 2000)
    slab, thin = np.ones((rows, order), np.float32), np.ones((order, rank), np.float32)
    _, once = timed(lambda: (slab @ thin, slab @ thin, np.matmul(thin[:rows], thin.T, out=slab)))
    return once * order / rows


def _peak() -> float:
    """In GiB. `ru_maxrss` would pass the parent's peak on to a worker."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**20


def _received(client: Client | None) -> int:
    if client is None:
        return 0
    return sum(client.run(lambda dask_worker: sum(log["total"] for log in dask_worker.transfer_incoming_log)).values())


def rows(name: str, problem: Problem, options: argparse.Namespace) -> Iterator[list[object]]:
    first = None
    for count in options.workers:
        if count == 0:
            row = measure(problem, Inline(), options.steps, None)
        else:
            with local_cluster(count, local_memory() // count) as cluster, Client(cluster) as client:
                client.run(warm_up)
                row = measure(problem, DaskExecutor(client), options.steps, client)
        first = first or row[2]
        yield [name, count, *row[:3], first / row[2], *row[3:]]


def problems(options: argparse.Namespace) -> Iterator[tuple[str, Problem]]:
    if options.manhattan:
        files = options.manhattan / "arcs.csv", options.manhattan / "hours.csv"
        yield "Manhattan", read_problem(files[0], 77, 1500, samples=files[1], omega=2)
    else:
        yield from ((f"grid {side}", grid_problem(side, options.seed, 3)) for side in options.sides)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sides", type=int, nargs="+", default=[30])
    parser.add_argument("--seed", type=int, default=5)
    parser.add_argument("--manhattan", type=Path, metavar="FOLDER", help="instead of grids")
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2], help="0 is this process")
    parser.add_argument("--steps", type=int, default=100)
    options = parser.parse_args()
    warm_up()
    header = ["Instance", "Workers", "N", "Rank", "Step (s)", "Speed-up", "Step / products", "MiB moved a step"]
    header += ["Start (s)", "Certificate (s)", "Client (GiB)", "Workers (GiB)"]
    with threadpool_limits(1):
        print_table(header, (row for name, problem in problems(options) for row in rows(name, problem, options)))


if __name__ == "__main__":
    main()
