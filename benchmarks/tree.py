"""One tree of subproblems in this process, on one thread, and on two running workers.

Between the solves one and then two processes multiply plain matrices, which shows what a second core gives on this
machine just then. The instance is `grid SIDE SEED OMEGA`, or the longest trip on `districts SIDE SEED OMEGA`.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from benchmarks.common import print_table
from benchmarks.scaling import measure, products_per_second
from pierra_dist import Problem, grid_problem, solve, verify
from tests.known.networks import street_grid


def draw(kind: str, side: int, seed: int, omega: float) -> Problem:
    if kind == "grid":
        return grid_problem(side, seed, omega)
    city = street_grid(side, kind, seed)
    return Problem(city.feasible.between(0, side * side - 1), city.uncertainty.with_omega(omega))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["grid", "districts"])
    for name, kind in (("side", int), ("seed", int), ("omega", float)):
        parser.add_argument(name, type=kind)
    parser.add_argument("--no-compiled-search", action="store_true")
    parser.add_argument("--verify", action="store_true", help="check the workers' certificate")
    options = parser.parse_args()
    problem = draw(options.kind, options.side, options.seed, options.omega)
    run = partial(solve, problem, compiled_search=not options.no_compiled_search)
    solve(grid_problem(5, omega=3))
    found, alone, together = {}, 0.0, 0.0
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        list(pool.map(products_per_second, [0.2, 0.2]))
        for place in ("1t", "2w"):
            found[place] = measure(place, run)[:2]
            alone += pool.submit(products_per_second, 1).result()
            together += sum(pool.map(products_per_second, [1, 1]))
    rows = [
        [place, result.status, result.cost, result.subproblems, result.iterations, seconds, found["1t"][1] / seconds]
        for place, (result, seconds) in found.items()
    ]
    print_table(["Place", "Status", "Cost", "Subproblems", "SDP steps", "Seconds", "Gain"], rows)
    print(f"A second process gains {together / alone:.2f} on products.")
    if options.verify:
        print(f"The checker confirms the bound {verify(found['2w'][0]).lower_bound:.7g}.")


if __name__ == "__main__":
    main()
