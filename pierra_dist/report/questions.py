"""The parts of the text report for alternatives, the frontier, and the observed and calibrated on-time figures."""

import math
from collections.abc import Iterator, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any

from pierra_dist.model.result import Result
from pierra_dist.support.phrases import aligned, column, counted, listing, noun_of, number, percent


def penalties(result: Result) -> Iterator[str]:
    if penalty := result.solution.get("turn_penalty"):
        yield f"The robust route's mean includes {penalty:.7g} of turn penalties."


def alternatives(result: Result) -> Iterator[str]:
    if not (routes := result.extras.get("alternatives")):
        return
    limit = result.extras["overlap"]
    rule = "" if limit is None else f" that share at most {100 * limit:g} % of each earlier one"
    yield (
        f"The best routes{rule}:"
        if result.status == "optimal"
        else f"The best routes{rule}, as far as they were found:"
    )
    figures = [column([route[key] for route in routes], result.cost) for key in ("mean", "std", "cost")]
    figures.append(column([route["lower_bound"] for route in routes], result.cost, ROUND_FLOOR))
    table = [["", "mean", "std", "cost", "bound", "overlap"]]
    for rank, (route, *cells) in enumerate(zip(routes, *figures, strict=True), 1):
        table.append([f"Route {rank}", *cells, f"{100 * route['overlap']:.0f} %" * (rank > 1)])
    yield from map(str.rstrip, aligned(table))
    if result.extras["exhausted"]:
        yield "There is no other route." if limit is None else "No other route keeps to that limit."
    yield ""
    yield from (listing(f"Route {rank}", route["route"], " → ") for rank, route in enumerate(routes, 1))


def frontier(result: Result) -> Iterator[str]:
    if not (pieces := result.extras.get("frontier")):
        return
    noun, sign = noun_of(result.solution), -1 if "value" in result.extras else 1
    span = f"{pieces[0]['omega_from']:g} to {pieces[-1]['omega_to']:g}"
    found = " found" * (result.status != "optimal")
    yield f"The best {noun}{found} for each omega from {span}:"
    names = [f"{noun.capitalize()} {letters(place)}" for place in range(len(pieces))]
    means = column([sign * piece["mean"] for piece in pieces], result.cost)
    stds = column([piece["std"] for piece in pieces], result.cost)
    starts, ends = ([_omega(piece[key]) for piece in pieces] for key in ("omega_from", "omega_to"))
    rows = map(list, zip(names, starts, ends, means, stds, strict=True))
    yield from aligned([["", "from omega", "to omega", "mean", "std"], *rows])
    if math.isfinite(gap := max(piece["absolute_gap"] for piece in pieces)):
        yield f"At no such omega is another {noun} better by more than {number(gap, ROUND_CEILING, result.cost)}."
    if "route" in result.solution:
        yield ""
        yield from (listing(name, piece["route"], " → ") for name, piece in zip(names, pieces, strict=True))


def _omega(value: float) -> str:
    return f"{value:.4f}" if value == 0 or value >= 0.01 else f"{value:.3g}"


def promise(result: Result) -> Iterator[str]:
    if observed := result.extras.get("observed"):
        verdict = "clearly short of" if observed["short"] else "against"
        yield (
            f"In time in {percent(observed['on_time'])} of the {counted(observed['observations'], 'observation')}, "
            f"{verdict} the {percent(observed['promised'])} that normal costs would give."
        )
    elif "observed" in result.extras:
        yield f"No observation covers enough of this {noun_of(result.solution)} to say how often it was in time."
    if calibrated := result.extras.get("calibrated"):
        budget = number(calibrated["budget"], ROUND_CEILING, result.cost)
        yield f"Calibrated budget: {budget}, which is mean + {calibrated['omega']:.3g}·std of the observed costs."
        if "days" in calibrated:
            basis = counted(calibrated["days"], "day" if observed and "days" in observed else "observation")
            low, high = (f"{100 * calibrated[end]:.0f}" for end in ("low", "high"))
            yield f"It rests on {basis}. So its true chance is from {low} to {high} %, with 90 % confidence."
        if holdout := result.extras.get("holdout"):
            yield f"It was kept in {percent(holdout['calibrated_on_time'])} of the held-out observations."


def brief_promise(result: Result) -> Iterator[str]:
    """The observed and calibrated figures in the one-line summary that each of many trips gets."""
    if observed := result.extras.get("observed"):
        yield f"observed in time {percent(observed['on_time'])}{' (short)' * observed['short']}"
    if calibrated := result.extras.get("calibrated"):
        yield f"calibrated budget {number(calibrated['budget'], ROUND_CEILING)}"


def brief_routes(result: Result) -> Iterator[str]:
    """A line for each alternative and each piece of the frontier, to follow a trip's one-line summary."""
    for rank, route in enumerate(result.extras.get("alternatives", ())[1:], 2):
        yield f"route {rank}: cost {number(route['cost'])}; {' → '.join(route['route'])}"
    for piece in result.extras.get("frontier", ()):
        yield f"omega {piece['omega_from']:.4g} to {piece['omega_to']:.4g}: {' → '.join(piece['route'])}"


def verified(claims: Mapping[str, Any]) -> Iterator[str]:
    """What `verify` has confirmed beyond the main bound."""
    if ranking := claims.get("alternatives"):
        limit = ranking["overlap"]
        rule = "" if limit is None else f" and shares at most {100 * limit:g} % of each"
        yield f"Each alternative differs from the earlier ones{rule}. No such route costs less than its bound:"
        table = [["", "cost", "bound"]]
        for rank, route in enumerate(ranking["routes"], 1):
            table.append(
                [f"Route {rank}", number(route["cost"]), number(route["lower_bound"], ROUND_FLOOR, route["cost"])]
            )
        yield from aligned(table)
        if ranking["complete"]:
            yield "There is no other such route."
    if trade_off := claims.get("frontier"):
        pieces = trade_off["pieces"]
        size = abs(pieces[-1]["mean"]) + pieces[-1]["omega_to"] * pieces[-1]["std"]
        gap = number(max(piece["absolute_gap"] for piece in pieces), ROUND_CEILING, size)
        yield (
            f"The frontier has {counted(len(pieces), 'piece')} from omega {pieces[0]['omega_from']:g} to "
            f"{pieces[-1]['omega_to']:g}. Nothing beats a piece in its range by more than {gap}."
        )


def letters(place: int) -> str:
    """A, B, ..., Z, AA, AB, ...: the frontier's pieces have letters, because alternatives have numbers."""
    return (letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)
