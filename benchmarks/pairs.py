"""Many trips on England's roads, in one process and on workers: python -m benchmarks.pairs --data DIR."""

import argparse
import csv
import itertools
import json
import math
import random
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import add_data_option, print_table, timed


def draw_pairs(arcs: Path, count: int) -> list[tuple[str, str]]:
    with arcs.open(newline="") as file:
        nodes = sorted({row["tail"] for row in csv.DictReader(file)})
    return random.Random(0).sample(list(itertools.permutations(nodes, 2)), count)


def answer(england: Path, pairs: list[tuple[str, str]], workers: int) -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        trips = Path(folder, "trips.csv")
        trips.write_text("".join(f"{source},{target}\n" for source, target in [("source", "target"), *pairs]))
        command = [sys.executable, "-m", "pierra_dist", "solve", england / "arcs.csv", "--pairs", trips, "--json"]
        command += ["--samples", england / "morning.csv", "--omega", "3", "--workers", str(workers)]
        return [json.loads(line) for line in subprocess.run(command, stdout=subprocess.PIPE).stdout.splitlines()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--pairs", type=int, default=1000)
    parser.add_argument("--workers", type=int, nargs="+", default=[0, 2])
    options = parser.parse_args()
    england = options.data / "england"
    pairs = draw_pairs(england / "arcs.csv", options.pairs)
    rows, first = [], {}
    for workers in options.workers:
        lines, seconds = timed(lambda workers=workers: answer(england, pairs, workers))
        costs = {(line["source"], line["target"]): line["cost"] for line in lines if line.get("status") == "optimal"}
        first = first or costs
        lost = len(set(pairs) - {(line["source"], line["target"]) for line in lines})
        agreeing = sum(math.isclose(cost, first.get(pair, math.nan), rel_tol=1e-4) for pair, cost in costs.items())
        rows.append([workers, len(pairs), lost, len(costs), agreeing, seconds])
    print_table(["Workers", "Pairs", "Lost", "Optimal", "Same cost as in the first row", "Seconds, with start"], rows)


if __name__ == "__main__":
    main()
