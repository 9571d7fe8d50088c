"""Tables 1 to 3 of Bertsimas and Sim's "Robust discrete optimization under ellipsoidal uncertainty sets"."""

import argparse

import numpy as np

from benchmarks.common import print_table
from pierra_dist import Ellipsoid, Knapsack, Oracle, Problem, Selection, bertsimas_sim, solve, verify

OMEGAS = (1, 2, 2.5, 3, 3.05, 3.5, 4, 4.5, 5)
SIZES = (200, 500, 1000, 2000, 5000, 10000, 20000)


def pieces():
    """Table 1: Algorithm 1's number of chords at Ω = 4."""
    for epsilon in (0.01, 0.001):
        for total in (10, 100, 1000, 10000):
            problem = Problem(Selection(2, 1), Ellipsoid([1, 1], [total / 2] * 2, omega=4))
            yield epsilon, total, bertsimas_sim.piecewise_linear(problem, epsilon).pieces


def knapsacks(omegas, seed):
    """Table 2, for the robust value c'x − Ω·sqrt(d'x). The paper adds the root instead."""
    random = np.random.default_rng(seed)
    weights, gains = random.integers(100, 1501, 200), random.integers(10000, 15001, 200)
    variances = (random.random(200) * gains) ** 2
    for omega in omegas:
        problem = Problem(Knapsack(weights, 20000), Ellipsoid(gains, variances, omega))
        local, result = bertsimas_sim.frank_wolfe(problem), solve(problem, gap=1e-9)
        proved = f"{-verify(result).lower_bound:,.2f}", result.subproblems
        yield omega, f"{local.value:,.2f}", local.calls, local.epsilon, local.epsilon / local.value, *proved


def matroids(sizes, instances, seed):
    """Table 3: the cheaper half of the items, by an oracle that sorts."""
    for omega in (1, 2, 3):
        for size in sizes:
            random = np.random.default_rng([seed, omega, size])
            halves = Oracle(size, lambda cost: np.argpartition(cost, len(cost) // 2)[: len(cost) // 2])
            runs = []
            for _ in range(instances):
                costs = Ellipsoid(random.uniform(5000, 20000, size), random.uniform(500, 5000, size) ** 2, omega)
                runs.append(bertsimas_sim.frank_wolfe(Problem(halves, costs)))
            errors = np.array([run.epsilon / run.cost for run in runs])
            yield omega, size, np.mean([run.calls for run in runs]), errors.max(), f"{np.mean(errors == 0):.0%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--omegas", type=float, nargs="*", default=OMEGAS, help="of Table 2")
    parser.add_argument("--sizes", type=int, nargs="*", default=SIZES, help="of Table 3")
    parser.add_argument("--instances", type=int, default=100, help="in each row of Table 3")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print_table(["ε", "d'e", "k"], pieces())
    header = ["Ω", "Z_H", "Linear problems", "ε", "ε/Z_H", "Verified upper bound", "Subproblems"]
    print_table(header, knapsacks(options.omegas, options.seed))
    header = ["Ω", "Items", "Linear problems", "Largest ε/Z_H", "ε = 0"]
    print_table(header, matroids(options.sizes, options.instances, options.seed))


if __name__ == "__main__":
    main()
