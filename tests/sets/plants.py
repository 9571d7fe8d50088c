"""Random plant models with a continuous part, whose optimum is known in exact arithmetic, in any units."""

import itertools
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from pierra_dist import Ellipsoid, MixedProgram, Problem

PLANTS, SUPPLIERS = 5, 3


@dataclass
class Plants:
    """Plants meet a demand together with suppliers. Supplier j > 0 delivers only if plant j is open."""

    sizes: np.ndarray
    demand: float
    limits: np.ndarray
    prices: np.ndarray
    mean: np.ndarray
    std: np.ndarray

    @classmethod
    def draw(cls, random, spread):
        """The numbers of one kind differ by up to `spread` powers of ten."""

        def wide(count):
            return 10 ** random.uniform(-spread / 2, spread / 2, count)

        mean, sizes = wide(PLANTS), wide(PLANTS)
        demand = random.uniform(0.2, 1.2) * random.choice(sizes) * random.integers(1, 4)
        limits = demand * 10 ** random.uniform(-1, spread, SUPPLIERS)
        std = mean * random.uniform(0, 1, PLANTS) * random.integers(2)
        return cls(sizes, demand, limits, wide(SUPPLIERS) / demand, mean, std)

    def optimum(self):
        costs = []
        for chosen in map(np.array, itertools.product((False, True), repeat=PLANTS)):
            missing = max(Fraction(self.demand) - sum(map(Fraction, self.sizes[chosen])), 0)
            cost = self.mean[chosen].sum() + np.linalg.norm(self.std[chosen])
            for supplier in np.argsort(self.prices):
                amount = min(missing, Fraction(self.limits[supplier]) * int(chosen[supplier])) if supplier else missing
                missing, cost = missing - amount, cost + float(amount) * self.prices[supplier]
            costs.append(cost)
        return min(costs)

    def rows(self, random, spread):
        """The matrix and its limits, with random units for each row and supplier, and the suppliers' units."""
        links = np.hstack([-np.eye(SUPPLIERS, PLANTS) * self.limits[:, None], np.eye(SUPPLIERS)])[1:]
        matrix = np.vstack([[*self.sizes, *np.ones(SUPPLIERS)], links])
        scales, units = 10 ** random.uniform(-spread, spread, (2, SUPPLIERS))
        matrix *= np.outer(scales, np.append(np.ones(PLANTS), units))
        lower = np.append(self.demand * scales[0], np.full(SUPPLIERS - 1, -np.inf))
        return matrix, lower, np.append(np.inf, np.zeros(SUPPLIERS - 1)), units

    def problem(self, matrix, lower, upper, units, money):
        feasible = MixedProgram(matrix, lower, upper, costs=money * self.prices * units)
        return Problem(feasible, Ellipsoid(money * self.mean, (money * self.std) ** 2, omega=1))


def excess(matrix, lower, upper, values):
    """The most by which a row is broken, in exact arithmetic, as a share of the sizes of its terms."""
    worst = 0.0
    for row, low, high in zip(matrix, lower, upper, strict=True):
        terms = [Fraction(float(a)) * Fraction(float(x)) for a, x in zip(row, values, strict=True)]
        over = max(
            sign * (sum(terms) - Fraction(float(b))) if np.isfinite(b) else 0 for sign, b in ((-1, low), (1, high))
        )
        if over > 0:
            worst = max(worst, float(over / size) if (size := sum(map(abs, terms))) else np.inf)
    return worst
