"""A solution to start from."""

import json
import re
from typing import Any

from pierra_dist.errors import InputError
from pierra_dist.readers import columns
from pierra_dist.readers.delimited import table_from_text
from pierra_dist.readers.files import FileName, Hints, decode, parsing, read_bytes
from pierra_dist.readers.formats import is_text_file, table_from_content

_START_TITLES = columns.names("node nodes route path", "id")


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
