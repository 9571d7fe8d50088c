"""How often an on-time budget is kept on days that it has not seen, and what a profile of departures costs.

    python -m benchmarks.promises --data FOLDER [--only rows simulated aarhus profile]

rows       Each trial draws a pair of nodes and a split of the observations, solves on one part and counts on the other.
simulated  Departures on simulated days, with a peak that builds during the trip. Fresh days give the true chance.
aarhus     Departures on measured times, learnt on the earlier weekdays and replayed on the later ones.
profile    The CPU time of a whole command for 20 departures, over that for one.
"""

import argparse
import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import add_data_option, print_table
from pierra_dist import Ellipsoid, InfeasibleError, PreparedNetwork, Problem, Routes, read_problem, solve, solve_pairs
from tests.known.traffic import plain_replay, problem_of, simulated_days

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


def by_rows(options: argparse.Namespace) -> None:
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


def simulated(options: argparse.Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        for days in (10, 20, 40, 120):
            for on_time in options.on_time:
                kept, difference = [], 0.0
                for seed in range(options.trials):
                    random = np.random.default_rng([seed, days])
                    seen, fresh = simulated_days(days, random), simulated_days(500, random)
                    network = PreparedNetwork(problem_of(seen, on_time=on_time))
                    profile = network.solve("s", "t", depart="06:50-08:10", every=20, calibrate=True).profile
                    for entry, minute in zip(profile, range(410, 491, 20), strict=True):
                        plain, times = (plain_replay(part, entry.arcs, minute) for part in (seen, fresh))
                        difference = max(difference, abs(plain - entry.replay.times).max())
                        kept.append([np.mean(times <= entry.cost), np.mean(times <= entry.budget)])
                shares = 100 * np.reshape(kept, (options.trials, -1, 2))
                mean, error = shares.mean(axis=(0, 1)), shares.mean(axis=1).std(axis=0, ddof=1) / options.trials**0.5
                cells = [f"{mean[column]:.1f} ± {error[column]:.1f} %" for column in (0, 1)]
                yield [days, f"{100 * on_time:g} %", *cells, f"{shares[:, :, 1].mean(axis=0).min():.1f} %", difference]

    header = ["Days", "Promised", "Kept, normal", "Kept, calibrated", "At the worst departure", "Off a plain replay by"]
    print_table(header, rows())


def aarhus(options: argparse.Namespace) -> None:
    """Hindsight's budget is the 95 % quantile of the same route's replays on the later days."""
    folder = options.data / "aarhus"
    reading = {"samples": folder / "seconds.parquet", "time_unit": "s", "days": "mon-fri", "on_time": 0.95}
    parts = {"05:00 to 10:00": ("05:00", "10:00"), "The peak, 05:30 to 06:30": ("05:30", "06:30")}
    parts["05:00 to 18:00"] = ("05:00", "18:00")

    def rows() -> Iterator[list[object]]:
        for last, first in (("2014-08-31", "2014-09-01"), ("2014-09-07", "2014-09-08")):
            earlier, later = (read_problem(folder / "arcs.csv", dates=d, **reading) for d in (f":{last}", f"{first}:"))
            random, nodes = np.random.default_rng(0), earlier.feasible.document()["labels"]
            pairs = [
                (source, target)
                for source in random.choice(nodes, options.trials)
                for target in random.choice(nodes, 3)
            ]
            answers = solve_pairs(earlier, pairs, depart="05:00-18:00", every=30, calibrate=True, holdout=later)
            found = [entry for answer in answers if answer.result for entry in answer.result.profile]
            found = [entry for entry in found if len(entry.arcs) >= _LEAST_ARCS and entry.holdout]
            for name, (start, end) in parts.items():
                held = [(entry.holdout, entry.budget) for entry in found if start <= entry.depart <= end]
                kept = np.mean([[later.robust.on_time, later.calibrated_on_time] for later, _ in held], axis=0)
                over = np.array([budget / later.robust.quantiles["0.95"] - 1 for later, budget in held])
                cells = [f"{100 * share:.1f} %" for share in (*kept, over.mean(), abs(over).mean())]
                yield [last, name, len(held), *cells]

    header = ["Learnt until", "Departures", "Budgets", "Kept, normal", "Kept, calibrated", "Above hindsight"]
    print_table([*header, "Off hindsight"], rows())


def profile(options: argparse.Namespace) -> None:
    folder = options.data / "aarhus"
    command = [
        sys.executable,
        "-m",
        "pierra_dist",
        "solve",
        folder / "arcs.csv",
        "--samples",
        folder / "seconds.parquet",
    ]
    command += ["--time-unit", "s", "--days", "mon-fri", "--on-time", "0.95", "--json"]

    def seconds(*more: str) -> float:
        before = os.times()
        subprocess.run([*command, *more], check=True, capture_output=True)
        return sum(os.times()[2:4]) - sum(before[2:4])

    def rows() -> Iterator[list[object]]:
        trips = [("4320", "2651"), ("2652", "4364"), ("3155", "4322")]
        for more in ([], ["--calibrate"]):
            ends = [["--source", source, "--target", target, *more] for source, target in trips]
            times = np.array([[seconds(*trip, "--depart", at) for at in ("06:00", "05:00-09:45")] for trip in ends])
            ratios = times[:, 1] / times[:, 0]
            yield ["Calibrated" if more else "Normal", *np.median(times, axis=0), np.median(ratios), ratios.max()]

    print_table(["Budget", "One departure (s)", "20 departures (s)", "Median ratio", "Worst ratio"], rows())


def main() -> None:
    parts = {"rows": by_rows, "simulated": simulated, "aarhus": aarhus, "profile": profile}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_data_option(parser)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--on-time", type=float, nargs="+", default=[0.8, 0.95, 0.99])
    parser.add_argument("--trials", type=int, default=40)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in options.only:
        parts[name](options)


if __name__ == "__main__":
    main()
