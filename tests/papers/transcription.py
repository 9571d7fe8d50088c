"""SDP (18) and Algorithm 3 as the paper writes them: a dense matrix for each constraint, and a copy of Z for each."""

import numpy as np
import scipy.linalg as la

from pierra_dist.model.objective import Objective
from pierra_dist.papers.published.formulation import Program
from pierra_dist.sets.routes.grid import grid_arcs, grid_costs, grid_problem


class DenseProgram:
    """Indices count from 1, as in the paper. `families` maps a name to its pairs (Aⱼ, bⱼ)."""

    def __init__(self, side, seed, omega):
        tails, heads = grid_arcs(side)
        n, m = side * side, len(tails)
        mean, covariance = grid_costs(m, seed)
        root = la.sqrtm(omega**2 * covariance).real
        incidence, right = np.zeros((n, m)), np.zeros(n)
        incidence[tails, range(m)], incidence[heads, range(m)] = 1, -1
        right[0], right[-1] = 1, -1
        self.order = 2 * m + 4

        def over_x(vector):
            return {(1, k + 2): vector[k] / 2 for k in range(m)}

        norm = {(i, i): 1 for i in range(m + 2, 2 * m + 2)} | {(2 * m + 2, 2 * m + 2): -1, (2 * m + 3, 2 * m + 3): 1}
        self.cost = self._symmetric(over_x(mean) | {(1, 2 * m + 2): 1 / 2})
        entries = {
            "flow": [(over_x(incidence[j]), right[j]) for j in range(n)],
            "covariance": [(over_x(-root.T[i - 1]) | {(1, m + 1 + i): 1 / 2}, 0) for i in range(1, m + 1)],
            "norm": [(norm, 0)],
            "binary": [({(i, i): 1, (1, i): -1 / 2}, 0) for i in range(2, m + 2)],
            "sign": [({(1, 2 * m + 2): 1 / 2, (2 * m + 4, 2 * m + 4): -1}, 0)],
            "corner": [({(1, 1): 1}, 1)],
        }
        self.families = {name: [(self._symmetric(a), b) for a, b in pairs] for name, pairs in entries.items()}
        self.constraints = [pair for pairs in self.families.values() for pair in pairs]

    def step(self, z, p, settings):
        """Lines 5 to 23. None where line 20 stops."""
        count = len(self.constraints) + 1
        y = z - settings.objective_weight / (2 * count) * self.cost
        values, vectors = np.linalg.eigh(y)
        copies = [project(y, a, b) for a, b in self.constraints] + [vectors * np.maximum(values, 0) @ vectors.T]
        mean = sum(copies) / count
        if np.sum((mean - z) ** 2) < settings.least_move:
            return None
        beta = sum(np.sum((copy - z) ** 2) for copy in copies) / (count * np.sum((mean - z) ** 2))
        far = beta * mean + (1 - beta) * z
        return z + settings.centering_step * (far - z) if (p + 1) % settings.centering_every == 0 else far

    def random_matrix(self, seed):
        matrix = np.random.default_rng(seed).standard_normal((self.order, self.order))
        return matrix + matrix.T

    def _symmetric(self, entries):
        matrix = np.zeros((self.order, self.order))
        for (row, column), value in entries.items():
            matrix[row - 1, column - 1] = matrix[column - 1, row - 1] = value
        return matrix


def project(y, a, b):
    return y + (b - np.sum(a * y)) / np.sum(a * a) * a


def both_programs(side, seed=0, omega=1.0):
    """A grid's SDP as Pierra holds it, and as the paper writes it."""
    problem = grid_problem(side, seed, omega)
    program = Program.of(Objective.of(problem), problem.feasible.untrimmed_region().equations)
    return program, DenseProgram(side, seed, omega)
