"""A run's first solutions: the user's own, the one that is best on average, and those of the heuristics."""

from typing import Any

from pierra_dist.bounds.method import Context
from pierra_dist.errors import PierraError
from pierra_dist.model.feasible import Region
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Record
from pierra_dist.papers.settings import PaperSettings
from pierra_dist.primal.mean_frank_wolfe import mean_frank_wolfe
from pierra_dist.search.checkpoint import Baseline


def offer_first_solutions(problem: Problem, region: Region, context: Context, start: Any) -> Baseline:
    feasible, best, stopped = problem.feasible, context.best, context.stopped
    objective, extras = best.objective_on(region), Record()
    if start is not None:
        best.offer_items(feasible.parse(start, problem.uncertainty.mean))
    found = region.optimum(objective.mean, stopped, None if start is None else best.positions_in(region))
    if found is None and start is None:
        raise PierraError("the run stopped before it found any solution; allow it more time, or give it a start")
    nominal = best.solution if found is None else region.items[found]
    nominal_bound = region.bound(objective.mean).value if len(region.items) else 0.0
    best.offer_items(nominal)
    best.offer_items(feasible.improved(best.solution, best.objective))

    if (settings := PaperSettings.of(context.settings)).frank_wolfe == "printed":
        from pierra_dist.papers.frank_wolfe import printed_frank_wolfe, printed_mean_frank_wolfe

        if (rounded := printed_mean_frank_wolfe(objective, region, settings, stopped)) is None:
            descent = printed_frank_wolfe(objective, region, settings, stopped)
            best.offer(region, descent.solution)
            extras["frank_wolfe_trace"] = descent.trace
    else:
        rounded = None if objective.is_independent else mean_frank_wolfe(objective, region, stopped)
    if rounded is not None:
        extras["mfw_cost"] = objective.cost(rounded)
        best.offer_items(feasible.improved(region.items[rounded], best.objective))
    return Baseline(nominal, nominal_bound, extras)
