"""A whole `pierra solve` process on a small real query, against Python's import of scipy.optimize.

python -m benchmarks.startup --data DIR [--repeats 5]
"""

import argparse
import re
import subprocess
import sys
from functools import partial
from statistics import median

from benchmarks.common import add_data_option, print_table, timed

_HEAVY = {"dask", "distributed", "zarr", "numba", "cvxpy", "networkx", "matplotlib"}


def python(*arguments: str) -> str:
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stderr


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    england = options.data / "england"
    files = [str(england / "arcs.csv"), "--samples", str(england / "morning.csv")]
    query = ["-m", "pierra_dist", "solve", *files, "--source", "46", "--target", "29", "--omega", "1.645"]
    commands = {
        "import scipy.optimize": ["-c", "import scipy.optimize"],
        "pierra --help": ["-m", "pierra_dist", "--help"],
        "pierra solve, england 46 → 29": query,
    }
    heavy = _HEAVY.intersection(re.findall(r"(?m)\| +(\w+)$", python("-X", "importtime", *query)))
    # In turns, so that a change in the machine's load touches all alike.
    rounds = [[timed(partial(python, *command))[1] for command in commands.values()] for _ in range(options.repeats)]
    seconds = [median(column) for column in zip(*rounds, strict=True)]
    rows = ([name, time, time / seconds[0]] for name, time in zip(commands, seconds, strict=True))
    print_table(["Process", "Median (s)", "Ratio"], rows)
    allowed = 2 * seconds[0] + 0.5
    print(f"The query's allowance, twice the first plus 0.5 s, is {allowed:.2f} s.")
    print(f"Heavy libraries that it loads: {', '.join(sorted(heavy)) or 'none'}.")
    return int(seconds[-1] > allowed or bool(heavy))


if __name__ == "__main__":
    sys.exit(main())
