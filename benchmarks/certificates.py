"""The certificate's size and the checker's time, beside the solve's, on the papers' grids.

The checker must show Σ semidefinite, as Ellipsoid did before the solve began; the last column leaves that out.
"""

import argparse
import itertools
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path

from benchmarks.common import print_table
from pierra_dist import Problem, grid_problem, solve, verify
from pierra_dist.checker.covariance import read_covariance
from pierra_dist.checker.fields import Fields
from pierra_dist.store.certificates import write_certificate


def seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=2))


def measure(problem: Problem) -> list[str]:
    result, arcs = solve(problem), len(problem.uncertainty.mean)
    certificate = result.certificate
    covariance = Fields(certificate["problem"]["uncertainty"]["covariance"])
    checking, of_covariance = (
        seconds(lambda: verify(certificate)),
        seconds(lambda: read_covariance(covariance, arcs)),
    )
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "certificate.zip"
        write_certificate(certificate, file)
        size, from_file = file.stat().st_size, seconds(lambda: verify(file))
    sizes = (f"{part / 1e6:.1f}" for part in (size, size - 8 * arcs**2))
    times = (f"{time:.2f}" for time in (result.seconds, checking, from_file))
    shares = (f"{100 * time / result.seconds:.0f} %" for time in (checking, checking - of_covariance))
    return [result.status, *sizes, *times, *shares]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sides", type=int, nargs="+", default=[20, 30])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    parser.add_argument("--omegas", type=float, nargs="+", default=[2, 3])
    options, rows = parser.parse_args(), []
    solve(grid_problem(16, 0, 3), screening=False, max_iterations=10)  # compiling the kernels would flatter the checker
    for side, seed in itertools.product(options.sides, options.seeds):
        grid = grid_problem(side, seed)
        for omega in options.omegas:
            problem = Problem(grid.feasible, grid.uncertainty.with_omega(omega))
            rows.append([f"{side}, {seed}, {omega:g}", *measure(problem)])
    header = ["Grid, seed, Ω", "Status", "File (MB)", "Without Σ", "Solve (s)", "Check (s)", "From the file (s)"]
    print_table([*header, "Check / solve", "Without Σ"], rows)


if __name__ == "__main__":
    main()
