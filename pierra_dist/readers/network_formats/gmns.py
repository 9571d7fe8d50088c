"""The General Modeling Network Specification (GMNS): link.csv, with node.csv and config.csv beside it."""

import logging
from dataclasses import replace
from pathlib import Path

from pierra_dist.readers.arcs import Wanted, network_from_table
from pierra_dist.readers.columns import plain_name
from pierra_dist.readers.files import File, Hints
from pierra_dist.readers.formats import read_table, table_of
from pierra_dist.readers.network import Network
from pierra_dist.readers.nodes import read_nodes
from pierra_dist.readers.table import Table
from pierra_dist.readers.units import LENGTH, SPEED

log = logging.getLogger(__name__)


def recognises(file: File) -> bool:
    return (file.path / "link.csv").is_file() or (file.path.name == "link.csv" and "from_node_id" in file.opening)


def read(file: File, wanted: Wanted) -> Network:
    folder = file.path if file.path.is_dir() else file.path.parent
    config = _config(folder / "config.csv", file.hints)
    hints = replace(file.hints, crs=file.hints.crs or config.get("crs") or None)
    links = read_table(folder / "link.csv", hints) if file.path.is_dir() else table_of(file)
    network = network_from_table(_with_units(links, config, hints), hints, wanted)
    if (folder / "node.csv").is_file():
        network = replace(network, coordinates=read_nodes(folder / "node.csv", hints))
    if (folder / "movement.csv").is_file():
        log.info("%s is not read; give banned turns with --turns", folder / "movement.csv")
    return network


def _config(path: Path, hints: Hints) -> dict[str, str]:
    if not path.is_file():
        return {}
    table = read_table(path, hints).body(0)
    return dict(zip(map(plain_name, table.header), table.row(0), strict=False))


def _with_units(links: Table, config: dict[str, str], hints: Hints) -> Table:
    """Write the units of config.csv into the header, as in 'length (mi)'. The user's own word comes first."""
    units = {
        "length": None if hints.length_unit else LENGTH.unit_in(config.get("longlength", "")),
        "freespeed": None if hints.speed_unit else SPEED.unit_in(config.get("speed", "")),
    }
    titles = [f"{title} ({unit})" if (unit := units.get(plain_name(title))) else title for title in links.row(0)]
    return replace(
        links, cells=links.cells.clone().scatter(range(links.starts[0], links.starts[0] + len(titles)), titles)
    )
