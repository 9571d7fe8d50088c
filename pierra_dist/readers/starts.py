"""A solution to start from."""

import json
import re
from typing import Any

import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.delimited import table_from_text
from pierra_dist.readers.tables.files import FileName, Hints, opened, parsing
from pierra_dist.readers.tables.formats import is_text_file, table_of
from pierra_dist.readers.tables.table import whole_numbers

_START_TITLES = columns.names("node nodes route path", "id")


def read_start(name: FileName, hints: Hints) -> Any:
    """Read a solution from a result's JSON, a JSON list, or labels in one row or one column."""
    with opened(name, hints) as file:
        table, text = (None, file.text.strip()) if is_text_file(file) else (table_of(file), "")
    if text.startswith(("{", "[")):
        with parsing(name, "the JSON of one solution"):
            start = json.loads(text)
        arcs = start.get("arcs") if isinstance(start, dict) else None
        if arcs is not None and not (isinstance(arcs, list) and all(isinstance(arc, int | float) for arc in arcs)):
            raise InputError(f"{name}: 'arcs' must be a list of row numbers; correct it, or leave it out")
        return start
    if re.search("→|->", text):
        return [label.strip() for label in re.split("→|->", text)]
    if table is None:
        # A label on a line of its own may hold spaces.
        table = table_from_text(text, str(name), hints, spaces="\n" not in text)
    if len(table) == 1:
        return whole_numbers(pl.Series(table.row(0))).to_list()
    for row in range(min(len(table) - 1, 2)):
        for column, title in enumerate(table.row(row)):
            if columns.plain_name(title) in _START_TITLES:
                return table.body(row).labels(column, "label")
    if table.width > 1:
        raise InputError(f"{name} must list the solution in one row or one column, or be a result's JSON")
    return whole_numbers(table.column(0)).to_list()
