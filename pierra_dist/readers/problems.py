"""A network in any of its forms, and a whole route problem from files."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

from pierra_dist.errors import InputError
from pierra_dist.model.problem import Problem
from pierra_dist.readers import planning
from pierra_dist.readers.arcs import network_from_table
from pierra_dist.readers.columns import ROLES
from pierra_dist.readers.delimited import table_from_text
from pierra_dist.readers.files import FileName, Hints, blaming, decode, read_bytes
from pierra_dist.readers.formats import is_text_file, table_from_content
from pierra_dist.readers.graphs import network_from_graph, read_graphml
from pierra_dist.readers.network import Network
from pierra_dist.readers.uncertainty import Uncertainty
from pierra_dist.sets.grid import grid_arcs
from pierra_dist.sets.routes import Routes


def read_problem(
    network: Any,
    source: Hashable,
    target: Hashable,
    *,
    undirected: bool = False,
    columns: Mapping[str, str | int] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    omega: float | None = None,
    on_time: float | None = None,
    confidence: float | None = None,
    **uncertainty: Any,
) -> Problem:
    """The problem that `pierra solve` reads, from a network file or a NetworkX graph.

    The keywords are that command's options. Those for the uncertainty are `samples`, `shrinkage`, `covariance`,
    `factor`, `diagonal`, `cv` and `correlation`.
    """
    if unknown := set(columns or ()).difference(ROLES):
        raise InputError(f"columns has no role {unknown.pop()!r}; the roles are {', '.join(ROLES)}")
    if decimal not in (None, "point", "comma"):
        raise InputError(f"decimal must be 'point' or 'comma', not {decimal!r}")
    hints = Hints({role: str(name) for role, name in (columns or {}).items()}, decimal, encoding)
    variation = Uncertainty(**uncertainty)
    arcs = read_network(network, hints, variation.wanted, undirected=undirected)
    level = {"omega": omega, "on_time": on_time, "confidence": confidence}
    return problem_of(arcs, arcs.routes(source, target), variation, hints, level)


def problem_of(
    network: Network, routes: Routes, variation: Uncertainty, hints: Hints, level: Mapping[str, float | None]
) -> Problem:
    costs = variation.read(network.costs(), hints, **level)
    with blaming(variation.samples or network.name):
        return Problem(routes, costs)


def grid_network(side: int) -> Network:
    """The arcs of the papers' grid, with node 0 at the top left."""
    tails, heads = (nodes.astype(str).tolist() for nodes in grid_arcs(side))
    points = {str(node): (float(node % side), float(side - 1 - node // side)) for node in range(side * side)}
    return Network("the grid", tails, heads, coordinates=points)


def read_network(given: Any, hints: Hints, wanted: frozenset[str], *, undirected: bool = False) -> Network:
    """From a file's name or a NetworkX graph. `wanted` says which of 'mean', 'std' and 'variance' to read."""
    if isinstance(given, str | PathLike):
        network = _read_file(given, hints, wanted)
    elif hasattr(given, "is_directed"):
        network = network_from_graph(given, hints, wanted)
    else:
        raise InputError(f"a network is a file's name or a NetworkX graph, not a {type(given).__name__}")
    return replace(network, undirected=True) if undirected else network


def _read_file(name: FileName, hints: Hints, wanted: frozenset[str]) -> Network:
    content = read_bytes(name)
    if not is_text_file(content):
        return network_from_table(table_from_content(content, name, hints), hints, wanted)
    if b"<graphml" in content[:20_000].replace(b"\0", b""):
        return read_graphml(content, str(name), hints, wanted)
    text = decode(content, name, hints)
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        raise InputError(f"{name} is JSON; save the network as a table of tail, head and mean, or as GraphML")
    if planning.is_tntp(text):
        return planning.read_tntp(text, str(name), hints, wanted)
    if planning.is_dimacs(text):
        return planning.read_dimacs(text, str(name), wanted)
    return network_from_table(table_from_text(text, str(name), hints), hints, wanted)
