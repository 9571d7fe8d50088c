"""Solve the papers' grids on their default settings, each in a new process, beside an earlier version if one is given.

The times leave out drawing the instance. `git worktree add FOLDER 831bcab` makes a folder for `--earlier FOLDER`.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from pierra_dist.sets.routes.grid import grid_arcs, grid_costs

_SOLVE = """
import json, resource, sys, time
import numpy as np
from pierra_dist import Ellipsoid, Problem, Routes, grid_problem, solve, verify

path, omega, limit, checks = json.loads(sys.argv[1])
with np.load(path + ".npz") as drawn:
    routes = Routes(drawn["tails"], drawn["heads"], 0, drawn["heads"].max())
    problem = Problem(routes, Ellipsoid(drawn["mean"], np.load(path + ".npy", mmap_mode="r"), omega))
solve(grid_problem(5, omega=3))
began = time.process_time()
result = solve(problem, callback=lambda _: time.process_time() - began > limit)
solved, memory = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
found = {name: getattr(result, name) for name in ("status", "gap", "iterations", "subproblems", "seconds")}
found |= {"cpu": solved - began, "memory": memory}
if checks:
    found |= {"verified": verify(result).lower_bound == result.lower_bound, "check": time.process_time() - solved}
print(json.dumps(found))
"""
"""The program that is timed. It uses only the public interface, so that earlier versions can run it too."""


def drawn(side: int, seed: int, folder: Path) -> Path:
    """The stem of the files that hold the instance. Drawing a grid takes longer than solving it, so it is kept."""
    stem = folder / f"grid-{side}-{seed}"
    if not stem.with_suffix(".npz").exists():
        tails, heads = grid_arcs(side)
        mean, covariance = grid_costs(len(tails), seed)
        np.save(stem, covariance)
        np.savez(stem, tails=tails, heads=heads, mean=mean)
    return stem


def solved(source: Path, stem: Path, omega: float, options: argparse.Namespace, checks: bool) -> dict:
    environment = os.environ | {"PYTHONPATH": str(source)} | ({"OPENBLAS_NUM_THREADS": "1"} if options.one_core else {})
    command = [sys.executable, "-c", _SOLVE, json.dumps([str(stem.resolve()), omega, options.cpu_limit, checks])]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, cwd=source, env=environment, check=True).stdout)


def rows(case: str, options: argparse.Namespace, folder: Path) -> Iterator[list[object]]:
    side, seeds, omega = case.split(",")
    first, last, times = seeds.split("-")[0], seeds.split("-")[-1], []
    for seed in range(int(first), int(last) + 1):
        stem = drawn(int(side), seed, folder)
        found = solved(Path(__file__).parents[1], stem, float(omega), options, options.verify)
        cells = [f"{side}, {seed}, {omega}", *found.values()]
        if options.earlier:
            earlier = solved(options.earlier, stem, float(omega), options, checks=False)
            cells += [earlier["status"], earlier["cpu"], earlier["cpu"] / found["cpu"]]
        times.append(found["cpu"])
        yield cells
    if len(times) > 1:
        yield ["median, slowest", *[None] * 5, f"{np.median(times):.3g}, {max(times):.3g}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["20,5,3", "30,5,3"], metavar="SIDE,SEEDS,OMEGA", help="30,1-9,3")
    parser.add_argument("--one-core", action="store_true")
    parser.add_argument("--verify", action="store_true", help="also check the certificate")
    parser.add_argument("--cpu-limit", type=float, default=np.inf, metavar="SECONDS", help="for each solve")
    parser.add_argument("--earlier", type=Path, metavar="FOLDER")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the instances here for later runs")
    options = parser.parse_args()
    header = ["Side, seed, Ω", "Status", "Gap", "Steps", "Subproblems", "Solve (s)", "CPU (s)", "Memory (GiB)"]
    header += ["Verified", "Check (CPU s)"] * options.verify + ["Earlier", "CPU (s)", "Ratio"] * bool(options.earlier)
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        print_table(header, (row for case in options.cases for row in rows(case, options, folder)))


if __name__ == "__main__":
    main()
