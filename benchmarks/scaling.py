"""Whole solves, with their certificates, in this process and on running clusters of single-threaded workers.

A place is `1t` or `2t` for this process on so many threads, and `1w` or `2w` for so many workers. The places take
turns, and between the solves one and then two processes multiply plain matrices, which shows what a second core gives
on this machine just then. By default the SDP runs on every arc for a fixed number of steps.
"""

import argparse
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from distributed import Client
from threadpoolctl import threadpool_limits

from benchmarks.common import print_table, timed
from pierra_dist import Problem, Result, grid_problem, read_problem, solve
from pierra_dist.cluster.local import local_cluster
from pierra_dist.kernels.sdp.splitting import warm_up
from pierra_dist.support.memory import local_memory


@contextmanager
def running_cluster(workers: int) -> Iterator[Client]:
    """A cluster whose workers have loaded all their code."""
    with local_cluster(workers, local_memory()) as cluster, Client(cluster) as client:
        client.run(warm_up)
        solve(grid_problem(5, omega=3), client=client, block_rows=80 // workers, max_iterations=1)
        yield client


def products_per_second(seconds: float) -> float:
    tile, thin = np.ones((512, 512), np.float32), np.ones((512, 200), np.float32)
    count, started = 0, time.perf_counter()
    with threadpool_limits(1):
        while (spent := time.perf_counter() - started) < seconds:
            count += len([tile @ thin])
    return count / spent


def resident(kind: str) -> int:
    """This process's resident bytes: `VmRSS` now, or `VmHWM` at their peak."""
    return 1024 * int(re.search(rf"{kind}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure(place: str, run: Callable[..., Result]) -> tuple[Result, float, int | None]:
    """The result, the seconds, and by how many bytes the workers grew at their peak."""
    if place.endswith("t"):
        with threadpool_limits(int(place[:-1])):
            return *timed(run), None
    with running_cluster(int(place[:-1])) as client:
        before = sum(client.run(resident, "VmRSS").values())
        return *timed(partial(run, client=client)), sum(client.run(resident, "VmHWM").values()) - before


def compare(problem: Problem, options: argparse.Namespace) -> None:
    fixed = {"screening": False, "branching": False, "max_iterations": options.steps}
    run = partial(solve, problem, **fixed if options.steps else {})
    runs: dict[str, list] = {place: [] for place in options.places}
    alone, together = [], []
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        list(pool.map(products_per_second, [0.2, 0.2]))
        for turn in range(options.rounds):
            for place in options.places[:: -1 if turn % 2 else 1]:
                runs[place].append(measure(place, run))
                alone.append(pool.submit(products_per_second, options.probe).result())
                together.append(sum(pool.map(products_per_second, [options.probe] * 2)))
    first, rows = np.mean([seconds for _, seconds, _ in runs[options.places[0]]]), []
    for place, found in runs.items():
        results, seconds, grown = zip(*found, strict=True)
        order, each = results[0].history[0].arcs_left + 2, ", ".join(f"{spent:.3g}" for spent in seconds)
        memory = grown[0] and max(grown) / order**2
        rows.append(
            [place, order, results[0].iterations, results[0].lower_bound, each, first / np.mean(seconds), memory]
        )
    print_table(["Place", "N", "Steps", "Bound", "Seconds", "Gain", "Workers' bytes / N²"], rows)
    gains = np.divide(together, alone)
    print(
        f"A second process gains {sum(together) / sum(alone):.2f} on products ({min(gains):.2f} to {max(gains):.2f})."
    )


def stops(problem: Problem, options: argparse.Namespace) -> Iterator[list[object]]:
    for place in options.places:
        for limit in options.stops:
            result, seconds, _ = measure(place, partial(solve, problem, screening=False, time_limit=limit))
            yield [place, limit, result.status, result.iterations, seconds - limit]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=30, help="of a grid, with Ω = 3")
    parser.add_argument("--seed", type=int, default=5)
    parser.add_argument("--manhattan", type=Path, metavar="FOLDER", help="instead of a grid")
    parser.add_argument("--places", nargs="+", default=["1w", "2w", "1t", "2t"])
    parser.add_argument("--steps", type=int, default=100, help="0 solves to the optimum, with the default settings")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--probe", type=float, default=1, help="seconds of each measurement of plain products")
    parser.add_argument("--stops", type=float, nargs="+", help="instead, how late runs end after these time limits")
    options = parser.parse_args()
    if options.manhattan:
        problem = read_problem(
            options.manhattan / "arcs.csv", 77, 1500, samples=options.manhattan / "hours.csv", omega=2
        )
    else:
        problem = grid_problem(options.side, options.seed, 3)
    warm_up()
    solve(grid_problem(5, omega=3))
    if options.stops:
        print_table(["Place", "Time limit (s)", "Status", "Steps", "Late by (s)"], stops(problem, options))
    else:
        compare(problem, options)


if __name__ == "__main__":
    main()
