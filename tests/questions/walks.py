"""Small seeded networks with closures and turn rules, and their routes by brute force."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pierra_dist import Ellipsoid, Problem, Routes


@dataclass(frozen=True)
class Town:
    tails: list
    heads: list
    target: int
    mean: np.ndarray
    factor: np.ndarray
    own: np.ndarray
    omega: float
    undirected: bool
    no_through: list
    closed: list
    turns: dict | None
    """The penalty for each listed pair of arcs, or None for a ban."""

    @cached_property
    def problem(self):
        rules = None if self.turns is None else [(*pair, penalty) for pair, penalty in self.turns.items()]
        options = {"undirected": self.undirected, "no_through": self.no_through, "closed": self.closed, "turns": rules}
        routes = Routes(self.tails, self.heads, 0, self.target, **options)
        return Problem(routes, Ellipsoid.from_factor(self.mean, self.factor, self.own, self.omega))

    @cached_property
    def routes(self):
        """The mean and the standard deviation of every legal route, by its arcs and its nodes."""
        ways = [(arc, tail, head) for arc, (tail, head) in enumerate(zip(self.tails, self.heads, strict=True))]
        ways += [(arc, head, tail) for arc, tail, head in ways if self.undirected and tail != head]
        found, waiting = {}, [([], [0], 0.0)]
        while waiting:
            taken, nodes, extra = waiting.pop()
            if nodes[-1] == self.target:
                arcs = [arc for arc, _, _ in taken]
                uses = np.bincount(arcs, minlength=len(self.mean))
                std = math.sqrt(np.sum((uses @ self.factor) ** 2) + self.own @ uses**2)
                found[tuple(arcs), tuple(map(str, nodes))] = uses @ self.mean + extra, std
            elif not (taken and nodes[-1] in self.no_through):
                for way in (way for way in ways if way[1] == nodes[-1] and way[0] not in self.closed):
                    penalty = self.turns.get((taken[-1][0], way[0]), 0) if taken and self.turns else 0
                    if penalty is not None and (way[2] not in nodes if self.turns is None else way not in taken):
                        waiting.append(([*taken, way], [*nodes, way[2]], extra + penalty))
        return found

    def costs(self, omega=None):
        omega = self.omega if omega is None else omega
        return {route: mean + omega * std for route, (mean, std) in self.routes.items()}


def key(route):
    return tuple(route["arcs"]), tuple(route["route"])


def town(seed, turns=False):
    """Parallel arcs, loops, zero means, ties, hedges, independent costs and both kinds of network all occur."""
    random = np.random.default_rng(seed)
    undirected = seed % 3 == 0
    nodes, extra = ((5, 1) if undirected else (6, 6)) if turns else ((7, 7) if undirected else (8, 18))
    among = nodes - (turns and seed % 7 > 1)  # with one way into the target, a ban there forces a loop
    tails = [*range(nodes - 1), *random.integers(among, size=extra).tolist()]
    heads = [*range(1, nodes), *random.integers(among, size=extra).tolist()]
    count = len(tails)
    mean = random.integers(0, 5, count).astype(float) if seed % 4 == 1 else random.uniform(1, 6, count)
    factor = random.normal(0.5 * (seed % 2), 1, (count, seed % 5))
    own = random.uniform(0, 4, count) * (seed % 5 < 3)
    rules = None
    if turns:
        ends = [
            ({tail, head},) * 2 if undirected else ({tail}, {head}) for tail, head in zip(tails, heads, strict=True)
        ]
        pairs = [(one, other) for one in range(count) for other in range(count) if ends[one][1] & ends[other][0]]
        draws = zip(pairs, random.random(len(pairs)), strict=True)
        rules = {pair: None if draw < 0.2 else 25 * draw**2 for pair, draw in draws if draw < 0.6}
    no_through, closed = (
        [[], [0, 2], [], []][seed % 4],
        random.choice(count, seed % (2 if turns else 3), replace=False).tolist(),
    )
    return Town(
        tails, heads, nodes - 1, mean, factor, own, random.uniform(0.5, 3), undirected, no_through, closed, rules
    )
