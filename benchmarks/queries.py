"""The CPU time of a prepared query on one core, in runs of SciPy's Dijkstra from one node of the same network.

The pairs are drawn at random from those that have a route. Each query gives a whole result with its certificate.
"""

import argparse
import resource
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from benchmarks.common import print_table
from pierra_dist import InfeasibleError, PreparedNetwork, Problem
from pierra_dist.checker.certificate import check
from pierra_dist.checker.covariance import Covariances
from pierra_dist.store.certificates import write_certificate
from tests.known import networks

REAL = {
    "england": networks.england,
    "manhattan": networks.manhattan,
    "chicago": networks.chicago,
    "chicago-correlated": networks.chicago_correlated,
}
GENERATED = ("sparse", "shocks", "scattered", "factor", "districts")


def seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def proof_bytes(certificate: dict) -> int:
    """The size of the certificate's file without its problem."""
    with tempfile.TemporaryDirectory() as folder:
        write_certificate({key: certificate[key] for key in certificate.keys() - {"problem"}}, Path(folder) / "proof")
        return (Path(folder) / "proof").stat().st_size


def rows(name: str, problem: Problem, options: argparse.Namespace):
    network, graph, labels = PreparedNetwork(problem), problem.feasible.graph, problem.feasible.document()["labels"]
    ends = graph.tails.astype(np.int32), graph.heads.astype(np.int32)
    matrix = sp.csr_array((problem.uncertainty.mean, ends), shape=(graph.node_count,) * 2)
    covariances, limit = Covariances(), {"time_limit": options.time_limit} if options.time_limit else {}
    for omega in options.omegas:
        random, ours, theirs, checks, sizes, beyond = np.random.default_rng(options.seed), [], [], [], [], 0
        gaps = []
        while len(ours) < options.pairs:
            source, target = random.choice(graph.node_count, 2, replace=False).tolist()
            try:
                started = time.process_time()
                result = network.solve(labels[source], labels[target], omega, **limit)
                ours.append(time.process_time() - started)
            except InfeasibleError:
                continue
            gaps += [100 * result.gap] * (result.status != "optimal")
            beyond += result.certificate["tree"][0]["items"] is not None
            theirs.append(seconds(partial(dijkstra, matrix, indices=source)))
            if len(ours) <= options.verify:
                checks.append(seconds(partial(check, result.certificate, covariances)))
                sizes.append(proof_bytes(result.certificate))
        runs = np.array(ours) / np.mean(theirs)
        figures = [1000 * np.mean(ours), runs.mean(), *np.percentile(runs, [50, 99, 100])]
        proofs = [1000 * np.median(checks), np.median(sizes) / 1000] if checks else [None, None]
        gibibytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        yield [
            name,
            f"{omega:g}",
            1000 * np.mean(theirs),
            *figures,
            beyond,
            len(gaps),
            max(gaps, default=None),
            *proofs,
            gibibytes,
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="+", choices=[*REAL, *GENERATED])
    parser.add_argument("--data", type=Path, help="the folder of real networks")
    parser.add_argument("--side", type=int, default=500, help="of a generated grid of streets")
    parser.add_argument("--omegas", type=float, nargs="+", default=[1.645, 3])
    parser.add_argument("--pairs", type=int, default=1000)
    parser.add_argument("--verify", type=int, default=50, metavar="N", help="check the first N certificates")
    parser.add_argument("--time-limit", type=float, help="for each query")
    parser.add_argument("--seed", type=int, default=2026, help="the search was tuned on seeds 0 and 1")
    options = parser.parse_args()
    if options.data is None and set(options.networks) & set(REAL):
        parser.error("the real networks need --data")
    PreparedNetwork(networks.street_grid(60, "factor", 0)).solve(0, 3599)  # This loads the compiled search.

    def problem(name: str) -> Problem:
        return REAL[name](options.data) if name in REAL else networks.street_grid(options.side, name, options.seed)

    header = ["Network", "Ω", "Dijkstra (ms)", "Query (ms)", "Mean runs", "Median", "99th percentile", "Worst"]
    header += ["Over budget", "Not closed", "Worst gap (%)", "Check (ms)", "Proof (kB)", "Peak GiB"]
    print_table(header, (row for name in options.networks for row in rows(name, problem(name), options)))


if __name__ == "__main__":
    main()
