"""Time and memory to read a problem, in multiples of Chicago Regional's 35,460 arcs.

    python -m benchmarks.reading [--multiples 1 3 10] [--observations 10] [--forms ...]

Each reading runs in a fresh process. Its memory is the rise of that process's peak, after a tiny file of the same
form has loaded the libraries. Linear growth shows as a steady, or falling, cost for each arc.
"""

import argparse
import multiprocessing
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl
import psutil

from benchmarks.common import print_table, timed
from pierra_dist import read_problem

CHICAGO = 35_460
FORMS = ("independent", "tntp", "wide", "long")


def write_files(folder: Path, form: str, size: int, observations: int) -> dict:
    """A ring with chords, three arcs to a node. Returns the arguments of read_problem."""
    folder.mkdir()
    random, arc, nodes = np.random.default_rng(0), np.arange(size), size // 3
    ids = pl.Series(arc).cast(pl.String).str.pad_start(7, "L")
    ends = {"tail": arc % nodes + 1, "head": (arc + 1 + 7 * (arc // nodes)) % nodes + 1}
    mean = random.uniform(10, 900, size).round(2)
    arguments = {"network": folder / "arcs", "source": 1, "target": 2}
    if form == "tntp":
        links = pl.DataFrame(ends | {"capacity": 1800, "length": 1.5, "time": mean, "b": 0.15, "power": 4, "end": ";"})
        text = links.write_csv(separator="\t", include_header=False)
        (folder / "arcs").write_text(f"<NUMBER OF LINKS> {size}\n<END OF METADATA>\n{text}")
        return arguments | {"cv": 0.3, "correlation": 0.25}
    pl.DataFrame({"id": ids, **ends, "mean": mean, "std": (mean / 9).round(2)}).write_csv(folder / "arcs")
    if form == "independent":
        return arguments
    times = (mean * random.uniform(1, 2, (observations, size))).round(2)
    if form == "wide":
        np.savetxt(folder / "times", times, "%.2f", ",", header=",".join(ids), comments="")
    else:
        long = {"time": np.repeat(np.arange(observations), size), "arc": ids.gather(np.tile(arc, observations))}
        pl.DataFrame(long | {"value": times.ravel()}).write_csv(folder / "times")
    return arguments | {"samples": folder / "times"}


def measure(tiny: dict, arguments: dict) -> tuple[float, int]:
    """Seconds and bytes."""
    read_problem(**tiny)
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.005):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    seconds = timed(lambda: read_problem(**arguments))[1]
    done.set()
    return seconds, max(sizes) - sizes[0]


def rows(form: str, multiples: list[float], observations: int) -> Iterator[list[object]]:
    for size in (round(multiple * CHICAGO) for multiple in multiples):
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh,
        ):
            files = [
                write_files(Path(folder, name), form, arcs, observations) for name, arcs in (("a", 30), ("b", size))
            ]
            seconds, memory = fresh.submit(measure, *files).result()
            on_disk = sum(file.stat().st_size for file in Path(folder, "b").iterdir())
        yield [form, f"{size:,}", on_disk / 1e6, seconds, 1e6 * seconds / size, memory / 1e6, memory / size]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--multiples", type=float, nargs="+", default=[1, 3, 10])
    parser.add_argument("--observations", type=int, default=10, help="of the wide and the long samples")
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    options = parser.parse_args()
    print_table(
        ["Form", "Arcs", "Files (MB)", "Seconds", "µs an arc", "Memory (MB)", "Bytes an arc"],
        (row for form in options.forms for row in rows(form, options.multiples, options.observations)),
    )


if __name__ == "__main__":
    main()
