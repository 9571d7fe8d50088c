"""Time to a proved optimum on the grids, against general solvers, all in one warm process at the same gap.

CPLEX and SCIP get the cone program, and SCS our SDP without screening. Their times are their own, without CVXPY's
compilation. They come with the `benchmark` dependency group; CPLEX's free edition takes grids up to side 10.
"""

import argparse
import math
from functools import partial
from statistics import geometric_mean

from benchmarks.common import print_table, timed
from pierra_dist import Problem, grid_problem, reference, solve
from pierra_dist.support.threads import blas_threads

GAP = 1e-4


def peer_seconds(name: str, problem: Problem, limit: float, cost: float) -> float:
    """Infinite if it has not finished within the limit."""
    if name == "SCS":
        answer = reference.tight_relaxation(problem, name, eps=GAP, time_limit_secs=limit)
    elif name == "SCIP":
        answer = reference.cone_program(problem, name, scip_params={"limits/time": limit, "limits/gap": GAP})
    else:
        options = {"timelimit": limit, "threads": blas_threads(), "mip.tolerances.mipgap": GAP}
        answer = reference.cone_program(problem, name, cplex_params=options)
    seconds = answer.seconds - (answer.model.compilation_time or 0)
    if seconds >= limit:
        return math.inf
    if answer.value is None or (name != "SCS" and not math.isclose(answer.value, cost, rel_tol=2 * GAP)):
        raise SystemExit(f"{name} ends {answer.status} with {answer.value}, but our optimum is {cost}")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=10)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(3, 8), help="the solver was tuned on 0 to 2")
    parser.add_argument("--omegas", type=float, nargs="+", default=[1, 3])
    parser.add_argument("--peers", nargs="+", default=["CPLEX"], choices=["CPLEX", "SCIP", "SCS"])
    parser.add_argument("--limit", type=float, default=120, help="seconds for a peer on one grid")
    options = parser.parse_args()
    solve(grid_problem(14, 1, 3))  # This is hard enough to load the compiled search.

    def rows():
        for omega in options.omegas:
            ratios = {name: [] for name in options.peers}
            for seed in options.seeds:
                problem = grid_problem(options.side, seed, omega)
                result, ours = timed(partial(solve, problem, gap=GAP))
                row = [omega, seed, result.status, result.iterations, ours]
                for name in options.peers:
                    theirs = peer_seconds(name, problem, options.limit, result.cost)
                    ratios[name].append(min(theirs, options.limit) / ours)
                    more = ">" * math.isinf(theirs)
                    row += [f"{more}{min(theirs, options.limit):.1f}", f"{more}{ratios[name][-1]:.0f}"]
                yield row
            means = [cell for found in ratios.values() for cell in ("", f"{geometric_mean(found):.0f}")]
            yield [omega, "geometric mean", "", "", "", *means]

    columns = [column for name in options.peers for column in (f"{name} (s)", "Ratio")]
    print_table(["Ω", "Seed", "Status", "Steps", "Pierra (s)", *columns], rows())


if __name__ == "__main__":
    main()
