"""Routes under independent costs: the published optima, and a query's time in runs of SciPy's Dijkstra."""

import argparse
import csv
import time
import timeit
from functools import cache, partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from benchmarks.common import add_data_option, print_table
from pierra_dist import Ellipsoid, Problem, Routes, solve, verify


@cache
def network(path):
    _, tails, heads, mean, std = np.loadtxt(path, skiprows=1).T
    return tails.astype(np.int32), heads.astype(np.int32), mean, std


def rows(data, repeats):
    with (data / "routes.csv").open() as file:
        queries = [row for row in csv.DictReader(file) if row["arcs"].startswith("independent/")]
    for query in queries:
        tails, heads, mean, std = network(data / query["arcs"])
        source, omega = int(query["source"]), float(query["omega"])
        problem = Problem(Routes(tails, heads, source, query["target"]), Ellipsoid(mean, std**2, omega))
        graph = sp.csr_array((mean, (tails, heads)), shape=(max(tails.max(), heads.max()) + 1,) * 2)
        proved = verify(solve(problem))
        ours, theirs = (
            min(timeit.repeat(run, timer=time.process_time, number=1, repeat=repeats))
            for run in (partial(solve, problem), partial(dijkstra, graph, indices=source))
        )
        trip = f"{source} → {query['target']}"
        yield len(mean), trip, omega, query["cost"], f"{proved.cost:.4f}", proved.gap, 1000 * ours, ours / theirs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--repeats", type=int, default=5, help="each time is the least of so many")
    options = parser.parse_args()
    header = ["Arcs", "Trip", "Ω", "Published", "Cost", "Verified gap", "CPU milliseconds", "Dijkstra runs"]
    print_table(header, rows(options.data, options.repeats))


if __name__ == "__main__":
    main()
