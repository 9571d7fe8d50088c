"""Pass every query with a known answer through the command line, and compare.

    python -m benchmarks.known_answers --data DIR [--only england city65] [--largest-side 20] [-- --workers 2]

A row passes if it ends `optimal`, with the table's cost within 1e-4, its nominal cost, and no bound above its cost.
"""

import argparse
import csv
import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import add_data_option, print_table, timed

_ALWAYS_UP_TO_SIDE = 10


class Case(NamedTuple):
    name: str
    arguments: list[str]
    row: dict[str, str]


def route_cases(data: Path) -> Iterator[Case]:
    for row in _rows(data / "routes.csv"):
        arguments = [str(data / row["arcs"]), "--source", row["source"], "--target", row["target"]]
        if row["samples"]:
            arguments += ["--samples", str(data / row["samples"])]
        elif row["arcs"].endswith(".tntp"):
            arguments += ["--cv", "0.3"]
        name = (row["samples"] or row["arcs"]).rpartition(".")[0]
        yield Case(f"{name}, {row['source']} → {row['target']}", arguments, row)


def grid_cases(data: Path, largest_side: int, every_omega: bool) -> Iterator[Case]:
    for row in _rows(data / "grids.csv"):
        side = int(row["side"])
        if side <= largest_side and (every_omega or side <= _ALWAYS_UP_TO_SIDE or float(row["omega"]) == 1):
            yield Case(f"grid {side}, seed {row['seed']}", ["--grid", row["side"], "--seed", row["seed"]], row)


def faults(result: dict, row: dict[str, str]) -> list[str]:
    """How a result disagrees with its row of the table."""
    known, nominal = float(row["cost"]), float(row["nominal"])
    last_digit = 10.0 ** -len(row["cost"].partition(".")[2])
    checks = {
        "not optimal": result["status"] == "optimal",
        "other cost": abs(result["cost"] - known) <= 1e-4 * known,
        "BOUND TOO HIGH": result["lower_bound"] <= known + last_digit / 2,
        "other nominal cost": abs(result["nominal"]["mean"] - nominal) <= 1e-6 * nominal,
    }
    return [fault for fault, passed in checks.items() if not passed]


def _run(case: Case, more: list[str], failed: list[str]) -> list[object]:
    omega = case.row["omega"]
    command = [sys.executable, "-m", "pierra_dist", "solve", *case.arguments, "--omega", omega, "--json", *more]
    process, seconds = timed(lambda: subprocess.run(command, capture_output=True, text=True))
    if process.returncode:
        failed.append(case.name)
        return [case.name, omega, None, case.row["cost"], *[None] * 4, seconds, process.stderr.splitlines()[-1]]
    result = json.loads(process.stdout)
    if found := faults(result, case.row):
        failed.append(case.name)
    figures = [f"{result['cost']:.6f}", f"{result['lower_bound']:.6f}", result["iterations"], result["seconds"]]
    return [case.name, omega, result["status"], case.row["cost"], *figures, seconds, ", ".join(found) or "passes"]


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_data_option(parser)
    parser.add_argument("--only", nargs="+", default=[""], metavar="TEXT", help="rows whose names hold any of these")
    parser.add_argument("--skip", nargs="+", default=[], metavar="TEXT", help="leave out rows whose names hold these")
    parser.add_argument("--largest-side", type=int, default=40, help="of the grids")
    parser.add_argument("--every-omega", action="store_true", help="also the slow grids: above side 10, with Ω > 1")
    parser.add_argument("more", nargs="*", help="after '--', further options for pierra solve")
    options = parser.parse_args()
    cases = [
        case
        for case in (*route_cases(options.data), *grid_cases(options.data, options.largest_side, options.every_omega))
        if any(text in case.name for text in options.only) and not any(text in case.name for text in options.skip)
    ]
    if not cases:
        parser.error("no row is left")
    failed: list[str] = []
    header = ["Query", "Ω", "Status", "Known cost", "Cost", "Bound", "SDP steps", "Solve (s)", "Process (s)", "Verdict"]
    print_table(header, (_run(case, options.more, failed) for case in cases))
    print(f"{len(cases) - len(failed)} of {len(cases)} rows pass.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
