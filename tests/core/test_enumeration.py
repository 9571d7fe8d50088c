"""The bound and the screening against enumeration, wherever the run stops."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.small_graphs import FAMILIES, draw
from pierra_dist import solve

STOPS = [{"max_iterations": 1}, {"max_iterations": 2}, {"max_iterations": 10}, {"max_iterations": 60}]


def with_oddities(instance, seed):
    """The families have parallel arcs, self-loops and a singular Σ; this adds zero means and constant arcs."""
    free, constant = np.random.default_rng(seed).random((2, len(instance.mean))) < 0.15
    factor, own = instance.factor * ~constant[:, None], instance.own * ~constant
    return replace(instance, mean=instance.mean * ~free, factor=factor, own=own)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("stop", range(len(STOPS)))
def test_no_bound_is_above_the_optimum_and_no_optimal_arc_is_screened_out(family, stop):
    for seed in range(1000 + 12 * stop, 1012 + 12 * stop):
        instance = with_oddities(draw(family, seed), seed)
        route = min(instance.routes(), key=instance.cost)
        optimum = instance.cost(route)
        result = solve(instance.problem(), branching=False, screening=seed % 4 > 0, **STOPS[stop])
        assert result.iterations <= STOPS[stop]["max_iterations"]
        assert result.arcs in instance.routes()
        assert result.cost == pytest.approx(instance.cost(result.arcs), rel=1e-7, abs=1e-6)
        bounds = [record.lower_bound for record in result.history]
        assert bounds == sorted(bounds)
        for bound in (*bounds, *filter(None, result.bounds.values())):
            assert bound <= optimum * (1 + 1e-12) or result.arcs == route, seed
        for step in result.certificate["tree"][0]["steps"]:
            if step["kept"] is not None:
                assert set(route) <= set(step["kept"] % len(instance.mean)), seed
