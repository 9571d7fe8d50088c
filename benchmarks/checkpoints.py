"""The share of a run that goes on checkpoints: python -m benchmarks.checkpoints."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from benchmarks.common import print_table
from pierra_dist import grid_problem
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.jobs.runner import Run
from pierra_dist.model.settings import Settings
from pierra_dist.questions.inquiry import Inquiry
from pierra_dist.questions.question import Question
from pierra_dist.search import engine
from pierra_dist.store.jobs import job_store


@contextmanager
def timing_checkpoints() -> Iterator[list[float]]:
    seconds: list[float] = []
    checkpoint = engine._Run._checkpoint

    def timed_checkpoint(run: engine._Run) -> None:
        started = time.perf_counter()
        checkpoint(run)
        seconds.append(time.perf_counter() - started)

    with patch.object(engine._Run, "_checkpoint", timed_checkpoint):
        yield seconds


def measure(side: int, workers: int, seconds: float, every: float) -> list[object]:
    settings = Settings(time_limit=seconds, checkpoint_every=every)
    with tempfile.TemporaryDirectory() as store, ClusterChoice(workers=workers) as cluster:
        with timing_checkpoints() as spent:
            result = Run(cluster).result(Inquiry(grid_problem(side, omega=3), settings, Question()), job_store(store))
        stored = sum(file.stat().st_size for file in Path(store).rglob("*") if file.is_file())
    slowest = max(spent)
    share = 100 * slowest / (slowest + Settings().checkpoint_every)
    return [side, result.history[0].arcs_left, workers, len(spent), stored / 1e6, slowest, share]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", type=int, nargs="+", default=[20, 40], help="sides; Ω is 3")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=20, help="of each run")
    parser.add_argument("--checkpoint-every", type=float, default=5, help="short, so that a short run has several")
    options = parser.parse_args()
    header = ["Grid", "Arcs in the SDP", "Workers", "Checkpoints", "Store (MB)", "Slowest checkpoint (s)"]
    print_table(
        [*header, "Its share at the default interval (%)"],
        (measure(side, options.workers, options.seconds, options.checkpoint_every) for side in options.grids),
    )


if __name__ == "__main__":
    main()
