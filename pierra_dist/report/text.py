"""The short report of a result."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any

import numpy as np

from pierra_dist.model.result import Result
from pierra_dist.report import departures, questions
from pierra_dist.support.phrases import (
    aligned,
    column,
    counted,
    distance,
    gap_text,
    listing,
    noun_of,
    number,
    percent,
    unchecked,
)

_STATUS = {
    "optimal": "Optimal",
    "converged": "The relaxation is solved, and a gap remains",
    "stalled": "The bound stopped rising",
    "time_limit": "Stopped at the time limit",
    "iteration_limit": "Stopped at the iteration limit",
    "cancelled": "Stopped on request",
}
_MEASURES = ("mean", "quadratic", "std", "omega", "cost")


def report(result: Result) -> str:
    if result.is_beyond_cutoff:
        return f"Beyond the cutoff: at omega {result.omega:.7g}, every route costs more than {result.cutoff:.15g}."
    sections = ("\n".join(section(result)) for section in _SECTIONS)
    return "\n\n".join(filter(None, sections))


def summary(result: Result) -> str:
    """A route's result in one line, and a line for each further route that was asked for."""
    if result.is_beyond_cutoff:
        return f"beyond the cutoff {result.cutoff:.15g}"
    facts = [f"cost {number(result.cost)}", f"bound {number(result.lower_bound, ROUND_FLOOR)}", result.status]
    if "probability" in result.extras:
        facts[:2] = [f"in time {percent(result.probability)}", f"bound {percent(result.probability_bound, True)}"]
    if result.extras.get("holdout"):
        facts.append(f"holdout in time {percent(result.holdout.robust.on_time)}")
    facts = [*departures.brief_departure(result), *facts, *questions.brief_promise(result)]
    line = f"{', '.join(facts)}; {' → '.join(result.route)}"
    return "\n  ".join([line, *questions.brief_routes(result), *departures.brief_profile(result)])


def solution_lines(solution: Mapping[str, Any], nominal: Mapping[str, Any] | None = None) -> Iterator[str]:
    """Show a solution in the way that suits its keys. A short one is followed by the nominal one, if that differs."""
    show = next((show for key, show in _WAYS_TO_SHOW.items() if key in solution), _lists)
    return show(solution, nominal)


def _route(solution: Mapping[str, Any], nominal: Mapping[str, Any] | None) -> Iterator[str]:
    yield listing("Route" if nominal is None else "Robust route", solution["route"], " → ")
    if nominal is not None and not _same(solution, nominal):
        yield listing("Nominal route", nominal["route"], " → ")


def _clusters(solution: Mapping[str, Any], _: object) -> Iterator[str]:
    rows = [np.flatnonzero(np.equal(solution["assignment"], centre)).tolist() for centre in solution["centers"]]
    centres = solution.get("center_names", solution["centers"])
    yield listing("Centers", centres, ", ")
    for centre, points in zip(centres, solution.get("cluster_names", rows), strict=True):
        yield listing("  " + " ".join(str(centre).split()), points, ", ")


def _lists(solution: Mapping[str, Any], _: object) -> Iterator[str]:
    for key, value in solution.items():
        if isinstance(value, list | tuple):
            yield listing(key.replace("_", " ").capitalize(), value or ["none"], ", ")


def _amounts(solution: Mapping[str, Any], _: object) -> Iterator[str]:
    amounts = [f"{name} = {amount:.6g}" for name, amount in solution["amounts"].items()]
    return _lists({"chosen": solution["chosen"], "amounts": amounts}, None)


_WAYS_TO_SHOW = {"route": _route, "centers": _clusters, "amounts": _amounts}


def _solutions(result: Result) -> Iterator[str]:
    return solution_lines(result.solution, None if "quadratic" in result.solution else result.nominal)


def _comparison(result: Result) -> Iterator[str]:
    if "quadratic" in result.solution:
        yield _quadratic_cost(result)
        return
    rows = {"robust": result.solution, "nominal": result.nominal, "your start": result.extras.get("start")}
    deadline = result.extras.get("deadline")
    sign, plus = (-1, "-") if "value" in result.extras else (1, "+")  # gains are minimised as negative costs
    last = f"mean {plus} {result.omega:.4g}·std" if deadline is None else f"in time for {deadline:g}"
    shown = {name: row for name, row in rows.items() if row is not None}
    means, stds, costs = (
        column([factor * row[key] for row in shown.values()], result.cost)
        for key, factor in (("mean", sign), ("std", 1), ("cost", sign))
    )
    if deadline is not None:
        costs = [percent((result.extras if name == "robust" else row)["probability"]) for name, row in shown.items()]
    yield from aligned([["", "mean", "std", last], *map(list, zip(shown, means, stds, costs, strict=True))])
    yield ""
    if _same(result.solution, result.nominal):
        yield f"The same {noun_of(result.solution)} is also the best on average."
        return
    price = _change(result.mean - result.nominal["mean"], result.nominal["mean"])
    if deadline is None:
        saving = _change(result.nominal["cost"] - result.cost, result.nominal["cost"])
        yield f"Robustness costs {price} on average, and saves {saving} on a bad day."
    else:
        gain = 100 * (result.probability - result.nominal["probability"])
        yield f"Robustness costs {price} on average, and adds {gain:.2f} points to the chance of being in time."


def _quadratic_cost(result: Result) -> str:
    sign, name = (-1, "Value") if "value" in result.extras else (1, "Cost")
    total, linear, quadratic = (
        number(sign * part + 0, scale=result.cost) for part in (result.cost, result.mean, result.quadratic)
    )
    return listing(name, [f"{total} = linear {linear} + quadratic {quadratic}"], "")


def _length_and_risk(result: Result) -> Iterator[str]:
    details = result.known_details()
    if (length := details.get("length")) is not None:
        other = None if _same(result.solution, result.nominal) else result.nominal.get("length")
        yield f"The route is {distance(length)} long{f', and the nominal one {distance(other)}' if other else ''}."
    if len(shares := details.get("risk_shares", ())) > 1 and any(shares):
        largest = [leg for leg in np.argsort(np.negative(shares), kind="stable")[:3] if shares[leg] > 0]
        legs = (f"{' → '.join(result.route[leg : leg + 2])} ({100 * shares[leg]:.0f} %)" for leg in largest)
        yield textwrap.fill(f"Largest shares of risk: {'; '.join(legs)}.", 100, break_on_hyphens=False)


def _input(result: Result) -> Iterator[str]:
    for end, snap in result.extras.get("snapped", {}).items():
        yield f"The {end} {snap['node']} is {snap['metres']:,.0f} m from {snap['latitude']}, {snap['longitude']}."
    listed = {f"Route {rank}": route for rank, route in enumerate(result.extras.get("alternatives", ())[1:], 2)}
    for name, route in ({"The route": result.extras} | listed).items():
        if (fallback := route.get("fallback")) and fallback["arcs"]:
            arcs, share = counted(len(fallback["arcs"]), "arc"), percent(fallback["share"])
            yield f"{name} takes {arcs} with too few observations: {share} of its mean rests on a fallback."
        elif fallback and route is result.extras:
            yield "No part of the route rests on a fallback."


def _holdout(result: Result) -> Iterator[str]:
    if not (holdout := result.extras.get("holdout")):
        return
    levels = list(holdout["robust"]["quantiles"])
    yield f"On {holdout['observations']:,} held-out observations:"
    table = [["", f"within {holdout['budget']:.7g}", "mean", *(f"{float(level):.0%}" for level in levels), "worst"]]
    for name in (name for name in ("robust", "nominal") if holdout[name]):
        row = holdout[name]
        values = column([row["mean"], *row["quantiles"].values(), row["worst"]], 100 * result.cost)
        table.append([name, percent(row["on_time"]), *values])
    yield from aligned(table)
    if (count := (holdout["nominal"] or {"observations": 0}).get("observations")) not in (
        None,
        holdout["observations"],
    ):
        yield f"The nominal row is of the {counted(count, 'observation')} without a gap on its own arcs."


def _proof(result: Result) -> Iterator[str]:
    status, solved = _STATUS[result.status], result.extras.get("sdp")
    if solved and result.status == "converged":
        status = "The relaxation is solved"
    if "probability_bound" in result.extras:
        yield f"{status}: no route is in time with a chance above {percent(result.probability_bound, True)}."
    elif math.isfinite(result.lower_bound):
        bound = number(result.lower_bound, ROUND_FLOOR, result.cost)
        claim = f"costs less than {bound}"
        if "upper_bound" in result.extras:
            claim = f"is worth more than {number(result.upper_bound + 0, ROUND_CEILING, result.cost)}"
        yield f"{status}: no {noun_of(result.solution)} {claim} (gap {gap_text(result.gap)})."
        if start := result.extras.get("start"):
            yield f"Your start is within {gap_text(start['gap']).removeprefix('< ')} of that bound."
    else:
        yield f"{status}, before any bound was proved."
    if result.proof != "checked" and math.isfinite(result.lower_bound):
        yield f"This bound is not a checked one: {unchecked(result.proof)}."
    if solved and solved["primal"] is not None:
        primal = number(-solved["primal"] if "value" in result.extras else solved["primal"], scale=result.cost)
        yield f"The SDP's primal point: value {primal}, residual {solved['residual']:.1e}, rank {solved['rank']}."
    if (estimate := result.extras.get("estimate")) is not None:
        yield f"The last iterate's objective is {number(estimate, scale=result.cost)}: an estimate, and no bound."
    job = "" if result.job is None else f", job {result.job}"
    yield f"SDP steps: {result.iterations:,}, subproblems: {result.subproblems:,}, {result.seconds:.2f} s{job}"


def _same(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    return all(other[key] == value for key, value in one.items() if key not in _MEASURES)


def _change(amount: float, base: float) -> str:
    return f"{amount:.4g}" + (f" ({100 * amount / abs(base):.1f} %)" if base else "")


_SECTIONS = (
    departures.departure,
    _solutions,
    _comparison,
    _length_and_risk,
    questions.penalties,
    _input,
    _holdout,
    questions.promise,
    questions.alternatives,
    questions.frontier,
    departures.profile,
    _proof,
    departures.scope,
)
"""The sections of the report, in order. Each yields its lines, or nothing if it does not apply to the result."""
