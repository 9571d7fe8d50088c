"""Seeded graphs small enough to enumerate, in families that are hard for the bound or for the code."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from pierra_dist import Ellipsoid, Problem, Routes
from pierra_dist.sets.routes.grid import grid_arcs


@dataclass(frozen=True)
class Instance:
    """Routes from node 0 to `target`, with Σ = factor·factor' + diag(own) handed over in the given `form`."""

    tails: Any
    heads: Any
    target: int
    mean: Any
    factor: Any
    own: Any
    omega: float
    form: str = "dense"
    undirected: bool = False
    no_through: tuple[int, ...] = ()

    def problem(self) -> Problem:
        routes = Routes(self.tails, self.heads, 0, self.target, undirected=self.undirected, no_through=self.no_through)
        if self.form == "factor":
            return Problem(routes, Ellipsoid.from_factor(self.mean, self.factor, self.own, self.omega))
        covariance = sp.csr_array(self._matrix) if self.form == "sparse" else self._matrix.copy()
        return Problem(routes, Ellipsoid(self.mean, covariance, self.omega))

    def scaled(self, scale: float) -> Self:
        return replace(self, mean=scale * self.mean, factor=scale * self.factor, own=scale**2 * self.own)

    def shuffled(self, seed: int) -> Self:
        order = np.random.default_rng(seed).permutation(len(self.tails))
        arrays = ("tails", "heads", "mean", "factor", "own")
        return replace(self, **{name: getattr(self, name)[order] for name in arrays})

    def routes(self) -> Iterator[list[int]]:
        """Every simple path, as rows of the arcs."""
        ways = [(tail, head, arc) for arc, (tail, head) in enumerate(zip(self.tails, self.heads, strict=True))]
        ways += [(head, tail, arc) for tail, head, arc in ways] if self.undirected else []
        waiting: list[tuple[list[int], list[int]]] = [([0], [])]
        while waiting:
            nodes, arcs = waiting.pop()
            if nodes[-1] == self.target:
                yield arcs
            elif not (arcs and nodes[-1] in self.no_through):
                onward = ((head, arc) for tail, head, arc in ways if tail == nodes[-1] and head not in nodes)
                waiting += [([*nodes, head], [*arcs, arc]) for head, arc in onward]

    def cost(self, arcs: list[int]) -> float:
        """From the very numbers that the solver is given: rounding Σ's entries changes a hedged route's cost."""
        if self.form == "factor":
            variance = sum(math.fsum(column) ** 2 for column in self.factor[arcs].T) + self.own[arcs].sum()
        else:
            variance = math.fsum(self._matrix[arcs][:, arcs].flat)
        return float(math.fsum(self.mean[arcs]) + self.omega * math.sqrt(max(variance, 0)))

    def optimum(self) -> float:
        return min(map(self.cost, self.routes()))

    @cached_property
    def _matrix(self) -> Any:
        return self.factor @ self.factor.T + np.diag(self.own)


def _digraph(random: np.random.Generator, nodes: int, extra: int) -> tuple[Any, Any, int]:
    """A path through all nodes, and arcs at random: cycles, parallel arcs and self-loops among them."""
    tails, heads = random.integers(nodes, size=(2, extra))
    direct = (tails == 0) & (heads == nodes - 1)
    return np.append(np.arange(nodes - 1), tails[~direct]), np.append(np.arange(1, nodes), heads[~direct]), nodes - 1


def _low_rank(random: np.random.Generator) -> Instance:
    """Σ of rank 1 or 2 with mixed signs, and means small beside the risk: the root's gap stays open."""
    tails, heads, target = _digraph(random, 10, 30)
    factor = random.normal(0, 10, (len(tails), random.integers(1, 3)))
    return Instance(tails, heads, target, random.uniform(0, 1, len(tails)), factor, np.zeros(len(tails)), 3.0)


def _two_scenarios(random: np.random.Generator) -> Instance:
    """Bertsimas and Sim's Theorem 1: the cost is max(c₁'x, c₂'x). On this chain, that partitions a set of numbers."""
    numbers = random.integers(1, 100, random.integers(4, 9))
    first, second = np.kron(numbers, [1.0, 0.0]), np.kron(numbers, [0.0, 1.0])
    tails = np.repeat(np.arange(len(numbers)), 2)
    return Instance(tails, tails + 1, len(numbers), (first + second) / 2, (first - second)[:, None], 0 * first, 0.5)


def _full_rank(random: np.random.Generator) -> Instance:
    side = int(random.integers(3, 5))
    tails, heads = grid_arcs(side)
    mean = random.uniform(0, 100, len(tails))
    factor = np.linalg.qr(random.normal(size=(len(mean), len(mean))))[0] * random.uniform(0, mean)
    return Instance(tails, heads, side * side - 1, mean, factor, 0 * mean, float(random.choice([1, 3, 10])))


def _undirected(random: np.random.Generator) -> Instance:
    tails, heads, target = _digraph(random, 8, 10)
    factor = random.normal(0, 3, (len(tails), 4)) * (random.random((len(tails), 4)) < 0.5)
    mean, own = random.uniform(0, 3, (2, len(tails)))
    return Instance(tails, heads, target, mean, factor, own, 2.0, undirected=True)


def _degenerate(random: np.random.Generator) -> Instance:
    """Whole numbers, so ties, free arcs, riskless arcs and perfect hedges; and a node closed to through routes."""
    tails, heads, target = _digraph(random, 8, 16)
    tails, heads = np.append(tails, [0, 8, 8, 3]), np.append(heads, [8, target, 4, 8])
    mean, factor = random.integers(0, 2, len(tails)), random.integers(-2, 3, (len(tails), 2))
    return Instance(tails, heads, target, 1.0 * mean, 1.0 * factor, 0.0 * mean, 2.0, no_through=(0, 8))


def _independent(random: np.random.Generator) -> Instance:
    tails, heads, target = _digraph(random, 10, 30)
    mean, own = random.uniform(0, 10, len(tails)), random.uniform(0, 10, len(tails)) ** 2
    return Instance(tails, heads, target, mean, np.zeros((len(tails), 0)), own, 3.0)


FAMILIES: dict[str, Callable[[np.random.Generator], Instance]] = {
    "low rank, mixed signs": _low_rank,
    "two scenarios": _two_scenarios,
    "full rank grid": _full_rank,
    "undirected": _undirected,
    "degenerate": _degenerate,
    "independent": _independent,
}


def draw(family: str, seed: int) -> Instance:
    """Successive seeds take each form of Σ in turn."""
    return replace(FAMILIES[family](np.random.default_rng(seed)), form=("dense", "factor", "sparse")[seed % 3])
