"""Discrete Frank-Wolfe (DFW) and Mean Frank-Wolfe (MFW) with the starts and the stopping rules that are in print.

DFW is Algorithm 1 of the paper on the SDP relaxation, and MFW is Algorithm 6 of Dahik's thesis.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from pierra_dist.kernels.frank_wolfe.mean import Walk, mean_vertex
from pierra_dist.model.objective import Objective
from pierra_dist.model.region import HasEquations, Region, linear_optimum
from pierra_dist.papers.settings import PaperSettings
from pierra_dist.support.arrays import Indices, Vector


@dataclass(frozen=True)
class PrintedDescent:
    solution: Indices | None
    """The positions of the best s⁽ᵏ⁾. None if the run was stopped before its first step."""
    trace: dict[str, list[float]]
    """For each step k: `cost` is g(s⁽ᵏ⁾), `best` the least so far, and `relaxed` is g(x⁽ᵏ⁺¹⁾)."""


def printed_frank_wolfe(
    objective: Objective, region: Region, settings: PaperSettings, stopped: Callable[[], object] = bool
) -> PrintedDescent:
    """Walk from a random solution with an exact line search, and keep the best of the linear oracle's answers.

    The stopping test of line 5 follows the step here, because as printed it reads x⁽¹⁾ before that exists.
    """
    trace: dict[str, list[float]] = {"cost": [], "best": [], "relaxed": []}
    start = linear_optimum(region, np.random.default_rng(settings.start_seed).random(len(region.items)), stopped)
    if start is None:
        return PrintedDescent(None, trace)
    walk, best, best_cost = Walk(objective, region.lifted(start)), None, math.inf
    for _ in range(settings.frank_wolfe_iterations):
        if stopped() or (answer := _linear_minimum(region, walk.gradient(), stopped)) is None:
            break
        vertex, solution = answer
        if (cost := objective.cost(solution)) < best_cost:
            best, best_cost = solution, cost
        gain = walk.towards(vertex)
        for column, figure in zip(trace.values(), (cost, best_cost, walk.value), strict=True):
            column.append(figure)
        if gain < settings.frank_wolfe_tolerance:
            break
    return PrintedDescent(best, trace)


def printed_mean_frank_wolfe(
    objective: Objective, region: Region, settings: PaperSettings, stopped: Callable[[], object] = bool
) -> Indices | None:
    """Run the thesis's Algorithm 6 from a random vertex. None if the region offers no relaxed point to start at."""
    if (start := region.relaxed(np.random.default_rng(settings.start_seed).random(len(region.items)))) is None:
        return None
    limits = settings.frank_wolfe_tolerance, settings.frank_wolfe_iterations
    return region.rounded(mean_vertex(objective, region, start, *limits, stopped))


def _linear_minimum(region: Region, gradient: Vector, stopped: Callable[[], object]) -> tuple[Vector, Indices] | None:
    """Line 8 of the algorithm: the cheapest binary x with Ax = b, and the solution that it holds.

    Where the gradient is negative, Dijkstra can miss that x, and it may hold cycles beside its route. The linear
    program finds it, and only its route is a candidate.
    """
    if (solution := linear_optimum(region, gradient, stopped)) is None:
        return None
    vertex = region.lifted(solution)
    if isinstance(region, HasEquations) and (gradient < 0).any():
        scaled, equations = gradient / abs(gradient).max(), region.equations
        flow = linprog(scaled, A_eq=equations.matrix, b_eq=equations.right, bounds=(0, 1), method="highs-ds")
        is_better = flow.success and flow.fun < scaled @ vertex - 1e-12 and np.allclose(flow.x, flow.x.round())
        if is_better and (inside := region.rounded(flow.x)) is not None:
            return flow.x.round(), inside
    return vertex, solution
