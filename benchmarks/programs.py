"""Pierra against CPLEX and SCIP on public instances with seeded risk, at one gap, one thread and one time limit.

The folder given as --data holds these folders, each with any number of its files:

  portfolio/port*.txt   OR-Library's portfolio sets (Chang, Meade, Beasley and Sharaiha): choose k assets
  miplib3/*.mps         MIPLIB 3's pure 0/1 programs, with a diagonal, a factor and a dense covariance
  pmed/pmed*.txt        OR-Library's p-median graphs, whole and cut to the 28 points that the free CPLEX can take

The family `routes` needs no data: it has grids with a covariance of rank 1 to 10 and mixed signs. The family `nominal`
solves the MIPLIB programs with Ω = 0, against HiGHS alone. CPLEX and SCIP get the cone program and come with the
`benchmark` dependency group. Their times leave out building the model; Pierra's is that of the whole call to `solve`.
"""

import argparse
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from threadpoolctl import threadpool_limits

from benchmarks.common import print_table, timed
from benchmarks.program_peers import PEERS, Answer, Cone
from pierra_dist import Ellipsoid, InputError, KMedian, PierraError, Problem, Routes, Selection, solve, verify
from pierra_dist.readers.distances import read_distances
from pierra_dist.readers.model_files import read_model
from pierra_dist.readers.tables.files import Hints
from pierra_dist.sets.routes.grid import grid_arcs

GAP = 1e-4
SHIFT = 1.0
"""Seconds that are added to each time before the geometric mean is taken, and taken off it afterwards."""


@dataclass(frozen=True)
class Instance:
    family: str
    name: str
    problem: Problem
    cone: Cone
    arcs: tuple[np.ndarray, np.ndarray] | None = None
    """The tails and heads, if the solutions are routes from node 0."""


def portfolios(data: Path, seed: int) -> Iterator[Instance]:
    """Equal weights on k assets, for the greatest mean − Ω·std. The risk is the data's own, so no seed is used."""
    for file in sorted(data.glob("portfolio/port*.txt")):
        numbers = np.array(file.read_text().split(), dtype=float)
        count = int(numbers[0])
        (mean, std), pairs = numbers[1 : 2 * count + 1].reshape(-1, 2).T, numbers[2 * count + 1 :].reshape(-1, 3)
        first, second = pairs[:, :2].astype(int).T - 1
        covariance = np.zeros((count, count))
        covariance[first, second] = covariance[second, first] = pairs[:, 2] * std[first] * std[second]
        for k, omega in ((5, 1), (10, 0.5), (10, 2), (20, 1)):
            problem = Problem(Selection(count, k, maximize=True), Ellipsoid(mean, covariance, omega))
            yield linear_instance("portfolio", f"{file.stem} k={k} Ω={omega}", problem)


def programs(data: Path) -> Iterator[tuple[str, object, np.ndarray]]:
    for file in sorted(data.glob("miplib3/*.mps*")):
        try:
            program, costs, _ = read_model(file, Hints())
        except InputError as error:
            print(f"Skipped: {error}")
            continue
        if program.checkable:
            yield file.name.partition(".")[0], program, costs.mean


def miplib(data: Path, seed: int) -> Iterator[Instance]:
    """Standard deviations are 10 to 50 % of the means, and Ω = 2. Five factors carry 70 % of each variance."""
    for name, program, mean in programs(data):
        random, count = np.random.default_rng([seed, len(mean)]), len(mean)
        std = abs(mean) * random.uniform(0.1, 0.5, count)

        def loadings(rank, std=std, random=random):
            directions = random.normal(size=(len(std), rank))
            return std[:, None] * directions / np.linalg.norm(directions, axis=1, keepdims=True)

        risks = {
            "diagonal": Ellipsoid(mean, std**2, 2),
            "factor": Ellipsoid.from_factor(mean, math.sqrt(0.7) * loadings(5), 0.3 * std**2, 2),
        }
        if count <= 3000:
            root = loadings(2 * count)
            risks["dense"] = Ellipsoid(mean, root @ root.T, 2)
        for form, risk in risks.items():
            yield linear_instance("miplib", f"{name} {form}", Problem(program, risk))


def nominal(data: Path, seed: int) -> Iterator[Instance]:
    for name, program, mean in programs(data):
        yield linear_instance("nominal", name, Problem(program, Ellipsoid(mean, np.zeros(len(mean)), 0)))


def kmedians(data: Path, seed: int) -> Iterator[Instance]:
    """Standard deviations are 10 to 50 % of the distances, and Ω = 2. Each point shocks all its distances alike."""
    for file in sorted(data.glob("pmed/pmed*.txt"), key=lambda file: (len(file.name), file.name)):
        distances = read_distances(file, Hints())
        whole = len(distances.table)
        for points, k in ((28, max(2, round(distances.k * 28 / whole))), (whole, distances.k)):
            ends = np.triu_indices(points, 1)
            mean = distances.table[ends]
            std = mean * np.random.default_rng([seed, points]).uniform(0.1, 0.5, len(mean))
            places = np.tile(np.arange(len(mean)), 2), np.concatenate(ends)
            shocks = sp.csr_array((np.tile(math.sqrt(0.3) * std, 2), places))
            problem = Problem(KMedian(points, k), Ellipsoid.from_factor(mean, shocks, 0.4 * std**2, 2))
            yield linear_instance("kmedian" if points == whole else "kmedian-28", f"{file.stem} k={k}", problem)


def routes(data: Path, seed: int) -> Iterator[Instance]:
    """Means are uniform up to 100, each standard deviation is about its mean, and Ω = 3."""
    for side in (10, 15):
        tails, heads = grid_arcs(side)
        arcs, last = np.arange(len(tails)), side * side - 1
        leaving, entering = (sp.csr_array((np.ones(len(arcs)), (nodes, arcs))) for nodes in (tails, heads))
        balance = np.eye(1, last + 1)[0] - np.eye(1, last + 1, last)[0]
        reverse = sp.csr_array((np.ones(len(arcs)), (arcs // 2, arcs)))
        matrix = sp.vstack([leaving - entering, leaving, reverse], format="csr")
        lower = np.concatenate([balance, np.zeros(last + 1 + len(arcs) // 2)])
        upper = np.concatenate([balance, np.minimum(1 + balance, 1), np.ones(len(arcs) // 2)])
        for rank in (1, 2, 5, 10):
            random = np.random.default_rng([seed, side, rank])
            mean = random.uniform(0, 100, len(arcs))
            factor = mean[:, None] * random.normal(size=(len(arcs), rank)) / math.sqrt(rank)
            problem = Problem(Routes(tails, heads, 0, last), Ellipsoid.from_factor(mean, factor, omega=3))
            yield Instance(
                "routes", f"grid {side} rank {rank}", problem, Cone.of(problem, matrix, lower, upper), (tails, heads)
            )


def linear_instance(family: str, name: str, problem: Problem) -> Instance:
    return Instance(family, name, problem, Cone.of(problem, *problem.feasible.given_rows))


FAMILIES: dict[str, Callable[[Path, int], Iterator[Instance]]] = {
    "portfolio": portfolios,
    "miplib": miplib,
    "nominal": nominal,
    "kmedian": kmedians,
    "routes": routes,
}


def run_peer(solver: str, instance: Instance, limit: float) -> Answer | None:
    """A flow may add a detached cycle to a route, as a hedge. The peer then solves again, with that cycle forbidden."""
    cone, spent = instance.cone, 0.0
    while (answer := PEERS[solver](cone, GAP, max(limit - spent, 0))) and instance.arcs and answer.chosen is not None:
        (tails, heads), chosen = instance.arcs, answer.chosen
        used = sp.csr_array((np.ones(len(chosen)), (tails[chosen], heads[chosen])), shape=(tails.max() + 1,) * 2)
        parts, spent = connected_components(used)[1], spent + answer.seconds
        cycles = np.setdiff1d(parts[tails[chosen]], parts[0])[:, None]
        if not len(cycles):
            return replace(answer, seconds=spent)
        if not answer.solved:
            return Answer(False, spent, None)
        inside = sp.csr_array((parts[tails] == cycles) & (parts[heads] == cycles), dtype=float)
        lower, upper = np.append(cone.lower, 0 * cycles), np.append(cone.upper, (parts == cycles).sum(axis=1) - 1)
        cone = Cone(cone.objective, sp.vstack([cone.matrix, inside], format="csr"), lower, upper)
    return answer


def run(solver: str, instance: Instance, limit: float, check: bool) -> Answer | None:
    """None if the solver does not take the instance."""
    if solver in PEERS:
        return run_peer(solver, instance, limit)
    proof = {"proof": "any"} if solver == "pierra-any" else {}
    try:
        result, seconds = timed(lambda: solve(instance.problem, gap=GAP, time_limit=limit, **proof))
    except PierraError:
        return Answer(False, limit, None)
    if check and result.certificate is not None and verify(result).lower_bound < result.lower_bound - 1e-100:
        raise SystemExit(f"{instance.name}: the certificate proves less than the result claims")
    return Answer(result.status == "optimal", seconds, result.cost)


def agreement(answers: list[Answer]) -> str:
    """No solver may find a solution that is better, beyond the gap, than what another calls optimal."""
    costs = [answer.cost for answer in answers if answer.cost is not None]
    optima = [answer.cost for answer in answers if answer.solved]
    if len(costs) < 2 or not optima:
        return "–"
    return "yes" if max(optima) - min(costs) <= 2 * GAP * abs(min(costs)) + 1e-9 else f"NO: {costs}"


def summary(answers: list[Answer], limit: float) -> str:
    if not answers:
        return "–"
    seconds = np.array([answer.seconds if answer.solved else limit for answer in answers])
    mean = math.exp(np.log(seconds + SHIFT).mean()) - SHIFT
    return f"{sum(answer.solved for answer in answers)} of {len(answers)}, {mean:.3g} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    solvers = ["pierra", "pierra-any", *PEERS]
    parser.add_argument("--solvers", nargs="+", choices=solvers, default=["pierra", "cplex", "scip", "highs"])
    parser.add_argument("--limit", type=float, default=60, help="seconds for one solver on one instance")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="", help="a regular expression for 'family name' of the instances to run")
    parser.add_argument("--verify", action="store_true", help="also check each of Pierra's certificates")
    options = parser.parse_args()
    answers = defaultdict(lambda: defaultdict(list))

    def rows():
        for family in options.families:
            is_warm = False
            for instance in FAMILIES[family](options.data, options.seed):
                if not re.search(options.only, f"{instance.family} {instance.name}"):
                    continue
                if not is_warm:  # Load the libraries and the compiled code.
                    is_warm = bool([run(solver, instance, 0.3, False) for solver in options.solvers])
                found = {solver: run(solver, instance, options.limit, options.verify) for solver in options.solvers}
                taken = {solver: answer for solver, answer in found.items() if answer is not None}
                for solver, answer in taken.items():
                    answers[instance.family][solver].append(answer)
                times = [answer and (answer.seconds if answer.solved else "unsolved") for answer in found.values()]
                best = min((answer.cost for answer in taken.values() if answer.cost is not None), default=math.nan)
                yield instance.family, instance.name, *times, f"{best:.8g}", agreement(list(taken.values()))

    with threadpool_limits(1):
        print_table(["Family", "Instance", *(f"{name} (s)" for name in options.solvers), "Cost", "Agree"], rows())
    print(
        f"Solved, and the geometric mean of the times shifted by {SHIFT:g} s, with the limit for each unsolved one:\n"
    )
    totals = (
        [name, *(summary(by[solver], options.limit) for solver in options.solvers)] for name, by in answers.items()
    )
    print_table(["Family", *options.solvers], totals)


if __name__ == "__main__":
    main()
