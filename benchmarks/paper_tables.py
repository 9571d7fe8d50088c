"""The paper's Tables 1 and 2 on our seeds, with the tight bound and CVXPY beside them.

    python -m benchmarks.paper_tables [--sides 3 4 ... 10] [--seed 0] [--seconds 60] [--steps 10000]

Each solver runs in a process of its own, on one thread. Its memory is that process's peak less what it held before.
"""

import argparse
import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from benchmarks.common import print_table, timed
from pierra_dist import grid_problem, solve, verify


@dataclass(frozen=True)
class Run:
    status: str
    value: float | None
    """Pierra's certified bound, or CVXPY's objective."""
    estimate: float | None
    steps: int | None
    seconds: float
    megabytes: float


def run(solver, side, options):
    problem = grid_problem(side, options.seed)
    if solver == "cvxpy":
        from pierra_dist import reference
    # On Linux a new process starts with its parent's peak, but this parent holds less than the child does here.
    before = psutil.Process().memory_info().rss
    with threadpool_limits(1):
        if solver == "cvxpy":
            answer = reference.published_relaxation(problem, "SCS", time_limit_secs=options.seconds)
            figures = answer.status, answer.value, None, None, answer.seconds
        else:
            limits = {"time_limit": options.seconds} if solver == "extrapolated" else {}
            result = solve(problem, relaxation="published", method=solver, max_iterations=options.steps, **limits)
            bound = verify(result.certificate).lower_bound
            figures = result.status, bound, result.estimate, result.iterations, result.seconds
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(*figures, (peak - before) / 1e6)


def run_apart(solver, side, options):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(run, solver, side, options).result()


def first_table_row(side, seed, published_bound):
    problem = grid_problem(side, seed)
    heuristic = solve(problem, frank_wolfe="printed", max_iterations=0).frank_wolfe_trace["best"][-1]
    exact, root = solve(problem, gap=1e-6), solve(problem, branching=False)
    optimum = decimals(exact.cost) + ("" if exact.status == "optimal" else f" ({exact.status})")
    figures = [published_bound, heuristic / published_bound - 1, published_bound / heuristic, root.lower_bound]
    return side, decimals(heuristic), optimum, *map(decimals, figures), heuristic / root.lower_bound - 1


def second_table_rows(side, seed, runs):
    nominal = solve(grid_problem(side, seed), max_iterations=0).bounds.nominal
    for name, found in runs.items():
        error = None if found.value is None else (nominal - found.value) / nominal
        values = decimals(found.value), error, decimals(found.estimate)
        yield side, name, found.status, *values, found.steps, found.seconds, found.megabytes


def step_against_eigendecomposition(side, seed, rounds=5, together=10):
    """Medians, in turns, of a step of Algorithm 3 and of one eigendecomposition of a matrix of its order."""
    problem = grid_problem(side, seed)

    def one_round():
        result = solve(problem, relaxation="published", method="extrapolated", max_iterations=2 * together)
        halfway = next(moment for moment in result.history if moment.iterations >= together)
        step = (result.history[-1].seconds - halfway.seconds) / (result.iterations - halfway.iterations)
        matrix = np.random.default_rng(seed).random((result.order, result.order))
        return result.order, step, timed(lambda: np.linalg.eigh(matrix))[1]

    order, step, decomposition = np.median([one_round() for _ in range(rounds)], axis=0)
    return side, int(order), 1000 * step, 1000 * decomposition, step / decomposition


def decimals(value):
    return None if value is None else f"{value:.4f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sides", type=int, nargs="+", default=range(3, 11), help="the grids' sides L")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--seconds", type=float, default=60, help="the time limit of Algorithm 3 and of CVXPY, for each L"
    )
    parser.add_argument("--steps", type=int, default=10_000, help="the most steps: the paper's P")
    options = parser.parse_args()
    solvers = {"splitting": "splitting", "Algorithm 3": "extrapolated", "CVXPY with SCS": "cvxpy"}
    runs = {side: {name: run_apart(key, side, options) for name, key in solvers.items()} for side in options.sides}
    with threadpool_limits(1):
        print("Table 1. DFW is as printed; d** and the tight bound are certified.\n")
        header = ["L", "DFW", "optimum", "d**", "RBG", "ρ", "tight bound", "its RBG"]
        print_table(header, (first_table_row(side, options.seed, runs[side]["splitting"].value) for side in runs))
        print("Table 2. The shortfall is relative to the SDP's exact value. CVXPY's value is no certified bound.\n")
        header = ["L", "solver", "status", "value", "shortfall", "M•Z", "steps", "seconds", "peak MB"]
        print_table(header, (row for side in runs for row in second_table_rows(side, options.seed, runs[side])))
        header = ["L", "order", "step of Algorithm 3, ms", "eigendecomposition, ms", "ratio"]
        print_table(header, [step_against_eigendecomposition(max(runs), options.seed)])


if __name__ == "__main__":
    main()
