"""The time to draw a grid's dense covariance, in products of two matrices of that size."""

import argparse

import numpy as np

from benchmarks.common import print_table, timed
from pierra_dist import grid_problem


def row(side: int) -> list[object]:
    problem, drawing = timed(lambda: grid_problem(side, seed=5))
    order = len(problem.uncertainty.mean)
    left, right = np.ones((order, order)), np.ones((order, order))
    _, product = timed(lambda: left @ right)
    return [side, order, drawing, product, drawing / product]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sides", type=int, nargs="*", default=[40])
    print_table(["Side", "Arcs", "Drawing (s)", "Product (s)", "Ratio"], map(row, parser.parse_args().sides))


if __name__ == "__main__":
    main()
