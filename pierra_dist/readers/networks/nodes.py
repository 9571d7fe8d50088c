"""Where the nodes lie, and which node stands for a place that is given by its coordinates."""

import math
import re
from collections.abc import Sequence

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.model.background import Snap
from pierra_dist.readers.networks.geometry import gis_library, in_degrees, metres_between, on_globe
from pierra_dist.readers.networks.layers import gis_format, read_layer
from pierra_dist.readers.networks.network import Network
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.delimited import table_from_text
from pierra_dist.readers.tables.files import File, FileName, Hints, opened
from pierra_dist.readers.tables.formats import is_text_file, table_of
from pierra_dist.readers.tables.numbers import numbers
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.arrays import Matrix, Point
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted, listed, quoted

log = Notes(__name__)

Place = str | Sequence[float]
"""A latitude and a longitude in degrees, as a pair or as the text 'LAT,LON'."""

_NEAR, _FAR = 1000, 5000
"""In metres: a place this near a node is never doubted, and one this far is refused unless the arcs are longer."""

_NODES: columns.Vocabulary = {
    "node": (columns.names("node vertex junction", "id no") | {"osmid"}, {"id"}, columns.names("name label")),
    "x": (columns.names("lon lng long longitude"), columns.names("x", "coord coordinate") | {"easting"}),
    "y": (columns.names("lat latitude"), columns.names("y", "coord coordinate") | {"northing"}),
}


def read_nodes(name: FileName, hints: Hints) -> dict[str, Point]:
    """Read coordinates from a table, a GIS layer of points, a TNTP node file or a DIMACS .co file."""
    with opened(name, hints) as file:
        table, roles, values = _from_layer(file) if gis_format(file) else _from_table(file)
    points: dict[str, Point] = {}
    for row, (node, (x, y)) in enumerate(zip(table.labels(roles["node"], "node"), values.tolist(), strict=True)):
        if points.setdefault(node, (x, y)) != (x, y):
            raise table.error(row, roles["node"], f"{quoted(node)} already has other coordinates; keep one row")
    columns.announce(table, roles, counted(len(points), "node"))
    return points


def snap(network: Network, place: Place, end: str) -> Snap:
    """The nearest node at which a route can start, if `end` is 'source', or finish, if it is 'target'."""
    option = "--from" if end == "source" else "--to"
    latitude, longitude = _parse_place(place, option)
    arcs = [
        pair
        for arc, pair in enumerate(zip(network.tails, network.heads, strict=True))
        if pair[0] != pair[1] and (network.closed is None or not network.closed[arc])
    ]
    sides = (0, 1) if network.undirected else (int(end == "target"),)
    known = network.coordinates
    nodes = [node for node in dict.fromkeys(pair[side] for pair in arcs for side in sides) if node in known]
    if not nodes:
        raise InputError(f"{option} needs the coordinates of the nodes of {network.name}; give them with --nodes")
    points = np.array([known[node] for node in nodes])
    if not on_globe(points):
        raise InputError(
            f"{option} needs longitudes and latitudes; name the system of the nodes' coordinates with --crs"
        )

    distances = metres_between(points, np.array([longitude, latitude]))
    node, metres = nodes[distances.argmin()], float(distances.min())
    swapped = metres_between(points, np.array([latitude, longitude])).min() if abs(longitude) <= 90 else math.inf
    spans = np.array([[known[tail], known[head]] for tail, head in arcs if tail in known and head in known])
    limit = max(_FAR, np.quantile(metres_between(spans[:, 0], spans[:, 1]), 0.99) if len(spans) else 0)
    looks_swapped = metres > _NEAR and swapped < min(metres / 10, limit)
    if looks_swapped or metres > limit or abs(latitude) > 90:
        advice = f"if you mean that node, give --{end} {quoted(node)}"
        if looks_swapped:
            advice = f"the latitude comes first, so try {option} {longitude},{latitude}"
        raise InputError(
            f"{option} {latitude},{longitude} is {metres / 1000:,.1f} km from the nearest node of {network.name}, "
            f"which lies at {known[node][1]:.5f},{known[node][0]:.5f}; {advice}"
        )
    log.info("%s %s,%s is %s m from the node %s", option, latitude, longitude, f"{metres:,.0f}", quoted(node))
    return Snap(node, latitude, longitude, metres)


def _parse_place(place: Place, option: str) -> tuple[float, float]:
    try:
        parts = re.split(r"\s*[,;]\s*|\s+", place.strip("()[] ").replace("−", "-")) if isinstance(place, str) else place
        latitude, longitude = map(float, parts)
    except (TypeError, ValueError):
        latitude = longitude = math.nan
    if not (abs(latitude) <= 180 and abs(longitude) <= 180):
        raise InputError(f"{option} takes a latitude and a longitude in degrees, as in 47.24,6.02, not {place!r}")
    return latitude, longitude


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
    else:  # TNTP ends each line with a semicolon
        table = table_from_text(re.sub(r"(?m)[ \t]*;[ \t]*$", "", file.text), name, hints)
    table = columns.below_header(table, _NODES, ("x", "y"), hints.columns)
    by_position = {"node": "1", "x": "2", "y": "3"} if not table.header and table.width == 3 else {}
    roles = columns.assign(table, _NODES, by_position | dict(hints.columns))
    if len(roles) < 3:
        found = listed(table.header, 12) or counted(table.width, "column")
        raise InputError(
            f"{name} needs the columns node, x and y (or lon and lat), but has {found}; "
            "name them with --columns node=NAME,x=NAME,y=NAME"
        )
    values = numbers(table, [roles["x"], roles["y"]]) / scale
    points = in_degrees(values, hints.crs, name)
    in_lon_lat = columns.plain_name(table.title(roles["x"])) in _NODES["x"][0] and on_globe(values)
    if in_lon_lat and points is not values and gis_library("pyproj", name).CRS(hints.crs).is_projected:
        raise InputError(f"{name} holds longitudes and latitudes, but --crs names a projected system; leave it out")
    return table, roles, points
