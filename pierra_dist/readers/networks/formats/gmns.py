"""The General Modeling Network Specification (GMNS): link.csv, and the tables that lie beside it."""

import math
import re
import zipfile
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.networks.arcs import Wanted, network_from_columns
from pierra_dist.readers.networks.geometry import metres_between, on_globe
from pierra_dist.readers.networks.headers import arcs_in, lines_in
from pierra_dist.readers.networks.node_files import Nodes, read_nodes
from pierra_dist.readers.networks.raw_network import Network
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.columns import plain_name
from pierra_dist.readers.tables.files import File, FileName, Hints, split_name
from pierra_dist.readers.tables.formats import read_table, table_of
from pierra_dist.readers.tables.numbers import is_missing, numbers
from pierra_dist.readers.tables.quantities import LENGTH, SPEED
from pierra_dist.readers.tables.table import Table, spelled_as, whole_numbers
from pierra_dist.sets.routes.turn_graph import Penalties
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted, listed, quoted

log = Notes(__name__)

_SETTINGS = {"longlength", "speed", "crs"}
_TABLE = r"(?i)(.*/)?{}\.(csv(\.gz)?|parquet)"


def recognises(file: File) -> bool:
    if file.path.is_dir():
        return _part(file.name, "link") is not None
    named = re.fullmatch(_TABLE.format("link"), file.member or file.path.name)
    return bool(named and (named[2].lower() == "parquet" or re.search("(?i)from.?node.?id", file.opening)))


def lists_nodes(name: FileName) -> bool:
    """Whether this names a GMNS network with a node.csv."""
    return _part(name, "link") is not None and _part(name, "node") is not None


def read(file: File, wanted: Wanted) -> Network:
    here = f"{file.path}#{file.member}" if file.member else file.name
    config = _config(_part(here, "config"), file.hints)
    hints = replace(file.hints, crs=file.hints.crs or config.get("crs"))
    links = read_table(_part(here, "link") or here, hints) if file.path.is_dir() else table_of(file)
    links, hints = arcs_in(links, hints)
    nodes = read_nodes(name, hints) if (name := _part(here, "node")) else None
    if name := _part(here, "geometry"):
        links = _with_geometry(links, name, hints)
    links = _with_units(links, config, hints, nodes)
    network = network_from_columns(links, hints, wanted, lines_in(links, hints, wanted))
    if nodes is not None:
        network = nodes.given_to(network)
    for name in filter(None, (_part(here, f"{stem}_tod") for stem in ("link", "movement"))):
        log.warning("%s is not read, so the network is the same at every time of day.", name)
    if name := _part(here, "movement"):
        network = replace(network, turns=_movements(name, hints, network))
    return network


def _part(name: FileName, stem: str) -> str | None:
    """Find one of the network's tables, such as 'node', in this folder or zip archive or beside this file."""
    (path, member), pattern = split_name(name), _TABLE.format(stem)
    with suppress(OSError):
        if path.is_file() and zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                names = [each for each in archive.namelist() if not member or Path(each).parent == Path(member).parent]
            return next((f"{path}#{each}" for each in names if re.fullmatch(pattern, each)), None)
        folder = path if path.is_dir() else path.parent
        return next((str(each) for each in sorted(folder.iterdir()) if re.fullmatch(pattern, each.name)), None)
    return None


def _table(name: str, hints: Hints, *titles: str) -> tuple[Table, list[int]] | None:
    """A table's body and the places of these columns, or None if it has no rows."""
    table, vocabulary = read_table(name, hints), {title: ({plain_name(title)},) for title in titles}
    if len(table) == 1:
        return None
    table = table.body(columns.find_header(table, vocabulary, titles, {}) or 0)
    found = columns.assign(table, vocabulary, {})
    if absent := [title for title in titles if title not in found]:
        raise InputError(f"{name} lacks the column {listed(absent)}, which GMNS requires; add it, or remove the file")
    return table, list(found.values())


def _place(table: Table, name: str) -> int | None:
    return next((column for column, title in enumerate(table.header) if plain_name(title) == name), None)


def _config(name: str | None, hints: Hints) -> dict[str, str]:
    if name is None or len(table := read_table(name, hints)) == 1:
        return {}
    headers = (row for row in range(len(table)) if _SETTINGS.intersection(map(plain_name, table.row(row))))
    table = table.body(next(headers, 0))
    settings = zip(table.header, table.row(0), is_missing(pl.Series(table.row(0))), strict=False)
    return {plain_name(title): value.removesuffix(".0") for title, value, missing in settings if not missing}


def _with_geometry(links: Table, name: str, hints: Hints) -> Table:
    """Give each link without a line of its own the one that its geometry_id names."""
    key, own = _place(links, "geometryid"), _place(links, "geometry")
    if key is None or (found := _table(name, hints, "geometry_id", "geometry")) is None:
        return links
    ids, lines = map(found[0].column, found[1])
    shared = dict(zip(whole_numbers(ids, always=True), lines, strict=True))
    cells = whole_numbers(links.column(key), always=True).replace_strict(shared, default="")
    if own is not None:
        cells = cells.zip_with(pl.Series(is_missing(links.column(own))), links.column(own))
    return links.with_column("geometry", cells, own)


def _with_units(links: Table, config: Mapping[str, str], hints: Hints, nodes: Nodes | None) -> Table:
    """Write the units of config.csv into the header, as in 'length (mi)', unless an option or a title states one."""
    header = list(links.header)
    for name, quantity, setting, stated in (
        ("length", LENGTH, "longlength", hints.length_unit),
        ("freespeed", SPEED, "speed", hints.speed_unit),
    ):
        column, unit = _place(links, name), quantity.unit_in(config.get(setting, ""))
        if column is not None and unit and not stated and not quantity.unit_in(header[column]):
            if name == "length" and nodes is not None:
                unit = _fitting_unit(links, column, unit, hints, nodes)
            header[column] += f" ({unit})"
    return replace(links, header=header)


def _fitting_unit(links: Table, column: int, stated: str, hints: Hints, nodes: Nodes) -> str:
    """The unit of the lengths, checked against the distances between the nodes.

    The stated unit is overruled only if it makes the links a hundred times too long. Some of GMNS' own examples state
    miles and hold feet.
    """
    roles = columns.assign(links, {end: columns.ARCS[end] for end in ("tail", "head")}, hints.columns)
    ends = [[nodes.points.get(node, (np.nan,) * 2) for node in links.labels(at, end)] for end, at in roles.items()]
    if len(ends) < 2 or not on_globe(np.nan_to_num(ends)):
        return stated
    with suppress(InputError):  # whatever needs the lengths will name their faults
        lengths, direct = numbers(links, [column], gaps=True)[:, 0], metres_between(*np.array(ends))
        if (known := (lengths > 0) & (direct > 0)).any():
            size = np.median(direct[known] / lengths[known])
            for unit in (unit for unit in LENGTH.sizes if 0.6 < size / LENGTH.sizes[unit] < 1.1):
                if LENGTH.sizes[stated] > 100 * size:
                    log.warning(
                        "%s: config.csv gives the lengths in %s, but by the nodes' places they are in %s, and are read "
                        "so. --length-unit overrules both.",
                        *(links.name, stated, unit),
                    )
                    return unit
    return stated


def _movements(name: str, hints: Hints, network: Network) -> Penalties:
    """The turn rules, with penalties in seconds. At a node that has movements, every other turn is banned."""
    if (found := _table(name, hints, "node_id", "ib_link_id", "ob_link_id")) is None:
        return {}
    if network.undirected or network.ids is None:
        log.warning("%s is not read, because it needs the links' ids and directions.", name)
        return {}
    table, (at, inbound, outbound) = found
    arriving, leaving = defaultdict(list), defaultdict(list)
    for arc, (tail, head) in enumerate(zip(network.tails, network.heads, strict=True)):
        leaving[tail].append(arc)
        arriving[head].append(arc)
    turns = [(first, second) for node, arcs in arriving.items() for first in arcs for second in leaving[node]]
    names = {turn: (network.heads[turn[0]], *(network.ids[arc] for arc in turn)) for turn in turns}

    penalty = _place(table, "penalty")
    seconds = np.zeros(len(table)) if penalty is None else numbers(table, [penalty], gaps=True, signed=False)[:, 0]
    nodes = spelled_as(arriving, table.labels(at, "node"))
    links = (spelled_as(network.ids, table.labels(column, "link")) for column in (inbound, outbound))
    movements = list(zip(nodes, *links, strict=True))
    allowed: dict[tuple[str, ...], float] = {}
    for movement, value in zip(movements, np.nan_to_num(seconds).tolist(), strict=True):
        allowed[movement] = min(value, allowed.get(movement, math.inf))  # each lane has a row, and the best counts
    if strange := allowed.keys() - set(names.values()):
        row = next(row for row, movement in enumerate(movements) if movement in strange)
        log.warning(
            "%s: %s between links that do not meet at the node left out, first at %s %d: from %s to %s.",
            *(name, counted(len(strange), "movement"), table.line_noun, table.lines[row]),
            *map(quoted, movements[row][1:]),
        )
    ruled = {movement[0] for movement in allowed.keys() - strange}
    rules = {turn: allowed.get(key, math.inf) for turn, key in names.items() if key[0] in ruled}
    rules = {turn: value for turn, value in rules.items() if value}
    bans = counted(sum(map(math.isinf, rules.values())), "other turn")
    log.info(
        "%s: %s at %s; %s there banned", name, counted(len(allowed), "movement"), counted(len(ruled), "node"), bans
    )
    # If only U-turns are restricted, the best route makes none anyway, and the search is quicker without rules.
    return {} if all(network.tails[first] == network.heads[second] for first, second in rules) else rules
