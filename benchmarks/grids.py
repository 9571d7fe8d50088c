"""Whole `pierra solve --grid` processes, drawing the instance included, beside an earlier version if one is given.

`git worktree add FOLDER f04c601` makes a folder with release 0.1.0, for `--earlier FOLDER`.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.common import print_table, timed


def run_watched(command: list[str], folder: Path, environment: dict[str, str]) -> tuple[dict, float]:
    """What the command prints, and the peak of the resident memory of all its processes together, in GiB."""
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(command, stdout=output, stderr=subprocess.DEVNULL, cwd=folder, env=environment)
        peak = 0
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(one.memory_info().rss for one in (process, *process.children(recursive=True))))
            time.sleep(0.2)
        output.seek(0)
        return json.load(output), peak / 2**30


def row(case: str, options: argparse.Namespace, proof: Path) -> list[object]:
    pierra, here = [sys.executable, "-m", "pierra_dist"], Path(__file__).parents[1]
    environment = os.environ | ({"OPENBLAS_NUM_THREADS": "1"} if options.one_core else {})
    command = [*pierra, "solve", "--json", f"--workers={options.workers}"]
    command += [f"--{name}={value}" for name, value in zip(("grid", "seed", "omega"), case.split(","), strict=True)]
    saving = [f"--certificate={proof}"] if options.verify else []
    (result, memory), seconds = timed(lambda: run_watched(command + saving, here, environment))
    cells = [case, result["status"], result["iterations"], result["seconds"], seconds, memory]
    if options.verify:
        (answer, _), checking = timed(lambda: run_watched([*pierra, "verify", "--json", str(proof)], here, environment))
        cells += [answer["verified"], checking]
    if options.earlier:
        earlier, _ = run_watched(command, options.earlier, environment)
        assert earlier["version"] != result["version"]
        cells += [earlier["status"], earlier["seconds"], earlier["seconds"] / result["seconds"]]
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["20,5,3", "30,5,3"], metavar="SIDE,SEED,OMEGA")
    parser.add_argument("--workers", type=int, default=0)
    parser.add_argument("--one-core", action="store_true")
    parser.add_argument("--verify", action="store_true", help="also write the certificate, and check it")
    parser.add_argument("--earlier", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    header = ["Side, seed, Ω", "Status", "Steps", "Solve (s)", "Process (s)", "Memory (GiB)"]
    header += ["Verified", "Check (s)"] * options.verify + ["Earlier", "Solve (s)", "Ratio"] * bool(options.earlier)
    with tempfile.TemporaryDirectory() as folder:
        print_table(header, (row(case, options, Path(folder, "proof.zip")) for case in options.cases))


if __name__ == "__main__":
    main()
