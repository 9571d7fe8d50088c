"""A whole route problem from a user's files, for Python and the command line alike."""

import codecs
import os
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from os import PathLike
from typing import Any

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.model.background import Layout, Observations, Snap
from pierra_dist.model.problem import Problem
from pierra_dist.readers.networks.arcs import Wanted, network_from_table
from pierra_dist.readers.networks.directions import WAYS, parse_directions
from pierra_dist.readers.networks.formats import gis, gmns, graphml, planning
from pierra_dist.readers.networks.formats.adjacency import network_from_matrix
from pierra_dist.readers.networks.node_files import read_nodes
from pierra_dist.readers.networks.raw_network import Network
from pierra_dist.readers.networks.snapping import OPTIONS, Place, snap
from pierra_dist.readers.networks.turn_rules import restricted, with_own_turns
from pierra_dist.readers.observations.holdouts import narrowed, read_holdout
from pierra_dist.readers.observations.samples import title_of
from pierra_dist.readers.observations.sources import FileNames
from pierra_dist.readers.observations.uncertainty import SAMPLING, Uncertainty, at_level
from pierra_dist.readers.tables.array_files import array_form
from pierra_dist.readers.tables.columns import NETWORK_ROLES, NODE_ROLES, ROLES, parse_columns, warn_of_unused
from pierra_dist.readers.tables.files import FileName, Hints, blaming, opened
from pierra_dist.readers.tables.formats import table_of
from pierra_dist.readers.tables.quantities import LENGTH, SPEED
from pierra_dist.sets.routes.grid import grid_problem
from pierra_dist.sets.routes.network import Labels, Routes
from pierra_dist.sets.routes.turn_graph import TurnRule
from pierra_dist.store.networks import is_saved_network, read_saved_problem
from pierra_dist.support.forks import require_polars, with_polars
from pierra_dist.support.notes import Notes, recording
from pierra_dist.support.phrases import counted
from pierra_dist.support.scalars import plain

log = Notes(__name__)

HINTS = tuple(field.name for field in fields(Hints))
VARIATION = tuple(field.name for field in fields(Uncertainty))
LEVELS = ("omega", "on_time", "confidence")
_OF_THE_NETWORK = ("undirected", "adjacency", "directions", "length_unit", "speed_unit")


@dataclass(frozen=True)
class PapersGrid:
    """The papers' random grid, which can be given in place of a network file. Node 0 is at the top left."""

    side: int
    seed: int = 0


@dataclass(frozen=True)
class Journey:
    """What is asked of the network: where the route starts and ends, and what it must not do."""

    source: Hashable | None = None
    target: Hashable | None = None
    from_: Place | None = None
    to: Place | None = None
    closed: Labels | None = None
    turns: FileName | Iterable[TurnRule] | None = None


JOURNEY = tuple(field.name for field in fields(Journey))


def read_problem(network: Any, source: Hashable = None, target: Hashable = None, **options: Any) -> Problem:
    """The problem that `pierra solve` reads, from a network file or a NetworkX graph.

    The keywords are that command's options, with `_` for `-`:

    - the trip: `from_` and `to`, each a (latitude, longitude) in place of a node; `closed`, `turns`;
    - the risk: one of `omega`, `on_time` and `confidence`;
    - observations: `samples` or `speeds`, each one or several files, folders or patterns, with `days`, `hours`,
      `dates`, `timezone`, `time_unit`, `bin`, `missing`, `min_observations`, `shrinkage`;
    - or else `covariance`; `factor` and `diagonal`; or `cv` and `correlation`; or `quadratic`;
    - what the files do not tell: `nodes`, `undirected`, `adjacency`, `directions`, `columns`, `crs`,
      `length_unit`, `speed_unit`, `decimal`, `date_order`, `encoding`.

    With neither end of the trip, both are the network's first node. That suits a network that is read for many trips.
    """
    return with_polars(read_with_holdout, network, None, {"source": source, "target": target} | options)[0]


def read_with_holdout(
    given: Any, holdout: FileNames | None, options: Mapping[str, Any]
) -> tuple[Problem, Observations | None]:
    """The problem, and the observations in a second file that is read as the samples or the speeds are."""
    require_polars()
    with recording() as notes:
        problem, held_out = _read(given, holdout, options)
    layout = problem.layout or Layout()
    return replace(problem, layout=replace(layout, notes=[*layout.notes, *notes])), held_out


def _read(given: Any, holdout: FileNames | None, options: Mapping[str, Any]) -> tuple[Problem, Observations | None]:
    for name in options.keys() - {*HINTS, *VARIATION, *LEVELS, *JOURNEY, "nodes"}:
        raise TypeError(f"read_problem() got an unexpected keyword argument {name!r}")
    hints, variation = hints_of(options), Uncertainty(**_pick(options, VARIATION))
    journey, level = Journey(**_pick(options, JOURNEY)), _pick(options, LEVELS)
    if holdout is None:
        variation.require_observations(() if is_saved(given) else SAMPLING)
        if hints.date_order and variation.observed is None:
            raise InputError("--date-order applies to --samples or --speeds; give one, or leave it out")
    ready = _ready_made(given, options)
    network = _network(given, ready, options.get("nodes"), hints, variation.wanted)
    usual = (0, given.side**2 - 1) if isinstance(given, PapersGrid) else None
    ends, snaps = _ends(network, journey, usual)
    # The trip is checked first, because reading the observations can take long.
    if ready is not None and isinstance(ready.feasible, Routes):
        with blaming(network.name):
            routes = ready.feasible.between(*map(network.label, ends))
    else:
        routes = network.routes(*ends)
        network.warn_if_scattered(routes)
    saved = None if ready is None else ready.uncertainty.observations
    unit = ("min" if variation.speeds is not None else variation.time_unit or (saved and saved.unit)) or network.unit
    unit = unit and unit[0]
    if journey.turns is not None and "turns" in routes.document():
        log.warning("--turns takes the place of the turn rules that were saved in %s.", network.name)
    routes = restricted(routes, journey.closed, journey.turns, hints, unit)
    if ready is None:
        costs = variation.read(network.costs(), hints, **level)
    else:
        costs = narrowed(ready.ellipsoid, variation, network.costs(), with_holdout=holdout is not None)
        costs = at_level(costs, **level) if level else costs
    observed_unit = costs.observations and costs.observations.unit
    routes = with_own_turns(routes, network, observed_unit[0] if observed_unit else unit)
    layout = Layout(network.coordinates, network.shapes, network.rows, snaps, network.lengths, network.planar)
    if ready is None:
        layout = replace(layout, unit="min" if unit == "m" else unit)
    elif ready.layout is not None:
        layout = replace(layout, unit=ready.layout.unit, notes=ready.layout.notes)
    with blaming(title_of(variation.observed or network.name)):
        problem = Problem(routes, costs, layout)
    if holdout is None:
        return problem, None
    return problem, read_holdout(holdout, costs.observations, variation, network.costs(), hints)


def hints_of(options: Mapping[str, Any]) -> Hints:
    """The checked hints among the options. `columns` and `directions` are mappings, or text as on the command line."""
    given = _pick(options, HINTS)
    for name, parse in (("columns", parse_columns), ("directions", parse_directions)):
        mapping = parse(given[name]) if isinstance(given.get(name), str) else given.get(name, {})
        given[name] = {str(key): str(value) for key, value in mapping.items()}
    for role in given["columns"].keys() - set(ROLES):
        raise InputError(f"columns has no role {role!r}; the roles are {', '.join(ROLES)}")
    choices = {"decimal": ["point", "comma"], "date_order": ["dmy", "mdy"]}
    choices |= {"length_unit": list(LENGTH.sizes), "speed_unit": list(SPEED.sizes)}
    for name, allowed in choices.items():
        if name in given and given[name] not in allowed:
            raise InputError(f"{name} must be {' or '.join(map(repr, allowed))}, not {given[name]!r}")
    for way in set(given["directions"].values()) - set(WAYS):
        raise InputError(f"--directions is written as in 1=forward,0=both; the ways are {', '.join(WAYS)}, not {way!r}")
    try:
        codecs.lookup(given.get("encoding", "utf-8"))
    except LookupError:
        raise InputError(
            f"there is no encoding called {given['encoding']!r}; try cp1252, cp1250 or shift_jis"
        ) from None
    if "crs" in given:
        given["crs"] = f"EPSG:{given['crs']}" if str(given["crs"]).isdecimal() else str(given["crs"])
    return Hints(**given)


def read_network(given: Any, hints: Hints, wanted: Wanted) -> Network:
    """Read a file or a NetworkX graph. A file in none of the other formats is a table of arcs."""
    if hasattr(given, "is_directed"):
        if hints.adjacency:
            raise InputError("adjacency is for a matrix, but this is a graph")
        return graphml.network_from_graph(given, hints, wanted)
    if hints.adjacency:
        return network_from_matrix(given, hints)
    if array_form(given) if isinstance(given, str | PathLike) else hasattr(given, "__array__"):
        name = given if isinstance(given, str | PathLike) else f"the {type(given).__name__}"
        raise InputError(f"{name} is an array, not a network's file; if it is a matrix of nodes, give --adjacency")
    if not isinstance(given, str | PathLike):
        raise InputError(f"a network is a file's name or a NetworkX graph, not a {type(given).__name__}")
    with opened(given, hints) as file:
        for module in (gis, gmns, graphml, planning):
            if module.recognises(file):
                network: Network = module.read(file, wanted)
                return network
        if re.match(r'\s*(\[\s*)?\{\s*"', file.opening):
            raise InputError(f"{given} is JSON, but not GeoJSON; save the network as that, or as a table of arcs")
        return network_from_table(table_of(file), hints, wanted)


def _pick(options: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: plain(options[name]) for name in names if options.get(name) is not None}


def _ready_made(given: Any, options: Mapping[str, Any]) -> Problem | None:
    """The problem of the papers' grid or of a saved network, which bring their own arcs and costs. Otherwise None."""
    if not isinstance(given, PapersGrid) and not is_saved(given):
        return None
    what = "--grid" if isinstance(given, PapersGrid) else f"the saved network {given}"
    for name, value in _pick(options, (*_OF_THE_NETWORK, *VARIATION)).items():
        if value is not False and name not in SAMPLING:
            raise InputError(f"{what} cannot go with --{name.replace('_', '-')}: it brings its own arcs and costs")
    if not isinstance(given, PapersGrid):
        return read_saved_problem(given)
    side = given.side
    problem = grid_problem(side, given.seed)
    points = {str(node): (float(node % side), float(side - 1 - node // side)) for node in range(side * side)}
    return replace(problem, layout=Layout(points))


def is_saved(given: Any) -> bool:
    """Whether this names a saved network. A pipe is not looked into, since it can be read only once."""
    return isinstance(given, str | PathLike) and os.path.isfile(given) and is_saved_network(given)


def _network_of(problem: Problem, name: str) -> Network:
    """The arcs of a finished problem, against which places and a holdout can be matched."""
    arcs, layout = problem.feasible.document(), problem.layout or Layout()
    tails, heads = (np.array(arcs["labels"], dtype=object)[arcs[end]].tolist() for end in ("tails", "heads"))
    closed = (arcs["tails"] == arcs["heads"]) & (problem.uncertainty.mean == 0)  # as `Network.routes` closes an arc
    return Network(
        name,
        tails,
        heads,
        arcs["arc_ids"],
        undirected=arcs["undirected"],
        no_through=[arcs["labels"][node] for node in arcs["no_through"]],
        closed=closed if closed.any() else None,
        lengths=layout.metres,
        planar=layout.planar,
        coordinates=layout.coordinates,
        rows=layout.rows,
        shapes=layout.shapes,
        guides={"the mean": problem.uncertainty.mean},
    )


def _network(given: Any, ready: Problem | None, nodes: FileName | None, hints: Hints, wanted: Wanted) -> Network:
    """The network of a file or of a ready-made problem, with what the file of nodes adds to it."""
    if ready is None:
        network = read_network(given, hints, wanted)
    else:
        network = _network_of(ready, "the grid" if isinstance(given, PapersGrid) else str(given))
        warn_of_unused(hints.columns, NETWORK_ROLES, "no table of arcs is read")
    zones = len(network.no_through)
    if nodes is not None:
        network = read_nodes(nodes, hints).given_to(network)
    elif not (isinstance(given, str | PathLike) and gmns.lists_nodes(given)):
        warn_of_unused(hints.columns, NODE_ROLES, "--nodes is not given")
    if hints.crs and not network.coordinates:
        raise InputError(f"--crs names the system of coordinates, but {network.name} has none; give them with --nodes")
    if ready is None and network.no_through:
        log.info("%s: %s may only start or end a route", network.name, counted(len(network.no_through), "centroid"))
    elif len(network.no_through) > zones:
        raise InputError(f"--nodes marks centroids that {network.name} lacks; prepare it again with that file")
    return network


def _ends(
    network: Network, journey: Journey, usual: tuple[Hashable, Hashable] | None
) -> tuple[list[Hashable], dict[str, Snap]]:
    """The source and the target, and how those that were given as coordinates were found."""
    nodes = _pick({"source": journey.source, "target": journey.target}, OPTIONS)
    places = _pick({"source": journey.from_, "target": journey.to}, OPTIONS)
    if usual is None and not nodes and not places:
        usual = network.tails[0], network.tails[0]
    for at, (end, option) in enumerate(OPTIONS.items()):
        if end in nodes and end in places:
            raise InputError(f"--{end} cannot go with {option}: each says where the {end} is")
        if end not in nodes and end not in places:
            if usual is None:
                raise InputError(f"the {end} is missing; give a node with --{end}, or a place with {option}")
            nodes[end] = usual[at]
    snaps = snap(network, places, {end: network.label(node) for end, node in nodes.items()}) if places else {}
    return [snaps[end].node if end in snaps else nodes[end] for end in OPTIONS], snaps
