"""The General Modeling Network Specification (GMNS): link.csv, with node.csv and config.csv beside it."""

import re
from dataclasses import replace
from pathlib import Path

from pierra_dist.readers.networks.arcs import Wanted, network_from_table
from pierra_dist.readers.networks.network import Network
from pierra_dist.readers.networks.nodes import read_nodes
from pierra_dist.readers.tables.columns import ARCS, find_header, plain_name
from pierra_dist.readers.tables.files import File, FileName, Hints
from pierra_dist.readers.tables.formats import read_table, table_of
from pierra_dist.readers.tables.table import Table
from pierra_dist.readers.tables.units import LENGTH, SPEED
from pierra_dist.support.notes import Notes

log = Notes(__name__)

_SETTINGS = {"longlength", "speed", "crs"}


def recognises(file: File) -> bool:
    if file.path.is_dir():
        return _part(file.path, "link") is not None
    return file.path.name.lower() == "link.csv" and re.search("(?i)from.?node.?id", file.opening) is not None


def lists_nodes(name: FileName) -> bool:
    """Whether this names a GMNS network with a node.csv."""
    path = Path(name)
    return (path.is_dir() or path.name.lower() == "link.csv") and _part(path, "node") is not None


def read(file: File, wanted: Wanted) -> Network:
    config = _config(_part(file.path, "config"), file.hints)
    hints = replace(file.hints, crs=file.hints.crs or config.get("crs") or None)
    within = _part(file.path, "link") if file.path.is_dir() else None
    links = table_of(file) if within is None else read_table(within, hints)
    network = network_from_table(_with_units(links, config, hints), hints, wanted)
    if nodes := _part(file.path, "node"):
        network = replace(network, coordinates=read_nodes(nodes, hints))
    if movements := _part(file.path, "movement"):
        log.info("%s is not read; give banned turns with --turns", movements)
    return network


def _part(path: Path, stem: str) -> Path | None:
    """One of the network's files, in this folder or beside this file. Windows lets its name have capitals."""
    folder = path if path.is_dir() else path.parent
    names = (f"{stem}.csv", f"{stem.title()}.csv", f"{stem.upper()}.csv", f"{stem.upper()}.CSV")
    return next((folder / name for name in names if (folder / name).is_file()), None)


def _config(path: Path | None, hints: Hints) -> dict[str, str]:
    if path is None:
        return {}
    table = read_table(path, hints)
    headers = (row for row in range(len(table)) if _SETTINGS.intersection(map(plain_name, table.row(row))))
    table = table.body(next(headers, 0))
    return dict(zip(map(plain_name, table.header), table.row(0), strict=False))


def _with_units(links: Table, config: dict[str, str], hints: Hints) -> Table:
    """Write the units of config.csv into the header, as in 'length (mi)', unless an option or a title states one."""
    header = find_header(links, ARCS, ("tail", "head"), hints.columns) or 0
    titles, start = links.row(header), links.starts[header]
    for name, quantity, setting, stated in (
        ("length", LENGTH, "longlength", hints.length_unit),
        ("freespeed", SPEED, "speed", hints.speed_unit),
    ):
        if not stated and (unit := quantity.unit_in(config.get(setting, ""))):
            titles = [
                f"{title} ({unit})" if plain_name(title) == name and not quantity.unit_in(title) else title
                for title in titles
            ]
    return replace(links, cells=links.cells.clone().scatter(range(start, start + len(titles)), titles))
