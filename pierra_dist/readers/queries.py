"""What is asked of a network: many pairs of nodes, or a solution to start from."""

import json
import math
import re
from typing import Any

from pierra_dist.errors import InputError
from pierra_dist.phrases import counted, listed
from pierra_dist.readers import columns
from pierra_dist.readers.delimited import table_from_text
from pierra_dist.readers.files import FileName, Hints, decode, parsing, read_bytes
from pierra_dist.readers.formats import is_text_file, read_table, table_from_content
from pierra_dist.readers.numbers import numbers
from pierra_dist.sets.trips import Trip

_PAIRS: columns.Vocabulary = {"source": columns.TAIL, "target": columns.HEAD, "omega": ({"omega", "ω"},)}
_OTHER_LEVELS = columns.names("ontime confidence deadline")
_START_TITLES = columns.names("node nodes route path", "id")


def read_pairs(name: FileName, hints: Hints) -> list[Trip]:
    """Columns source, target and optionally omega, which may be left empty."""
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
        raise InputError(f"{name} needs the columns source, target and optionally omega, but has {found}")
    for title in (title for title in table.header if columns.plain_name(title) in _OTHER_LEVELS):
        raise InputError(f"{name}: {title!r} cannot differ between trips; give it as an option, or a column omega")
    sources, targets = table.labels(roles["source"], "source"), table.labels(roles["target"], "target")
    omegas = [math.nan] * len(table)
    if "omega" in roles:
        omegas = numbers(table, [roles["omega"]], gaps=True, signed=False)[:, 0].tolist()
    columns.announce(table, roles, counted(len(table), "pair"))
    rows = zip(sources, targets, omegas, strict=True)
    return [Trip(source, target, None if math.isnan(omega) else omega) for source, target, omega in rows]


def read_start(name: FileName, hints: Hints) -> Any:
    """A result's JSON, a JSON list, or labels in one row or one column."""
    content = read_bytes(name)
    if not is_text_file(content):
        table = table_from_content(content, name, hints)
    elif (text := decode(content, name, hints).strip()).startswith(("{", "[")):
        with parsing(name, "the JSON of one solution"):
            start = json.loads(text)
        arcs = start.get("arcs") if isinstance(start, dict) else None
        if arcs is not None and not (isinstance(arcs, list) and all(isinstance(arc, int | float) for arc in arcs)):
            raise InputError(f"{name}: 'arcs' must be a list of row numbers; correct it, or leave it out")
        return start
    elif re.search("→|->", text):
        return [label.strip() for label in re.split("→|->", text)]
    else:
        # A label on a line of its own may hold spaces.
        table = table_from_text(text, str(name), hints, spaces="\n" not in text)
    if len(table) == 1:
        return table.row(0)
    for row in range(min(len(table) - 1, 2)):
        for column, title in enumerate(table.row(row)):
            if columns.plain_name(title) in _START_TITLES:
                return table.body(row).labels(column, "label")
    if table.width > 1:
        raise InputError(f"{name} must list the solution in one row or one column, or be a result's JSON")
    return table.column(0).to_list()
