"""Small graphs with odd data and odd settings, each judged against enumeration in exact arithmetic."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from pierra_dist import Problem, solve, verify
from tests.known.small_graphs import FAMILIES, Instance, draw

_exact = np.vectorize(Fraction, otypes=[object])


def _masked(instance: Instance, mean: Any = 1, risk: Any = 1) -> Instance:
    risk = np.broadcast_to(risk, instance.mean.shape)
    factor, own = instance.factor * risk[:, None], instance.own * risk**2
    return replace(instance, mean=instance.mean * mean, factor=factor, own=own)


def _hedged(instance: Instance, random: np.random.Generator) -> Instance:
    """One route's shocks cancel, up to rounding."""
    routes, factor = list(instance.routes()), instance.factor.copy()
    route = routes[random.integers(len(routes))]
    factor[route[:1]] -= factor[route].sum(axis=0)
    return replace(instance, factor=factor, own=0 * instance.own)


def _powers(instance: Instance, random: np.random.Generator, reach: int) -> Any:
    return 10.0 ** random.uniform(-reach, reach, len(instance.mean))


def _some(instance: Instance, random: np.random.Generator, share: float) -> Any:
    return random.random(len(instance.mean)) < share


ODDITIES: dict[str, Callable[[Instance, np.random.Generator], Instance]] = {
    "zero means": lambda i, r: _masked(i, mean=0),
    "some zero means": lambda i, r: _masked(i, mean=_some(i, r, 0.5)),
    "no risk": lambda i, r: _masked(i, risk=0),
    "constant arcs": lambda i, r: _masked(i, risk=_some(i, r, 0.5)),
    "a perfect hedge": _hedged,
    "source is target": lambda i, r: replace(i, target=0),
    "mixed means": lambda i, r: _masked(i, mean=_powers(i, r, r.choice([3, 12]))),
    "mixed risks": lambda i, r: _masked(i, risk=_powers(i, r, r.choice([3, 12]))),
    "closed arcs": lambda i, r: _masked(i, mean=np.where(_some(i, r, 0.1), 1e30, 1)),
    "wild arcs": lambda i, r: _masked(i, risk=np.where(_some(i, r, 0.1), r.choice([1e4, 1e30]), 1)),
    "huge units": lambda i, r: i.scaled(r.choice([1e9, 1e17] if i.form != "factor" or i.own.any() else [1e40, 1e66])),
    "tiny units": lambda i, r: i.scaled(r.choice([1e-9, 1e-20, 1e-100, 1e-117, 1e-150, 1e-170])),
    "huge Ω": lambda i, r: replace(i, omega=r.choice([1e3, 1e6, 1e12])),
    "tiny Ω": lambda i, r: replace(i, omega=r.choice([0, 1e-6, 1e-170])),
}
_SETTINGS = [
    {"gap": 0},
    {"absolute_gap": 0},
    {"absolute_gap": 0},
    {"gap": 0.1},
    {"screening": False},
    {"block_rows": 20},
]
_STOPS = [
    {"branching": False, "max_iterations": 600},
    {"time_limit": 0},
    *({"max_iterations": steps} for steps in (0, 1, 2, 10, 35)),
]
_STOPS += [{"relaxation": "published", "method": name, "max_iterations": 30} for name in ("splitting", "extrapolated")]


def draw_odd(oddity: str, seed: int) -> tuple[Instance, dict[str, Any]]:
    """A graph of any family with this oddity and perhaps another, and the options for `solve`."""
    random = np.random.default_rng([seed, *oddity.encode()])
    instance, options = draw(random.choice(list(FAMILIES)), seed), {}
    other = random.choice(list(ODDITIES)) if random.random() < 0.5 else oddity
    for name in [oddity] if other.split()[-1] == oddity.split()[-1] else [other, oddity]:
        instance = ODDITIES[name](instance, random)
    for chosen in _SETTINGS:
        options |= chosen if random.random() < 0.2 else {}
    if random.random() < 0.3:
        options |= _STOPS[random.integers(len(_STOPS))]
    if random.random() < 0.2:
        options["start"] = solve(replace(instance, omega=0).problem(), time_limit=0).route
    return instance, options


def costs_less(problem: Problem, arcs: list[int], bound: float) -> bool:
    """Whether a route costs less than `bound`, with no rounding."""
    costs, rows = problem.uncertainty, np.array(arcs, dtype=int)
    room = Fraction(bound) - _exact(costs.mean[rows]).sum()
    if hasattr(costs.covariance, "factor"):
        variance = (_exact(costs.covariance.factor[rows]).sum(axis=0) ** 2).sum()
        variance += _exact(costs.covariance.own[rows]).sum()
    else:
        variance = _exact(costs.covariance.block(rows, rows)).sum()
    return room > 0 and room**2 > Fraction(costs.omega) ** 2 * variance


def faults(instance: Instance, options: dict[str, Any]) -> list[str]:
    problem = instance.problem()
    with warnings.catch_warnings(action="error"):
        result = solve(problem, **options, callback=lambda progress: progress.iterations > 5000)
        verify(result)
    deviations = np.sqrt(problem.uncertainty.covariance.variances)
    close = (
        arcs
        for arcs in instance.routes()
        if instance.cost(arcs) - 1e-6 * instance.omega * deviations[arcs].sum() <= result.lower_bound * 1.01 + 1e-140
    )
    found = ["wrong bound"] if any(costs_less(problem, arcs, result.lower_bound) for arcs in close) else []
    limited = any(options.items() >= stop.items() for stop in _STOPS)
    if result.status == "cancelled" or not (limited or result.status == "optimal"):
        found.append(f"{result.status} with {result.lower_bound:.17g} for {result.cost:.17g}")
    return found
