"""What a new process pays before its first answer, with a full cache of compiled code and with an empty one.

python -m benchmarks.startup --data DIR [--repeats 5] [--cold]
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.common import add_data_option, print_table, timed

_HEAVY = {"dask", "distributed", "zarr", "numba", "cvxpy", "networkx", "matplotlib"}
_FIRST_SOLVE_SECONDS = 0.15
_TWO_SOLVES = """
import time
import numpy as np
from pierra_dist import Ellipsoid, Knapsack, Problem, grid_problem, read_problem, solve
random = np.random.default_rng(0)
problem = {}
for _ in range(2):
    started = time.perf_counter()
    assert solve(problem).status == "optimal"
    print(time.perf_counter() - started)
"""
_COLD = (
    "--grid 14 --seed 1 --omega 3 --time-limit 3",
    "--grid 30 --seed 5 --omega 3 --time-limit 3",
)


def python(*arguments: str, **variables: str) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ | variables)


pierra = partial(python, "-m", "pierra_dist")


def first_solves(england: Path, repeats: int) -> bool:
    """The first and the second call of `solve` in a process that has imported Pierra and built the problem."""
    files = str(england / "arcs.csv"), str(england / "morning.csv")
    costs = "Ellipsoid.from_factor(random.uniform(10, 99, 30), random.uniform(0, 9, (30, 3)), np.ones(30))"
    problems = {
        "england 46 → 29": "read_problem({!r}, 46, 29, samples={!r}, omega=1.645)".format(*files),
        "grid 12, Ω = 3": "grid_problem(12, 1, 3)",
        "knapsack of 30": f"Problem(Knapsack(random.integers(1, 99, 30), 700), {costs})",
    }
    rows = []
    for name, problem in problems.items():
        runs = [map(float, python("-c", _TWO_SOLVES.format(problem)).stdout.split()) for _ in range(repeats)]
        first, second = zip(*runs, strict=True)
        rows.append((name, median(first), max(first), median(second)))
    print_table(["Problem", "First solve (s)", "Worst", "Second solve (s)"], rows)
    return all(first <= _FIRST_SOLVE_SECONDS for _, first, *_ in rows)


def whole_processes(england: Path, repeats: int) -> bool:
    """A whole `pierra solve` process on a small real query, against Python's import of scipy.optimize."""
    files = [str(england / "arcs.csv"), "--samples", str(england / "morning.csv")]
    query = ["-m", "pierra_dist", "solve", *files, "--source", "46", "--target", "29", "--omega", "1.645"]
    commands = {
        "import scipy.optimize": ["-c", "import scipy.optimize"],
        "pierra --help": ["-m", "pierra_dist", "--help"],
        "pierra solve, england 46 → 29": query,
    }
    heavy = _HEAVY.intersection(re.findall(r"(?m)\| +(\w+)$", python("-X", "importtime", *query).stderr))
    # In turns, so that a change in the machine's load touches all alike.
    rounds = [[timed(partial(python, *command))[1] for command in commands.values()] for _ in range(repeats)]
    seconds = [median(column) for column in zip(*rounds, strict=True)]
    rows = ([name, time, time / seconds[0]] for name, time in zip(commands, seconds, strict=True))
    print_table(["Process", "Median (s)", "Ratio"], rows)
    allowed = 2 * seconds[0] + 0.5
    print(f"The query's allowance, twice the first plus 0.5 s, is {allowed:.2f} s.")
    print(f"Heavy libraries that it loads: {', '.join(sorted(heavy)) or 'none'}.\n")
    return seconds[-1] <= allowed and not heavy


def cold_starts() -> None:
    """Runs with a time limit while the cache is still being filled, and the same runs afterwards."""

    def rows(cache: str, folder: str) -> Iterator[list[object]]:
        for line in _COLD:
            result = json.loads(pierra("solve", *line.split(), "--json", NUMBA_CACHE_DIR=folder).stdout)
            yield [line, result["seconds"], result["status"], result["gap"], cache]

    header = ["Run", "Seconds", "Status", "Gap", "Cache"]
    with tempfile.TemporaryDirectory() as folder:
        print_table(header, rows("empty", folder))
        _, seconds = timed(partial(pierra, "compile", NUMBA_CACHE_DIR=folder))
        print(f"The rest of the compiling took {seconds:.0f} s.\n")
        print_table(header, rows("full", folder))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--cold", action="store_true", help="also start from an empty cache, which takes minutes")
    options = parser.parse_args()
    pierra("compile")
    met = [measure(options.data / "england", options.repeats) for measure in (first_solves, whole_processes)]
    if options.cold:
        cold_starts()
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
