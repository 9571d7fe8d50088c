"""A file of nodes: where they lie, and which are the centroids of zones."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.networks.geometry import gis_library, in_degrees, on_globe
from pierra_dist.readers.networks.layers import gis_format, read_layer
from pierra_dist.readers.networks.raw_network import Network
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.delimited import table_from_text
from pierra_dist.readers.tables.files import File, FileName, Hints, opened
from pierra_dist.readers.tables.formats import is_text_file, table_of
from pierra_dist.readers.tables.numbers import is_missing, numbers
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.arrays import Matrix, Point
from pierra_dist.support.phrases import counted, listed, quoted

_NODES: columns.Vocabulary = {
    "node": (columns.names("node vertex junction", "id no") | {"osmid"}, {"id"}, columns.names("name label")),
    "x": (columns.names("lon lng long longitude"), columns.names("x", "coord coordinate") | {"easting"}),
    "y": (columns.names("lat latitude"), columns.names("y", "coord coordinate") | {"northing"}),
}
_MARKS = dict.fromkeys(("iscentroid", "centroid", "iscentroi"), r"1([.,]0+)?|true|t|yes|y")
_MARKS |= dict.fromkeys(("nodetype", "type"), r"((zone|taz)[ _-]?)?centroid")


@dataclass(frozen=True)
class Nodes:
    points: dict[str, Point]
    centroids: list[str]
    """The nodes that stand for zones, and so may only start or end a route."""

    def given_to(self, network: Network) -> Network:
        """The network with these coordinates and centroids."""
        zones = {*network.no_through, *self.centroids}.intersection(network.tails + network.heads)
        if not self.points:
            return replace(network, no_through=sorted(zones))
        planar = network.planar and on_globe(np.array(list(self.points.values())))
        return replace(network, coordinates=self.points, no_through=sorted(zones), planar=planar)


def read_nodes(name: FileName, hints: Hints) -> Nodes:
    """Read a table, a GIS layer of points, a TNTP node file or a DIMACS .co file. A node may lack its coordinates."""
    with opened(name, hints) as file:
        table, roles, values = _from_layer(file) if gis_format(file) else _from_table(file)
    table.refuse_total("a node")
    labels, points = table.labels(roles["node"], "node"), dict[str, Point]()
    for row, (node, (x, y)) in enumerate(zip(labels, values.tolist(), strict=True)):
        if not math.isnan(x) and points.setdefault(node, (x, y)) != (x, y):
            raise table.error(row, roles["node"], f"{quoted(node)} already has other coordinates; keep one row")
    columns.announce(table, roles, counted(len(set(labels)), "node"))
    marks = [(title, table.column(at)) for at, title in enumerate(table.header) if columns.plain_name(title) in _MARKS]
    return Nodes(points, [labels[row] for title, cells in marks for row in _marked(title, cells)])


def marks_centroid(title: str, value: object) -> bool:
    """Whether an attribute of a node says that it is a centroid, as in GMNS and AequilibraE."""
    pattern = _MARKS.get(columns.plain_name(title))
    return pattern is not None and re.fullmatch(pattern, str(value).casefold()) is not None


def _marked(title: str, cells: pl.Series) -> pl.Series:
    return cells.is_in([value for value in cells.unique() if marks_centroid(title, value)]).arg_true()


def _from_layer(file: File) -> tuple[Table, dict[str, int], Matrix]:
    layer, shapely = read_layer(file, "Point"), gis_library("shapely", file.name)
    table, roles = layer.table, columns.assign(layer.table, {"node": _NODES["node"]}, file.hints.columns)
    if not roles:
        raise InputError(f"{file.name} has {listed(table.header, 12)}; name the nodes' column with --columns node=NAME")
    for row in np.flatnonzero(shapely.get_num_coordinates(layer.geometries) != 1)[:1]:
        raise table.error(row, None, "a node needs exactly one point")
    return table, roles, in_degrees(shapely.get_coordinates(layer.geometries), layer.crs, file.name)


def _from_table(file: File) -> tuple[Table, dict[str, int], Matrix]:
    name, hints, scale = file.name, file.hints, 1.0
    if not is_text_file(file):
        table = table_of(file)
    elif re.search(r"(?m)^p aux sp co", file.text):
        lines = enumerate(file.text.split("\n"), 1)
        table = Table.from_rows(name, ((at, line.split()[1:]) for at, line in lines if line.startswith("v ")))
        scale = 1e6  # DIMACS counts millionths of a degree
    else:
        table = table_from_text(_plain_tntp(file.text), name, hints)
    table = columns.below_header(table, _NODES, ("x", "y"), hints.columns)
    by_position = {"node": "1", "x": "2", "y": "3"} if not table.header and table.width == 3 else {}
    roles = columns.assign(table, _NODES, by_position | dict(hints.columns))
    if roles.keys() == {"node"} and not _MARKS.keys().isdisjoint(map(columns.plain_name, table.header)):
        return table, roles, np.full((len(table), 2), np.nan)
    if len(roles) < 3:
        found = listed(table.header, 12) or counted(table.width, "column")
        raise InputError(
            f"{name} needs the columns node, x and y (or lon and lat), but has {found}; "
            "name them with --columns node=NAME,x=NAME,y=NAME"
        )
    axes, all_points = [roles["x"], roles["y"]], np.full((len(table), 2), np.nan)
    placed = np.flatnonzero(~is_missing(table.block(axes)).reshape(-1, 2).all(axis=1))
    if not len(placed):
        return table, roles, all_points
    values = numbers(table.rows(placed), axes) / scale
    all_points[placed] = points = in_degrees(values, hints.crs, name)
    in_lon_lat = columns.plain_name(table.title(roles["x"])) in _NODES["x"][0] and on_globe(values)
    if in_lon_lat and points is not values and gis_library("pyproj", name).CRS(hints.crs).is_projected:
        raise InputError(f"{name} holds longitudes and latitudes, but --crs names a projected system; leave it out")
    return table, roles, all_points


def _plain_tntp(text: str) -> str:
    """Drop the semicolon with which TNTP ends a line, and tabs that are doubled only to line the columns up."""
    if not re.search(r";[ \t]*\S", text):  # or else semicolons separate the cells
        text = re.sub(r"(?m)[ \t]*;[ \t]*$", "", text)
    if not re.search(r"(?m)(^|\t) *\t", text):
        return text
    single = re.sub(r" *\t[ \t]*", "\t", re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text))
    # Where the rows then differ in length, the doubled tabs stood for empty cells.
    return single if len({line.count("\t") for line in single.split("\n")} - {0}) == 1 else text
