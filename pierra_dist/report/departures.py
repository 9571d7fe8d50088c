"""The parts of the text report for a departure time and for a profile."""

from collections.abc import Iterator, Mapping
from decimal import ROUND_FLOOR
from typing import Any

import numpy as np

from pierra_dist.model.result import Result
from pierra_dist.questions.promises import within
from pierra_dist.report.questions import letters
from pierra_dist.support.phrases import aligned, counted, listing, number, percent


def departure(result: Result) -> Iterator[str]:
    """When to leave, and what the replay showed."""
    if "depart" not in result.extras:
        return
    keys, replay, unit = result.extras, result.replay, result.time_unit
    zone = f" ({keys['timezone']})" if "timezone" in keys else ""
    if "latest_arrival" in keys:
        found = " found" * (result.status != "optimal")
        yield f"The latest departure{found} to arrive by {result.latest_arrival} is {result.depart}{zone}."
    kind = "calibrated budget" if keys.get("calibrated") else "deadline" if "deadline" in keys else "budget"
    yield (
        f"Leave at {result.depart}{zone} and arrive by {result.arrive_by}{' the next day' * result.overnight}, "
        f"with a {kind} of {_time(result.budget, unit)}."
    )
    yield (
        f"Replayed on {counted(replay['days'], 'day')} from {replay['dates'][0]} to {replay['dates'][-1]}, the route "
        f"took {_time(replay['mean'], unit)} on average, and {_time(replay['worst'], unit)} at worst."
    )
    if replay["filled"]:
        yield f"{percent(replay['filled'])} of that time fell in gaps, which were filled from other days."
    if replay["dropped_days"]:
        yield f"Left out: {counted(replay['dropped_days'], 'day')} without readings for most of the trip."


def profile(result: Result) -> Iterator[str]:
    if not (entries := result.extras.get("profile")):
        return
    routes = {tuple(entry["arcs"]): entry["route"] for entry in entries}
    names = {arcs: letters(place) for place, arcs in enumerate(routes)}
    rows = [_row(entry, names[tuple(entry["arcs"])]) for entry in entries]
    whole = ", as far as it was worked out" * (result.status != "optimal")
    yield f"The best route for each departure{whole}, with times in {result.time_unit}:"
    columns = list(dict.fromkeys(column for row in rows for column in row))
    yield from aligned([columns, *([row.get(column, "") for column in columns] for row in rows)])
    yield ""
    yield from (listing(f"Route {names[arcs]}", nodes, " → ") for arcs, nodes in routes.items())


def scope(result: Result) -> Iterator[str]:
    if "proved_for" in result.extras:
        yield listing("Proved for", [f"{result.proved_for}. The replay is statistics, and has no proof."], "")


def brief_departure(result: Result) -> Iterator[str]:
    """The departure's part of the one-line summary that each of many trips gets."""
    if "depart" in result.extras:
        yield f"leave {result.depart}, arrive by {result.arrive_by}"


def brief_profile(result: Result) -> Iterator[str]:
    for entry in result.extras.get("profile", ())[1:]:
        yield f"leave {entry['depart']}, arrive by {entry['arrive_by']}; {' → '.join(entry['route'])}"


def verified_profile(claims: Mapping[str, Any]) -> Iterator[str]:
    if departures := claims.get("profile", {}).get("departures"):
        yield "Each departure has its own costs, and its own bound:"
        rows = [
            [at["depart"], number(at["cost"]), number(at["lower_bound"], ROUND_FLOOR, at["cost"])] for at in departures
        ]
        yield from aligned([["", "cost", "bound"], *rows])


def _row(entry: Mapping[str, Any], route: str) -> dict[str, str]:
    row = {"depart": entry["depart"], "arrive by": entry["arrive_by"], "route": route}
    row |= {key: number(entry[key], scale=100 * entry["cost"]) for key in ("mean", "std", "budget")}
    times = entry["replay"]["times"]
    row["kept on"] = f"{within(np.array(times), entry['budget']).sum()} of {len(times)} days"
    if holdout := entry.get("holdout"):
        share = holdout.get("calibrated_on_time", holdout["robust"]["on_time"])
        row["held out"] = f"{round(share * holdout['days'])} of {holdout['days']}"
    return row


def _time(amount: float, unit: str) -> str:
    return f"{amount:,.0f} s ({amount / 60:.1f} min)" if unit == "s" and amount >= 100 else f"{amount:.4g} {unit}"
