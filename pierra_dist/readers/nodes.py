"""Where the nodes lie."""

import re

from pierra_dist.errors import InputError
from pierra_dist.model.arrays import Point
from pierra_dist.phrases import counted, listed, quoted
from pierra_dist.readers import columns
from pierra_dist.readers.delimited import table_from_text
from pierra_dist.readers.files import FileName, Hints, decode, read_bytes
from pierra_dist.readers.formats import is_text_file, table_from_content
from pierra_dist.readers.numbers import numbers
from pierra_dist.readers.table import Table

_NODES: columns.Vocabulary = {
    "node": (columns.names("node vertex junction", "id no") | {"osmid"}, {"id"}, columns.names("name label")),
    "x": (columns.names("lon lng long longitude"), columns.names("x", "coord coordinate") | {"easting"}),
    "y": (columns.names("lat latitude"), columns.names("y", "coord coordinate") | {"northing"}),
}


def read_nodes(name: FileName, hints: Hints) -> dict[str, Point]:
    """From a table of node, x and y (or lon and lat), a TNTP node file or a DIMACS .co file."""
    content, scale = read_bytes(name), 1.0
    if not is_text_file(content):
        table = table_from_content(content, name, hints)
    elif re.search(r"(?m)^p aux sp co", text := decode(content, name, hints)):
        lines = enumerate(text.split("\n"), 1)
        table = Table.from_rows(str(name), ((at, line.split()[1:]) for at, line in lines if line.startswith("v ")))
        scale = 1e6  # DIMACS counts millionths of a degree
    else:
        table = table_from_text(re.sub(r"(?m)[ \t]*;[ \t]*$", "", text), str(name), hints)

    table = columns.below_header(table, _NODES, ("x", "y"), hints.columns)
    by_position = {"node": "1", "x": "2", "y": "3"} if not table.header and table.width == 3 else {}
    roles = columns.assign(table, _NODES, by_position | dict(hints.columns))
    if len(roles) < 3:
        found = listed(table.header, 12) or counted(table.width, "column")
        raise InputError(
            f"{name} needs the columns node, x and y (or lon and lat), but has {found}; "
            "name them with --columns node=NAME,x=NAME,y=NAME"
        )
    points: dict[str, Point] = {}
    values = (numbers(table, [roles["x"], roles["y"]]) / scale).tolist()
    for row, (node, (x, y)) in enumerate(zip(table.labels(roles["node"], "node"), values, strict=True)):
        if points.setdefault(node, (x, y)) != (x, y):
            raise table.error(row, roles["node"], f"{quoted(node)} already has other coordinates; keep one row")
    columns.announce(table, roles, counted(len(points), "node"))
    return points
