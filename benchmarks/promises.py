"""How often an on-time budget is kept on days that it has not seen: for normal costs, and calibrated.

    python -m benchmarks.promises --data FOLDER

Each trial draws a pair of nodes and a split of the observations, solves on one part and counts on the other.
"""

import argparse
import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import add_data_option, print_table
from pierra_dist import Ellipsoid, InfeasibleError, Problem, Routes, read_problem, solve

_LEAST_ARCS = 3


def data_sets(folder: Path) -> Iterator[tuple[str, Routes, np.ndarray, int]]:
    """A name, the network, its observations in the order of the files, and how many of them to learn from."""
    for period in ("morning", "midday", "evening"):
        problem = read_problem(folder / "england/arcs.csv", 1, 1, samples=folder / f"england/{period}.csv")
        values = problem.uncertainty.observations.values
        yield f"England, {period}", problem.feasible, values, 2 * len(values) // 3
    files = (folder / f"city65/{part}-weekends.csv" for part in ("train", "test"))
    parts = [read_problem(folder / "city65/graph.csv", 1, 1, samples=file) for file in files]
    seen, unseen = (part.uncertainty.observations.values for part in parts)
    yield "city65", parts[0].feasible, np.vstack([seen, unseen]), len(seen)


def trials(network: Routes, values: np.ndarray, seen: int, shuffled: bool, on_time: float, count: int) -> np.ndarray:
    """For each trial: the share met in sample, whether that was called short, the two held-out shares, and the
    calibrated budget over the normal one."""
    random, nodes, found = np.random.default_rng(0), network.document()["labels"], []
    while len(found) < count:
        rows = random.permutation(values) if shuffled else values
        routes = network.between(*random.choice(nodes, 2, replace=False))
        problem = Problem(routes, Ellipsoid.from_samples(rows[:seen], on_time=on_time))
        try:
            if len(solve(problem).arcs) < _LEAST_ARCS:
                continue
        except InfeasibleError:
            continue
        result = solve(problem, calibrate=True, holdout=rows[seen:])
        shares = result.holdout.robust.on_time, result.holdout.calibrated_on_time
        found.append([result.observed.on_time, result.observed.short, *shares, result.calibrated.budget / result.cost])
    return np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_data_option(parser)
    parser.add_argument("--on-time", type=float, nargs="+", default=[0.8, 0.95, 0.99])
    parser.add_argument("--trials", type=int, default=40)
    options = parser.parse_args()
    logging.disable(logging.WARNING)

    def rows() -> Iterator[list[object]]:
        for name, network, values, seen in data_sets(options.data):
            for on_time in options.on_time:
                for shuffled in (True, False):
                    found = 100 * trials(network, values, seen, shuffled, on_time, options.trials)
                    mean, error = found.mean(axis=0), found.std(axis=0, ddof=1) / len(found) ** 0.5
                    if not shuffled:  # all trials share the held-out rows, so the count of those sets the error
                        error[:] = 100 * (on_time * (1 - on_time) / (len(values) - seen)) ** 0.5
                    split = f"{seen} and {len(values) - seen}, {'at random' if shuffled else 'in order'}"
                    kept = [f"{mean[column]:.1f} ± {error[column]:.1f} %" for column in (2, 3)]
                    sample = [f"{mean[0]:.1f} %", f"{mean[1]:.0f} %"]
                    yield [name, split, f"{100 * on_time:g} %", *sample, *kept, f"{mean[4] - 100:+.1f} %"]

    header = ["Data", "Seen and held out", "Promised", "Kept in sample", "Warned", "Kept, normal", "Kept, calibrated"]
    print_table([*header, "Change of budget"], rows())


if __name__ == "__main__":
    main()
