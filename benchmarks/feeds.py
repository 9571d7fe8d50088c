"""Time and peak memory to read a feed of speeds in the layout of an NPMRDS export.

    python -m benchmarks.feeds [--millions 5 10 20] [--arcs 2000] [--form csv|parquet] [--window]

The feed is generated: a reading every five minutes for each arc, sorted by arc, with a tenth of them missing. Each
reading of it runs in a fresh process, and ends with the finished problem. The memory is that process's whole peak.
"""

import argparse
import logging
import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import print_table, timed
from pierra_dist import read_problem

PRESENT = 0.9


def write_files(folder: Path, rows: float, arcs: int, form: str) -> int:
    """Write a ring of arcs and its feed, and return the number of rows."""
    random, written, times = np.random.default_rng(0), 0, round(rows / arcs / PRESENT)
    codes = pl.Series([f"110+{arc:05}" for arc in range(arcs)])
    ring = {"tail": np.arange(arcs), "head": (np.arange(arcs) + 1) % arcs}
    pl.DataFrame({"tmc": codes, **ring, "miles": random.uniform(0.1, 2, arcs).round(3)}).write_csv(folder / "arcs")
    start = np.datetime64("2025-01-06T00:00", "ms")
    stamps = pl.Series(start + np.arange(times) * np.timedelta64(5, "m")).dt.to_string("%Y-%m-%d %H:%M:%S")
    with (folder / "feed").open("wb") as file:
        for some in np.array_split(np.arange(arcs), max(1, round(rows / 500_000))):
            arc, time = np.nonzero(random.random((len(some), times)) < PRESENT)
            speeds = random.uniform(15, 70, len(arc)).round(2)
            columns = {"tmc_code": codes[some[arc]], "measurement_tstamp": stamps[time], "speed": speeds}
            columns |= {"average_speed": 55, "reference_speed": 60, "travel_time_seconds": (3600 / speeds).round(2)}
            pl.DataFrame(columns | {"data_density": "A"}).write_csv(file, include_header=not written)
            written += len(arc)
    if form == "parquet":
        pl.scan_csv(folder / "feed", try_parse_dates=True).sink_parquet(folder / "copy")
        (folder / "copy").replace(folder / "feed")
    return written


def measure(folder: Path, window: dict[str, str]) -> tuple[float, int, int]:
    """The seconds, the peak in bytes, and the number of observations."""
    logging.disable()
    problem, seconds = timed(lambda: read_problem(folder / "arcs", speeds=folder / "feed", speed_unit="mph", **window))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, peak, len(problem.uncertainty.observations.values)


def in_fresh_process(function, *arguments):
    """A child inherits its parent's peak, so the parent must stay small."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(function, *arguments).result()


def row(millions: float, options: argparse.Namespace) -> list[object]:
    window = {"days": "mon-fri", "hours": "07:00-09:00"} if options.window else {}
    with tempfile.TemporaryDirectory() as name:
        rows = in_fresh_process(write_files, Path(name), millions * 1e6, options.arcs, options.form)
        seconds, peak, observations = in_fresh_process(measure, Path(name), window)
        size = Path(name, "feed").stat().st_size
    return [f"{rows:,}", size / 2**20, f"{observations:,}", seconds, 1e6 * seconds / rows, peak / 2**20]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--millions", type=float, nargs="+", default=[5, 10, 20], help="of rows")
    parser.add_argument("--arcs", type=int, default=2000)
    parser.add_argument("--form", choices=["csv", "parquet"], default="csv")
    parser.add_argument("--window", action="store_true", help="keep only weekdays from 07:00 to 09:00")
    options = parser.parse_args()
    titles = ["Rows", "File (MiB)", "Observations", "Seconds", "µs a row", "Peak memory (MiB)"]
    print_table(titles, (row(millions, options) for millions in options.millions))


if __name__ == "__main__":
    main()
