"""A run's first solutions: the user's own, the one that is best on average, and those of the papers' heuristics."""

from dataclasses import dataclass
from typing import Any

from pierra_dist.errors import PierraError
from pierra_dist.model.arrays import Indices
from pierra_dist.model.feasible import Region
from pierra_dist.model.problem import Problem
from pierra_dist.primal.mean_frank_wolfe import mean_frank_wolfe
from pierra_dist.search.incumbent import Incumbent
from pierra_dist.search.runtime import Runtime


@dataclass(frozen=True)
class Opening:
    """What the result keeps of them."""

    nominal: Indices
    nominal_bound: float
    extras: dict[str, Any]


def open_run(problem: Problem, region: Region, best: Incumbent, runtime: Runtime, start: Any) -> Opening:
    """Offer each to `best`."""
    feasible, objective, extras = problem.feasible, best.objective_on(region), dict[str, Any]()
    if start is not None:
        best.offer_items(feasible.parse(start, problem.uncertainty.mean))
    found = region.optimum(objective.mean, runtime.interrupted)
    if found is None and start is None:
        raise PierraError("the run stopped before it found any solution; allow it more time, or give it a start")
    nominal = best.solution if found is None else region.items[found]
    nominal_bound = region.bound(objective.mean).value if len(region.items) else 0.0
    best.offer_items(nominal)
    best.offer_items(feasible.improved(best.solution, best.objective))
    if (rounded := mean_frank_wolfe(objective, region, runtime.settings, runtime.interrupted)) is not None:
        extras["mfw_cost"] = objective.cost(rounded)
        best.offer_items(feasible.improved(region.items[rounded], best.objective))
    elif runtime.settings.frank_wolfe == "printed":
        from pierra_dist.primal.printed import printed_frank_wolfe

        printed = printed_frank_wolfe(objective, region, runtime.settings, runtime.interrupted)
        best.offer(region, printed.solution)
        extras["frank_wolfe_trace"] = printed.trace
    return Opening(nominal, nominal_bound, extras)
