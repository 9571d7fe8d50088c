"""Tables of many trips: pairs of nodes, or the zones of an origin-destination matrix."""

import logging
import math
import re
from dataclasses import replace
from itertools import repeat

import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.networks.turn_rules import arc_names, split_ids
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.files import FileName, Hints, blaming
from pierra_dist.readers.tables.formats import read_table
from pierra_dist.readers.tables.numbers import is_missing, numbers
from pierra_dist.readers.tables.table import spelled_as
from pierra_dist.sets.routes.network import Routes
from pierra_dist.sets.routes.trip_list import TripList, Trips, Zones
from pierra_dist.support.phrases import counted, listed

log = logging.getLogger(__name__)

_ARCS = " ".join(noun + end for noun in ("arc", "link", "edge", "road", "segment") for end in ("", "s", "id", "ids"))
_PAIRS: columns.Vocabulary = {
    "source": columns.TAIL,
    "target": columns.HEAD,
    "omega": ({"omega", "ω"},),
    "closed": (columns.names("closed closure closures", f"{_ARCS} id ids"),),
}
_OTHER_LEVELS = columns.names("ontime confidence deadline")
_RESTRICTING = r"clos(ed|ure)|blocked|avoid|exclude|banned|^(via|days?|hours?|turns|alternatives|overlap|frontier)$"
"""Titles of columns that are not read, although their author may expect them to change the answer."""
_ZONES: columns.Vocabulary = {"node": (columns.names("node nodes", "id"), columns.names("zone zones", "id"), {"id"})}


def read_pairs(name: FileName, hints: Hints) -> TripList:
    """Read the columns source and target, and optionally omega and closed, whose cells may be left empty."""
    table = read_table(name, hints)
    header = columns.find_header(table, _PAIRS, ("source", "target"), {})
    if header is None:
        table = columns.without_title(table)
        header = 0 if len(table) > 1 and columns.has_text_above_number(table, 0) else None
    table = table.body(header)
    by_position = header is None and table.width <= 3
    roles = dict(zip(_PAIRS, range(table.width), strict=False)) if by_position else columns.assign(table, _PAIRS, {})
    if not roles.keys() >= {"source", "target"}:
        found = listed(table.header, 12) or counted(table.width, "column")
        raise InputError(f"{name} needs the columns source, target and optionally omega and closed, but has {found}")
    for title in (title for title in table.header if columns.plain_name(title) in _OTHER_LEVELS):
        raise InputError(f"{name}: {title!r} cannot differ between trips; give it as an option, or a column omega")
    sources, targets = (table.label_column(roles[role], role) for role in ("source", "target"))
    omegas = numbers(table, [roles["omega"]], gaps=True, signed=False)[:, 0] if "omega" in roles else repeat(math.nan)
    closures = map(split_ids, table.column(roles["closed"])) if "closed" in roles else repeat(())
    columns.announce(table, roles, counted(len(table), "pair"))
    for title in columns.unread(table, roles):
        if re.search(_RESTRICTING, columns.plain_name(title)):
            log.warning("%s: %r is not read. A trip has only its own 'omega' and its own 'closed' arcs.", name, title)
    return TripList.of(zip(sources, targets, omegas, closures, strict=False))


def read_zones(name: FileName, hints: Hints) -> Zones:
    """Read the column node, or else the only column of a file without a header."""
    table = read_table(name, hints)
    header = columns.find_header(table, _ZONES, ("node",), {})
    table = table.body(header)
    if header is None and table.width > 1:
        raise InputError(f"{name} needs a column named node, but its first row is {listed(table.row(0), 12)}")
    roles = {"node": 0} if header is None else columns.assign(table, _ZONES, {})
    nodes = table.label_column(roles["node"], "node").to_list()
    with blaming(name):
        zones = Zones.of(nodes)
    columns.announce(table, roles, counted(len(nodes), "zone"))
    if len(zones.labels) < len(nodes):
        log.warning("%s lists some nodes more than once; each counts as one zone", name)
    return zones


def in_network(trips: Trips, routes: Routes) -> Trips:
    """The trips with their nodes and closed arcs spelled as in the network. A closure such as NA closes nothing."""
    labels = spelled_as(routes.document()["labels"], trips.labels)
    if isinstance(trips, Zones):
        return Zones.of(labels)
    if not trips.has_closures:
        return replace(trips, labels=labels)
    typed, known = list({arc for closed in trips.closures for arc in closed}), set(arc_names(routes))
    spellings = zip(typed, spelled_as(known, typed), is_missing(pl.Series(typed)), strict=True)
    arcs = {arc: spelled for arc, spelled, missing in spellings if spelled in known or not missing}
    closures = [tuple(arcs[arc] for arc in closed if arc in arcs) for closed in trips.closures]
    return replace(trips, labels=labels, closures=closures)
