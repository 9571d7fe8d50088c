"""Small seeded sets of every kind, each with all its solutions listed by code that knows nothing of the solver."""

import itertools
from dataclasses import dataclass

import networkx as nx
import numpy as np

from pierra_dist import Assignment, BinaryProgram, Ellipsoid, KMedian, Knapsack, Problem, Selection, SpanningTree


@dataclass
class Case:
    feasible: object
    uses: np.ndarray
    """For each solution, how often it pays each uncertain cost."""
    answers: list
    """Each solution as a result shows it, under `key`."""
    key: str = "chosen"
    constant: float = 0.0

    def means(self, mean):
        return (-1 if self.feasible.maximize else 1) * (self.uses @ mean + self.constant)

    def costs(self, mean, covariance, omega):
        variances = np.einsum("si,ij,sj->s", self.uses, covariance, self.uses)
        return self.means(mean) + omega * np.sqrt(np.maximum(variances, 0))

    def place(self, solution):
        return self.answers.index(solution[self.key])


def subsets(feasible, count, allowed, constant=0.0):
    points = np.array([point for point in itertools.product((0, 1), repeat=count) if allowed(np.array(point))])
    return Case(feasible, points, [np.flatnonzero(point).tolist() for point in points], constant=constant)


def knapsack(random):
    weights = random.integers(1, 30, 9)
    return subsets(Knapsack(weights, weights.sum() // 2), 9, lambda x: weights @ x <= weights.sum() // 2)


def selection(random):
    k = int(random.integers(1, 8))
    return subsets(Selection(9, k, maximize=random.random() < 0.3), 9, lambda x: x.sum() == k)


def program(random):
    """Whole and fractional rows of every sense around one point, with a clique and sometimes a row twice."""
    matrix = random.integers(-3, 5, (4, 9)) * (random.random((4, 9)) < 0.6) * np.array([[1], [1], [0.37], [1]])
    point = random.integers(0, 2, 9)
    point[:3] = 0, 1, 0
    totals = matrix @ point
    lower = totals - np.array([np.inf, random.choice([0, 2]), random.choice([0.5, np.inf]), 1])
    upper = totals + np.array([2, 0, 0.9, np.inf])
    matrix, lower, upper = (
        np.vstack([matrix, np.arange(9) < 3]),
        np.append(lower, random.integers(2)),
        np.append(upper, 1),
    )
    rows = [0, 1, 2, 3, 4, 1][: random.integers(4, 7)]
    matrix, lower, upper, constant = matrix[rows], lower[rows], upper[rows], random.choice([0, -7.5])
    feasible = BinaryProgram(matrix, lower, upper, maximize=random.random() < 0.5, constant=constant)
    return subsets(feasible, 9, lambda x: ((lower <= matrix @ x) & (matrix @ x <= upper)).all(), constant)


def assignment(random):
    rows, columns = [(4, 4), (3, 5)][random.integers(2)]
    answers = [list(order) for order in itertools.permutations(range(columns), rows)]
    uses = np.eye(columns)[answers].reshape(len(answers), -1)
    return Case(Assignment(rows, columns, maximize=random.random() < 0.3), uses, answers, "assignment")


def spanning_tree(random):
    """With parallel edges and loops."""
    edges = [(int(random.integers(node)), node) for node in range(1, 6)] + random.integers(6, size=(5, 2)).tolist()

    def is_tree(x):
        graph = nx.MultiGraph([tuple(edges[edge]) for edge in np.flatnonzero(x)])
        return len(graph) == 6 and nx.is_tree(graph)

    return subsets(SpanningTree(edges, maximize=random.random() < 0.3), 10, lambda x: x.sum() == 5 and is_tree(x))


def kmedian(random):
    points, k = 5, int(random.integers(1, 4))
    answers = [
        list(centres)
        for centres in itertools.product(range(points), repeat=points)
        if len(set(centres)) == k and all(centres[centre] == centre for centre in centres)
    ]
    tables = np.eye(points)[answers]
    uses = (tables + tables.transpose(0, 2, 1))[:, *np.triu_indices(points, 1)]
    return Case(KMedian(points, k), uses, answers, "assignment")


KINDS = [knapsack, selection, program, assignment, spanning_tree, kmedian]


def draw(kind, seed, correlated):
    """A case, its problem, and the robust cost of each of its solutions. Some costs hedge, and some are certain."""
    random = np.random.default_rng(seed)
    case = kind(random)
    count = case.uses.shape[1]
    mean, omega = random.uniform(-4 * (seed % 2), 10, count), random.choice([0.5, 1, 3])
    if correlated:
        factor = random.normal(0, 3, (count, random.choice([1, 2, count])))
        covariance = factor @ factor.T
        costs = Ellipsoid.from_factor(mean, factor, omega=omega)
    else:
        variances = random.uniform(0, 6, count) ** 2 * (random.random(count) < 0.8)
        covariance, costs = np.diag(variances), Ellipsoid(mean, variances, omega)
    return case, Problem(case.feasible, costs), case.costs(mean, covariance, omega)
