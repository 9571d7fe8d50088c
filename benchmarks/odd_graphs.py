"""Small graphs with odd data and odd settings, each judged against enumeration in exact arithmetic.

The exit status is 1 if a bound is wrong or unproved, a gap stays open with no limit set, or a run fails or warns.
"""

import argparse
import sys
from collections import Counter

from benchmarks.common import print_table
from tests.known.odd_graphs import ODDITIES, draw_odd, faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40, help="graphs with each oddity")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments, failed = parser.parse_args(), Counter[str]()
    for seed in range(arguments.first, arguments.first + arguments.seeds):
        for oddity in ODDITIES:
            instance, options = draw_odd(oddity, seed)
            try:
                found = faults(instance, options)
            except Exception as error:
                found = [repr(error)]
            if found:
                failed[oddity] += 1
                print(f"{oddity}, seed {seed}, {options}: {'; '.join(found)}", file=sys.stderr)
    print_table(["Oddity", "Runs", "Faulty"], ([oddity, arguments.seeds, failed[oddity]] for oddity in ODDITIES))
    return int(failed.total() > 0)


if __name__ == "__main__":
    sys.exit(main())
