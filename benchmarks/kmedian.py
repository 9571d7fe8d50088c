"""Robust 2-median: Table IV.1 of Chifaa Dahik's thesis with CPLEX beside it, and how far n goes in a time limit."""

import argparse
import itertools
import time

import numpy as np
from scipy.stats import ortho_group

from benchmarks.common import print_table
from pierra_dist import Ellipsoid, KMedian, Problem, reference, solve, verify
from pierra_dist.model.objective import Objective
from pierra_dist.papers.frank_wolfe import printed_mean_frank_wolfe
from pierra_dist.papers.settings import PaperSettings


def instance(points, seed):
    """Means in [0, 100]; Σ has random axes, and each eigenvalue is the square of a draw between 0 and a mean."""
    random = np.random.default_rng([points, seed])
    mean = random.uniform(0, 100, points * (points - 1) // 2)
    factor = ortho_group.rvs(len(mean), random_state=random) * random.uniform(0, mean)
    return Problem(KMedian(points, 2), Ellipsoid.from_factor(mean, factor))


def printed_mfw(problem, start_seed):
    """The cost of MFW's solution with the thesis's 200 steps, before any local search."""
    region = problem.feasible.region()
    objective = Objective.of(problem).over(region.items)
    settings = PaperSettings(frank_wolfe="printed", frank_wolfe_iterations=200, start_seed=start_seed)
    return objective.cost(printed_mean_frank_wolfe(objective, region, settings))


def table_row(points, options):
    errors, proved, agreed, times = [], [], [], []
    for seed in range(options.instances):
        problem = instance(points, seed)
        result = solve(problem)
        proved.append(result.status == "optimal" and verify(result).gap <= 1e-4)
        errors += [printed_mfw(problem, start) / result.cost - 1 for start in range(options.starts)]
        if seed < options.timed:
            peer = reference.cone_program(problem, "CPLEX", cplex_params={"threads": 2})
            agreed.append(peer.value is not None and abs(peer.value / result.cost - 1) <= 2e-4)
            times.append((result.seconds, peer.seconds))
    counts = (f"{sum(outcomes)} of {len(outcomes)}" for outcomes in (proved, agreed))
    seconds = np.mean(times, axis=0) if times else (None, None)
    return points, f"{np.mean(np.array(errors) < 1e-9):.0%}", np.mean(errors), *counts, *seconds


def reach(first, step, limit):
    """Ever more points, until one instance is not proved within the limit."""
    for points in itertools.count(first, step):
        problem, started = instance(points, 0), time.process_time()
        result = solve(problem, time_limit=limit)
        spent = result.seconds, time.process_time() - started
        yield points, result.status, result.gap, result.iterations, result.subproblems, *spent
        if result.status != "optimal":
            return


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, nargs="*", default=range(5, 14), help="the table's rows")
    parser.add_argument("--instances", type=int, default=10, help="in each row")
    parser.add_argument("--starts", type=int, default=8, help="of MFW on each instance")
    parser.add_argument("--timed", type=int, default=10, help="how many of a row's instances CPLEX solves too")
    parser.add_argument("--reach", type=float, metavar="SECONDS", help="instead of the table: grow n under this limit")
    parser.add_argument("--first", type=int, default=20, help="the n that --reach starts at")
    parser.add_argument("--step", type=int, default=10, help="and by how much it grows")
    options = parser.parse_args()
    if options.reach is not None:
        header = ["n", "Status", "Gap", "SDP steps", "Subproblems", "Seconds", "CPU seconds"]
        print_table(header, reach(options.first, options.step, options.reach))
        return
    header = ["n", "MFW optimal", "MFW's mean error", "Proved", "CPLEX agrees", "Pierra (s)", "CPLEX (s)"]
    print_table(header, (table_row(points, options) for points in options.points))


if __name__ == "__main__":
    main()
