"""Many trips in Manhattan: python -m benchmarks.pairs --data DIR [--memory 50 200 | --matrix 300].

By default the times are wall times, from the start of a command to its end, so they need an idle machine. A matrix is
timed in Python, in processor time.
"""

import argparse
import csv
import math
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from benchmarks.common import add_data_option, print_table, timed
from benchmarks.scaling import running_cluster
from pierra_dist import InfeasibleError, PreparedNetwork, read_problem, solve_pairs, verify

OMEGA = 1.645


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> Path:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def read_csv(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def run_together(manhattan: Path, *commands: Sequence[object]) -> float:
    """Run `pierra solve` once for each list of options, all at once. Returns the largest process's peak in MiB."""
    solve = [sys.executable, "-m", "pierra_dist", "solve", manhattan / "arcs.csv", "--samples", manhattan / "hours.csv"]
    lines = [[*map(str, [*solve, "--omega", OMEGA, *options])] for options in commands]
    ends = [os.wait4(each.pid, 0) for each in [subprocess.Popen(line, stderr=subprocess.DEVNULL) for line in lines]]
    if any(os.waitstatus_to_exitcode(status) not in (0, 2) for _, status, _ in ends):  # 2: some pair has no route
        raise SystemExit(f"a command failed: {lines}")
    return max(usage.ru_maxrss for *_, usage in ends) / 1024


def query_costs(network: PreparedNetwork, pairs: Sequence[Sequence[str]]) -> Iterator[float | None]:
    for source, target in pairs:
        try:
            yield network.solve(source, target).cost
        except InfeasibleError:
            yield None


def speed(manhattan: Path, pairs: list[list[str]], rounds: int, folder: Path) -> None:
    network = PreparedNetwork(
        read_problem(manhattan / "arcs.csv", *pairs[0], samples=manhattan / "hours.csv", omega=OMEGA)
    )
    list(query_costs(network, pairs[:10]))  # loads the compiled code
    costs, queries = timed(lambda: list(query_costs(network, pairs)))

    def seconds(parts: list[list[list[str]]], *options: object) -> float:
        files = [write_csv(folder / f"{number}.csv", ["source", "target"], part) for number, part in enumerate(parts)]
        commands = [["--pairs", file, "--output", f"{file}.csv", *options] for file in files]
        _, spent = timed(lambda: run_together(manhattan, *commands))
        for cost, row in zip(costs, (row for file in files for row in read_csv(Path(f"{file}.csv"))), strict=True):
            if not (row["error"] if cost is None else math.isclose(float(row["cost"]), cost, rel_tol=1e-4)):
                raise SystemExit(f"the query gave {cost}, but the command line gave {row}")
        return spent

    def on_running_cluster() -> float:
        with running_cluster(2) as client:
            first = write_csv(folder / "first.csv", ["source", "target"], pairs[:20])
            where = ["--scheduler", client.scheduler.address]
            run_together(manhattan, ["--pairs", first, "--output", f"{first}.csv", *where])  # loads the compiled code
            return seconds([pairs], *where)

    halves = [pairs[: len(pairs) // 2], pairs[len(pairs) // 2 :]]
    times = [
        (seconds([pairs]), seconds(halves), seconds([pairs], "--workers", 2), on_running_cluster())
        for _ in range(rounds)
    ]
    one, two, workers, running = map(statistics.median, zip(*times, strict=True))
    shared = {
        "Two processes, with half of the pairs each": two,
        "--workers 2": workers,
        "--scheduler, with two workers that are running": running,
    }
    print(f"{len(pairs):,} pairs, of which {costs.count(None):,} have no route; medians of {rounds} rounds\n")
    print_table(
        ["Run", "Seconds", "Against the sum of the queries", "Gain over one process", "Share of two processes' gain"],
        [
            ["The queries alone, in Python", queries, 1, None, None],
            ["One process", one, one / queries, 1, None],
            *([run, spent, spent / queries, one / spent, two / spent] for run, spent in shared.items()),
        ],
    )


def memory(manhattan: Path, nodes: list[str], sizes: Sequence[int], folder: Path) -> None:
    def peaks(size: int) -> Iterator[float]:
        zones = write_csv(folder / "zones.csv", ["node"], ([node] for node in nodes[:size]))
        for more in ([], ["--workers", 2, "--store", folder / "jobs"]):
            yield run_together(manhattan, ["--zones", zones, "--output", folder / "matrix.parquet", *more])

    rows = ([size, f"{size * (size - 1):,}", *peaks(size)] for size in sizes)
    print_table(["Zones", "Pairs", "Peak MiB of one process", "Of the largest process in a job on two workers"], rows)


def matrix(manhattan: Path, zones: list[str], columns: int, draw: random.Random) -> None:
    """Each column of the matrix is timed beside some single queries, so that all see the same load on the machine."""
    network = PreparedNetwork(read_problem(manhattan / "arcs.csv", samples=manhattan / "hours.csv", omega=OMEGA))
    sample = list(query_costs(network, [draw.sample(zones, 2) for _ in range(1000)]))
    cutoff = statistics.quantiles([cost for cost in sample if cost is not None], n=5)[0]
    runs = {
        "The matrix": solve_pairs(network, zones=zones),
        f"With the cutoff {cutoff:.0f}": solve_pairs(network, zones=zones, cutoff=cutoff),
    }
    seconds: dict[str, list[float]] = {name: [] for name in ["Single queries", *runs]}
    kept = dict.fromkeys(runs, 0)
    for column in range(columns):
        pairs, began = [draw.sample(zones, 2) for _ in range(20)], time.process_time()
        list(query_costs(network, pairs))
        seconds["Single queries"].append((time.process_time() - began) / len(pairs))
        for name, answers in runs.items():
            checked, began = None, time.process_time()
            for row, answer in enumerate(islice(answers, len(zones) - 1)):
                kept[name] += answer.result is not None and answer.result.route is not None
                checked = answer if row == column % (len(zones) - 1) else checked
            seconds[name].append((time.process_time() - began) / (len(zones) - 1))
            (cost,) = query_costs(network, [(checked.source, checked.target)])
            proved = checked.result and verify(checked.result)
            if (cost is None) != (proved is None) or (
                proved and not (cost > cutoff if proved.cost is None else math.isclose(proved.cost, cost, rel_tol=1e-4))
            ):
                raise SystemExit(f"the query gave {cost}, but the matrix gave {checked}")
    cells, single = columns * (len(zones) - 1), statistics.mean(seconds.pop("Single queries"))
    print(f"{cells:,} cells; a single query takes {1e3 * single:.2f} ms; one proof in each column was verified\n")
    print_table(
        ["Run", "Share with a route", "Against single queries", "Median column", "Worst column"],
        [
            [name, kept[name] / cells, *(each(times) / single for each in (statistics.mean, statistics.median, max))]
            for name, times in seconds.items()
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--pairs", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--memory", type=int, nargs="+", metavar="ZONES", help="measure matrices of so many zones")
    parser.add_argument("--matrix", type=int, metavar="ZONES", help="compare a matrix with its single queries")
    parser.add_argument("--columns", type=int, help="time only so many of the matrix's targets")
    options = parser.parse_args()
    manhattan, draw = options.data / "manhattan", random.Random(options.seed)
    nodes = sorted({row["tail"] for row in read_csv(manhattan / "arcs.csv")})
    with tempfile.TemporaryDirectory() as folder:
        if options.matrix:
            matrix(manhattan, draw.sample(nodes, options.matrix), options.columns or options.matrix, draw)
        elif options.memory:
            memory(manhattan, draw.sample(nodes, len(nodes)), options.memory, Path(folder))
        else:
            speed(manhattan, [draw.sample(nodes, 2) for _ in range(options.pairs)], options.rounds, Path(folder))


if __name__ == "__main__":
    main()
