"""The keys of a route's result beyond its cost: its length, the arcs' shares of the risk, and notes on the input."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial

import numpy as np

from pierra_dist.model.problem import Problem
from pierra_dist.model.quadratic import Quadratic
from pierra_dist.model.result import Record, Result
from pierra_dist.support.copies import altered


def with_remarks(result: Result, problem: Problem) -> Result:
    """Add the keys `fallback`, `rows` and `snapped` where they apply. Listed routes gain the first two as well.

    `length` and `risk_shares` are worked out only when they are asked for.
    """
    if "route" not in result.solution:
        return result
    remarks = _about(result.arcs, problem)
    for key in ("alternatives", "frontier"):
        if routes := result.extras.get(key):
            remarks[key] = [
                Record(route | _about(route["arcs"], problem) | _length(route, problem)) for route in routes
            ]
    if problem.layout is not None:
        ends = {"source": result.route[0], "target": result.route[-1]}
        # The same network may since have been asked about other nodes.
        if snaps := {end: Record(asdict(snap)) for end, snap in problem.layout.snaps.items() if snap.node == ends[end]}:
            remarks["snapped"] = Record(snaps)
    nominal = Record(result.nominal, **length) if (length := _length(result.nominal, problem)) else result.nominal
    details = partial(_details, result.solution, problem)
    return altered(result, nominal=nominal, extras=Record(result.extras | remarks), details=details)


def risk_shares(arcs: Sequence[int], problem: Problem) -> list[float]:
    """Each arc's share of a route's variance: its covariance with the route's cost, over the sum of those.

    The shares add up to 1, unless the route has no risk. That of an arc which hedges the others is negative.
    """
    parts = problem.uncertainty.covariance.row_sums(np.array(arcs, dtype=np.intp))
    total = parts.sum()
    return (parts / total).tolist() if total > 1e-12 * np.abs(parts).sum() else [0.0] * len(arcs)


def _details(route: Record, problem: Problem) -> Record:
    if isinstance(problem.uncertainty, Quadratic):
        return Record(length=_length(route, problem).get("length"))
    return Record(length=_length(route, problem).get("length"), risk_shares=risk_shares(route["arcs"], problem))


def _length(route: Record, problem: Problem) -> dict[str, float | None]:
    layout = problem.layout
    return {} if layout is None or layout.metres is None else {"length": layout.length(route["arcs"])}


def _about(arcs: Sequence[int], problem: Problem) -> Record:
    remarks, observations, mean = Record(), problem.uncertainty.observations, problem.uncertainty.mean
    if observations is not None and observations.fallback is not None:
        resting, total = [arc for arc in arcs if observations.fallback[arc]], mean[list(arcs)].sum()
        remarks["fallback"] = Record(arcs=resting, share=float(mean[resting].sum() / total) if total else 0.0)
    if problem.layout is not None and problem.layout.rows is not None:
        remarks["rows"] = problem.layout.rows[list(arcs)].tolist()
    return remarks
