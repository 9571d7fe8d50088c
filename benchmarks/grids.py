"""Whole `pierra solve --grid` processes, drawing the instance included, beside a baseline script if one is given.

The baseline is run as `python SCRIPT SIDE SEED OMEGA`, on one BLAS thread, which is its fastest.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress

import psutil

from benchmarks.common import print_table, timed


def run_watched(command: list[str]) -> tuple[dict, float]:
    """The result, and the peak of the resident memory of all its processes together, in GiB."""
    process, peak = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL), 0
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(one.memory_info().rss for one in (process, *process.children(recursive=True))))
        time.sleep(0.1)
    return json.loads(process.stdout.read()), peak / 2**30


def baseline_cells(script: str, case: list[str], ours: float, patience: float) -> list[str]:
    command, environment = [sys.executable, script, *case], os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    try:
        _, theirs = timed(
            lambda: subprocess.run(command, env=environment, capture_output=True, check=True, timeout=patience * ours)
        )
    except subprocess.TimeoutExpired:
        return [f">{patience * ours:.0f}", f">{patience:g}"]
    return [f"{theirs:.1f}", f"{theirs / ours:.1f}"]


def rows(options: argparse.Namespace) -> Iterator[list[object]]:
    for case in (text.split(",") for text in options.cases):
        for workers in options.workers:
            command = [sys.executable, "-m", "pierra_dist", "solve", "--json"]
            command += [f"--{name}={value}" for name, value in zip(("grid", "seed", "omega"), case, strict=True)]
            command += [] if workers == "default" else ["--workers", workers]
            (result, memory), seconds = timed(lambda command=command: run_watched(command))
            row = [", ".join(case), workers, result["status"], result["iterations"], result["seconds"], seconds, memory]
            compared = options.baseline and workers == options.workers[-1]
            yield row + (baseline_cells(options.baseline, case, seconds, options.patience) if compared else [None] * 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["20,1,3", "40,0,2"], metavar="SIDE,SEED,OMEGA")
    parser.add_argument("--workers", nargs="+", default=["2"], help="numbers, or 'default'")
    parser.add_argument("--baseline", metavar="SCRIPT")
    parser.add_argument("--patience", type=float, default=20, help="stop the baseline at this multiple of our time")
    header = ["Side, seed, Ω", "Workers", "Status", "Steps", "Solve (s)", "Process (s)", "Memory (GiB)"]
    print_table([*header, "Baseline (s)", "Ratio"], rows(parser.parse_args()))


if __name__ == "__main__":
    main()
