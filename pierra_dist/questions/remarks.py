"""What a route's result says about its input: fallbacks, the rows of its arcs, and places that were snapped."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Record, Result


def with_remarks(result: Result, problem: Problem) -> Result:
    """Add the keys `fallback`, `rows` and `snapped` where they apply. Listed routes gain the first two as well."""
    if "route" not in result.solution:
        return result
    remarks = _about(result.arcs, problem)
    for key in ("alternatives", "frontier") if remarks else ():
        if routes := result.extras.get(key):
            remarks[key] = [Record(route | _about(route["arcs"], problem)) for route in routes]
    if problem.layout is not None:
        ends = {"source": result.route[0], "target": result.route[-1]}
        # The same network may since have been asked about other nodes.
        if snaps := {end: Record(asdict(snap)) for end, snap in problem.layout.snaps.items() if snap.node == ends[end]}:
            remarks["snapped"] = Record(snaps)
    return replace(result, extras=Record(result.extras | remarks)) if remarks else result


def _about(arcs: Sequence[int], problem: Problem) -> Record:
    remarks, observations, mean = Record(), problem.uncertainty.observations, problem.uncertainty.mean
    if observations is not None and observations.fallback is not None:
        resting, total = [arc for arc in arcs if observations.fallback[arc]], mean[list(arcs)].sum()
        remarks["fallback"] = Record(arcs=resting, share=float(mean[resting].sum() / total) if total else 0.0)
    if problem.layout is not None and problem.layout.rows is not None:
        remarks["rows"] = problem.layout.rows[list(arcs)].tolist()
    return remarks
