"""The root relaxation and quadratic costs, beside other solvers. Every time is in CPU seconds, on one thread.

    small     50 small instances at a tolerance of 1e-5, against Clarabel and against CSDP on the exported file
    known     published values of the relaxation
    peers     the time to a tolerance of 1e-4, beside SCS, CSDP and SDPA
    optimal   the time to prove the optimum, beside CPLEX on the LP files

A peer that reaches its limit of time or memory counts with the limit of time.
"""

import argparse
import multiprocessing
import re
import resource
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io

from benchmarks.common import print_table
from pierra_dist import (
    Assignment,
    BinaryProgram,
    Problem,
    Quadratic,
    Result,
    export_relaxation,
    grid_problem,
    reference,
    solve,
    verify,
)
from pierra_dist.readers.model_files import read_model
from pierra_dist.readers.tables.files import Hints
from tests.known.relaxation import check_route_relaxation, hedged_grid
from tests.sets import catalogue

KNOWN = {
    "QPLIB_7139": 621,
    "QPLIB_7154": 1159,
    "nug12": 567.99,
    "had12": 1652,
    "chr12a": 9552,
    "nug20": 2506.3,
    "tai20a": 671675,
    "bqp250.1": -46242.9,
    "bqp500.1": -122595.4,
    "bqp1000.1": -389830.6,
    "nug30": 6124,
}
"""The relaxation's value; for nug30, the optimum. Those of bqp500.1 and bqp1000.1 are RiNNAL+'s (Hou, Tang and Toh)."""
PEER_BYTES = 5 * 2**30


def instance(data: Path, name: str) -> Problem:
    if name.startswith("grid"):
        return grid_problem(int(name[4:]), seed=7, omega=5)
    if name.startswith("QPLIB"):
        program, costs, matrix = read_model(data / "quadratic" / f"{name}.lp", Hints())
        return Problem(program, Quadratic(costs.mean, matrix))
    if name.startswith("bqp"):
        matrix = scipy.io.mmread(data / "quadratic" / f"{name}.mtx")
        return Problem(BinaryProgram(np.zeros((0, matrix.shape[0]))), Quadratic(np.zeros(matrix.shape[0]), matrix))
    size, *numbers = map(int, (data / "quadratic" / f"{name}.dat").read_text().split())
    return Problem(Assignment(size), Quadratic(np.zeros(size**2), np.kron(*np.reshape(numbers, (2, size, size)))))


def solved(problem: Problem, **settings: object) -> tuple[Result, float]:
    started = time.process_time()
    result = solve(problem, **settings)
    seconds = time.process_time() - started
    verify(result.certificate)
    return result, seconds


def from_file(solver: str, file: Path) -> float | None:
    """The relaxation's value by CSDP or SDPA, or None if it fails."""
    line = ["csdp", file] if solver == "csdp" else ["sdpa", "-ds", file, "-o", file.with_suffix(".out")]
    printed = subprocess.run(line, capture_output=True, text=True, check=False, cwd=file.parent).stdout
    found = re.search(r"(?:Primal objective value:|objValDual\s*=)\s*(\S+)", printed)
    return found and -float(found[1])


def limited(work: Callable[[], float | None], seconds: int) -> tuple[float | None, float]:
    """A peer's value and time, from a process of its own with limits on both time and memory."""

    def run() -> None:
        for kind, most in ((resource.RLIMIT_CPU, seconds), (resource.RLIMIT_AS, PEER_BYTES), (resource.RLIMIT_CORE, 0)):
            resource.setrlimit(kind, (most, most))
        sender.send(work())

    receiver, sender = multiprocessing.Pipe(duplex=False)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    (process := multiprocessing.get_context("fork").Process(target=run)).start()
    process.join()
    value = receiver.recv() if receiver.poll() else None
    return value, float(seconds) if value is None else sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def error(value: float | None, truth: float | None) -> float | None:
    return None if value is None or truth is None else abs(value - truth) / max(abs(truth), 1)


def small(first_seed: int, count: int) -> Iterator[list[object]]:
    """Three in five are grids under 3 to 20 factors of mixed sign, and the others are 0/1 programs."""
    for seed in range(first_seed, first_seed + count):
        random, side = np.random.default_rng(seed), 3 + (seed % 5 == 0)
        factors, omega = int(random.choice([3, 6, 12, 20])), float(random.choice([1, 5, 10, 20]))
        if is_grid := seed % 5 < 3:
            (problem, covariance), name = (
                hedged_grid(side, factors, omega, seed),
                f"grid {side}, {factors}, Ω {omega:g}",
            )
        else:
            kind = catalogue.KINDS[seed // 5 % 4]
            problem, name = catalogue.draw(kind, seed, correlated=True)[1], kind.__name__
        result, seconds = solved(problem, bound_only=True, tolerance=1e-5)
        checked = None
        if is_grid:
            try:
                check_route_relaxation(result, side, problem.uncertainty.mean, covariance, omega)
                checked = "yes"
            except AssertionError:
                checked = "no"
        with tempfile.TemporaryDirectory() as folder:
            export_relaxation(problem, file := Path(folder, "root.dat-s"))
            exported = limited(partial(from_file, "csdp", file), 5)[0] if shutil.which("csdp") else None
        errors = [
            error(result.lower_bound, value)
            for value in (reference.tight_relaxation(problem, "CLARABEL").value, exported)
        ]
        yield [seed, name, result.status, result.iterations, seconds, *errors, checked]


def known(data: Path, names: list[str]) -> Iterator[list[object]]:
    for name in names:
        result, seconds = solved(instance(data, name), bound_only=True)
        figures = f"{result.lower_bound:.8g}", KNOWN[name], error(result.lower_bound, KNOWN[name]), f"{result.cost:.8g}"
        yield [name, len(result.primal_factor), result.status, *figures, result.sdp.rank, result.iterations, seconds]


def peers(data: Path, names: list[str], limit: int) -> Iterator[list[object]]:
    ratios = []
    for name in names:
        result, seconds = solved(problem := instance(data, name), bound_only=True)
        value, scs = limited(lambda: reference.tight_relaxation(problem, "SCS", eps=1e-4).value, limit)
        with tempfile.TemporaryDirectory() as folder:
            export_relaxation(problem, file := Path(folder, "root.dat-s"))
            interior = min(limited(partial(from_file, solver, file), limit)[1] for solver in ("csdp", "sdpa"))
        ratios.append((scs / seconds, interior / seconds))
        yield [name, len(result.primal_factor), seconds, scs, error(value, result.lower_bound), interior, *ratios[-1]]
    yield ["geometric mean", *[None] * 5, *map(statistics.geometric_mean, zip(*ratios, strict=True))]


def by_cplex(file: Path) -> float:
    import cplex

    model = cplex.Cplex()
    for silence in (model.set_log_stream, model.set_results_stream, model.set_warning_stream):
        silence(None)
    model.read(str(file))
    model.parameters.threads.set(1)
    model.solve()
    return model.solution.get_objective_value()


def optimal(data: Path, names: list[str], limit: int) -> Iterator[list[object]]:
    for name in names:
        result, seconds = solved(instance(data, name))
        file = data / "quadratic" / f"{name}.lp"
        peer = limited(partial(by_cplex, file), limit) if file.exists() else (None, None)
        yield [name, result.status, f"{result.cost:g}", result.subproblems, result.iterations, seconds, *peer]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["small", "known", "peers", "optimal"])
    parser.add_argument("names", nargs="*", help="the instances, if not the usual ones")
    parser.add_argument("--data", type=Path, help="the folder of real networks and known answers")
    parser.add_argument("--limit", type=int, default=60, help="a peer's CPU seconds")
    parser.add_argument("--seed", type=int, default=1000, help="the first small instance")
    parser.add_argument("--count", type=int, default=50, help="how many small instances")
    given = parser.parse_intermixed_args()
    if given.part == "small":
        header = ["Seed", "Instance", "Status", "Steps", "Seconds", "From Clarabel", "From CSDP", "As in the manual"]
        print_table(header, small(given.seed, given.count))
    elif given.data is None:
        parser.error(f"{given.part} needs --data")
    elif given.part == "known":
        header = ["Instance", "Order", "Status", "Bound", "Known", "Error", "Best cost", "Rank", "Steps", "Seconds"]
        print_table(header, known(given.data, given.names or list(KNOWN)))
    elif given.part == "peers":
        header = ["Instance", "Order", "Pierra", "SCS", "SCS's error", "CSDP or SDPA", "SCS over Pierra", "The others"]
        print_table(header, peers(given.data, given.names or ["grid9", "QPLIB_7139", "nug20", "bqp250.1"], given.limit))
    else:
        names = given.names or ["QPLIB_7139", "QPLIB_7154", "had12", "chr12a", "nug12"]
        header = ["Instance", "Status", "Cost", "Subproblems", "Steps", "Seconds", "CPLEX's cost", "CPLEX's seconds"]
        print_table(header, optimal(given.data, names, given.limit))


if __name__ == "__main__":
    main()
