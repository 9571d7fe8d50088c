"""Solve seeded small graphs, and compare each answer with enumeration and with the checker.

Each graph is solved four times: as drawn, with its arcs shuffled, and with its costs scaled by 1e-6 and by 1e6.
The exit status is 1 if any run falls short.
"""

import argparse
import statistics
import sys

from benchmarks.common import print_table
from benchmarks.small_graphs import FAMILIES, Instance, draw
from pierra_dist import CertificateError, Result, solve, verify


def run(instance: Instance) -> tuple[Result, list[bool]]:
    """Whether the run ends optimal, agrees with enumeration, and passes `verify`."""
    result, optimum = solve(instance.problem(), time_limit=60), instance.optimum()
    allowed = max(result.settings.gap * optimum, result.settings.absolute_gap)
    agrees = result.lower_bound <= optimum and instance.cost(result.arcs) <= optimum + allowed
    try:
        verified = verify(result).lower_bound == result.lower_bound
    except CertificateError:
        verified = False
    return result, [result.status == "optimal", agrees, verified]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=60, help="graphs of each family")
    seeds, rows, failed = parser.parse_args().seeds, [], False
    for family in FAMILIES:
        subproblems, seconds, outcomes = [], [], []
        for seed in range(seeds):
            drawn = draw(family, seed)
            variants = {"drawn": drawn, "shuffled": drawn.shuffled(seed)}
            for name, instance in (variants | {f"× {scale:g}": drawn.scaled(scale) for scale in (1e-6, 1e6)}).items():
                result, outcome = run(instance)
                subproblems.append(result.subproblems)
                seconds.append(result.seconds)
                outcomes.append(outcome)
                if not all(outcome):
                    failed = True
                    print(f"{family}, seed {seed}, {name}: {result} {outcome}", file=sys.stderr)
        counts = [len(outcomes), *map(sum, zip(*outcomes, strict=True))]
        effort = f"{statistics.median(subproblems):g} / {max(subproblems)}", f"{statistics.median(seconds):.3f}"
        rows.append([family, seeds, *counts, *effort])
    header = ["Family", "Graphs", "Runs", "Optimal", "Agree", "Verified", "Subproblems, median / most", "Median (s)"]
    print_table(header, rows)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
