"""Solve seeded small graphs, and compare each answer with enumeration and with the checker.

Each graph is solved four times: as drawn, with its arcs shuffled, and with its costs scaled by 1e-6 and by 1e6.
The exit status is 1 if any run falls short.
"""

import argparse
import statistics
import sys

from benchmarks.common import print_table
from pierra_dist import CertificateError, Result, solve, verify
from tests.known.small_graphs import FAMILIES, Instance, draw


def run(instance: Instance) -> tuple[Result, list[bool]]:
    """Whether the run ends optimal, agrees with enumeration, and passes `verify`."""
    result, optimum = solve(instance.problem(), max_iterations=100_000), instance.optimum()
    allowed = max(result.settings.gap * optimum, result.settings.absolute_gap)
    agrees = result.lower_bound <= optimum and instance.cost(result.arcs) <= optimum + allowed
    try:
        verified = verify(result).lower_bound == result.lower_bound
    except CertificateError:
        verified = False
    return result, [result.status == "optimal", agrees, verified]


def measure(family: str, seeds: int, faults: list[str]) -> list[object]:
    subproblems, outcomes = [], []
    for seed in range(seeds):
        drawn = draw(family, seed)
        variants = {"drawn": drawn, "shuffled": drawn.shuffled(seed)}
        for name, instance in (variants | {f"× {scale:g}": drawn.scaled(scale) for scale in (1e-6, 1e6)}).items():
            result, outcome = run(instance)
            subproblems.append(result.subproblems)
            outcomes.append(outcome)
            if not all(outcome):
                faults.append(f"{family}, seed {seed}, {name}: {result} {outcome}")
    counts = map(sum, zip(*outcomes, strict=True))
    return [family, seeds, len(outcomes), *counts, f"{statistics.median(subproblems):g} / {max(subproblems)}"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50, help="graphs of each family")
    seeds, faults = parser.parse_args().seeds, []
    header = ["Family", "Graphs", "Runs", "Optimal", "Agree", "Verified", "Subproblems, median / most"]
    print_table(header, (measure(family, seeds, faults) for family in FAMILIES))
    for fault in faults:
        print(fault, file=sys.stderr)
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
