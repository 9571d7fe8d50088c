"""The compiled search against enumeration, on very many small seeded instances.

An instance is a query on a random network of 5 to 8 nodes, with parallel arcs, self-loops and zero times. Σ takes each
form in turn, and is often singular. Its entries are multiples of 1/64, so the enumeration's variances are exact.
The exit status is 1 if any cost or bound is wrong, or if the checker misjudges a certificate.
"""

import argparse
import sys
from contextlib import nullcontext

from benchmarks.common import print_table
from tests.known.enumeration import gates_forced, judge


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--instances", type=int, default=1_000_000)
    parser.add_argument("--first", type=int, default=100_000, help="the first network's seed")
    parser.add_argument("--check-every", type=int, default=1, metavar="N", help="verify every Nth certificate")
    parser.add_argument("--tamper-every", type=int, default=1, metavar="N", help="tamper with every Nth certificate")
    parser.add_argument("--gates", action="store_true", help="split at gates before any routes are listed")
    options = parser.parse_args()
    seeds = range(options.first, options.first - (-options.instances // 12))
    with gates_forced() if options.gates else nullcontext():
        counts = judge(seeds, options.check_every, options.tamper_every)
    print_table(["What", "Count"], counts.items())
    return int(any(key.startswith("FAULT") for key in counts))


if __name__ == "__main__":
    sys.exit(main())
