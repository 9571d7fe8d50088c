"""Splits at a gate, which is any set of arcs. A route either takes none of them, or takes one.

In the second case a tangent rules out each arc that no cheap route can combine with an arc of the gate.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from pierra_dist.checker.fields import Fields
from pierra_dist.checker.rounding import Indices
from pierra_dist.checker.sets.routes import Routes
from pierra_dist.checker.steps.route_graph import RouteGraph
from pierra_dist.checker.steps.scope import Scope
from pierra_dist.checker.steps.tangent import tangent_cost

_MOST = 2**31


def gate_branches(split: Fields, scope: Scope) -> tuple[Indices, Indices]:
    """The items of the two branches of a node of the certificate's tree."""
    routes, items = scope.feasible, scope.items
    if not isinstance(routes, Routes) or routes.source == routes.target:
        split.reject("gate", "only the routes between two different nodes can be split at a gate")
    gate, tangent = split.indices("gate", len(routes.tails)), split.part("tangent")
    cost = tangent_cost(tangent, scope, tangent.number("scale", 0, 1))
    value, reduced = routes.linear_bound(items, cost, tangent.part("multipliers"))
    in_gate, positions = np.isin(items, gate), np.arange(len(items))
    ends = routes.tails[items], routes.heads[items]
    graph = RouteGraph.between(routes.source, routes.target, *ends, positions, np.zeros(len(items)))
    with_gate = graph.least_with_gate(value, reduced[graph.items], in_gate[graph.items])
    return items[~in_gate], np.delete(items, graph.items[with_gate >= scope.target])


def read_branches(table: Fields) -> Iterator[tuple[Fields, list[Fields], list[Fields]]]:
    """Each node of a search step's own tree, with the tangents that screen it and its further tangents.

    The table has one array for each field. The values that it hands out are checked when they are used.
    """
    screens = table.indices("screens", _MOST).tolist()
    cuts, visits = (table.indices(key, _MOST, len(screens)).tolist() for key in ("cuts", "visits"))
    levels, gates = table.array("levels", (len(screens),)).tolist(), _rows(table.part("gates"), len(screens), "entries")
    tangents = _tangents(table, sum(screens) + sum(cuts))
    for number, (gate,) in enumerate(gates):
        node = Fields({"gate": gate, "level": levels[number], "visits": visits[number]}, f"{table.place}[{number}]")
        yield node, list(islice(tangents, screens[number])), list(islice(tangents, cuts[number]))


def _tangents(table: Fields, count: int) -> Iterator[Fields]:
    norms, shares, slopes = (table.reals(key, (count,)).tolist() for key in ("norms", "shares", "slopes"))
    windows, multipliers = (
        table.reals("windows", (count, 2)),
        _rows(table.part("multipliers"), count, "entries", "values"),
    )
    key, *names = (
        ("points", "support", "weights") if "points" in table.values else ("exposures", "factors", "exposures")
    )
    for number, point in enumerate(_rows(table.part(key), count, "entries", "values")):
        figures = {"norm": norms[number], "share": shares[number], "slope": slopes[number], "window": windows[number]}
        potentials = dict(zip(("rows", "values"), multipliers[number], strict=True))
        values = {**dict(zip(names, point, strict=True)), **figures, "multipliers": potentials}
        yield Fields(values, f"{table.place}.tangents[{number}]")


def _rows(ragged: Fields, count: int, *keys: str) -> list[tuple[Indices, ...]]:
    """The `count` rows of a ragged table, each with its part of the arrays under `keys`."""
    ends = np.cumsum(ragged.indices("sizes", _MOST, count))
    arrays = [np.split(ragged.array(key, (int(ends[-1]) if count else 0,)), ends)[:count] for key in keys]
    return list(zip(*arrays, strict=True))
