"""Square tables with a row and a column for each point: distances, and adjacency matrices."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.tables.numbers import is_number, is_text
from pierra_dist.readers.tables.table import Table, whole_numbers
from pierra_dist.support.arrays import Indices
from pierra_dist.support.phrases import counted, listed, quoted


@dataclass(frozen=True, eq=False)
class Square:
    """A square table, whose points may be named above, on the left, or both."""

    body: Table
    columns: Indices
    """The columns of numbers, in the order of the rows."""
    names: list[str] | None

    @classmethod
    def of(cls, table: Table, content: str) -> "Square":
        """`content` is what messages call the numbers."""
        header = table.row(0) if _has_header(table, content) else None
        body = table.rows(slice(int(header is not None), None))
        count, width, first = len(body), table.width, _margin(body)
        named = int(width - first == count + 1 or is_text(body.column(first)).mean() > 0.5)
        if not named and count in (width, body.lengths.min()):  # an empty column of the matrix is no margin
            first, width = 0, count
        if width - first - named != count or (header is not None and len(header) < count):
            raise InputError(
                f"{table.name} has {counted(count, 'row')} and {counted(width - first - named, 'column')} of "
                f"{content}, but the table must be square, with 0 on its diagonal and at most one row and one column "
                "of names"
            )
        across = header and whole_numbers(pl.Series(header[-count:])).to_list()
        down = body.labels(first, "point's name") if named else None
        for names in filter(None, (across, down)):
            for name in (name for name, times in Counter(names).items() if times > 1):
                raise InputError(f"{table.name} names the point {quoted(name)} twice; give each a name of its own")
        order = _order(down, across, table.name) if across and down else range(count)
        return cls(body, width - count + np.array(order), down or across)


def _order(down: list[str], across: list[str], file: str) -> list[int]:
    """For each row the column of the same name. Upper and lower case count only where they tell names apart."""
    spelling, known = {name.casefold(): name for name in down}, set(down)
    places = {name if name in known else spelling.get(name.casefold(), name): at for at, name in enumerate(across)}
    if odd := sorted(places.keys() ^ known):
        raise InputError(f"{file}: the rows and the columns must name the same points, but only one has {listed(odd)}")
    return [places[name] for name in down]


def _has_header(table: Table, content: str) -> bool:
    """Whether the first row names the points. Names may be numbers, so the corner and the table's shape must tell."""
    columns = range(_margin(table), table.width)
    if len(table) < 2 or len(columns) < 2:
        return False
    first, second = (table.rows(slice(row, row + 1)).block(columns) for row in (0, 1))
    if is_text(first)[1:].mean() > 0.5:
        return True
    if (first[1:] == "").any() or len(table) not in (len(columns), len(columns) + 1):
        return False
    if len(table) > len(columns):
        return True
    if is_number(first)[0]:
        return False
    if _ids(first) and first[1] in ("0", "1") and first[1:].equals(table.column(columns[0])[1:]) and len(table) > 3:
        return True
    if not is_number(second)[0] or "" != first[0] == second[1]:  # names down the side, a triangle, or dashes for zeros
        return bool(is_text(second)[0])
    if _ids(first) and is_number(second)[1]:
        return True
    advice = "write 0 on the whole diagonal, or name the points by words or by rising whole numbers"
    raise table.error(0, None, f"this row may hold names or {content}; {advice}")


def _ids(row: pl.Series) -> bool:
    """Whether the first cell is not a number, and the others are rising whole numbers."""
    ids = [int(cell) for cell in row[1:] if cell.isdecimal()]
    return not is_number(row)[0] and sorted(set(ids)) == ids and len(ids) == len(row) - 1


def _margin(table: Table) -> int:
    """How many empty columns a spreadsheet has left before the table."""
    return next(column for column in range(table.width) if (table.column(column) != "").any())
