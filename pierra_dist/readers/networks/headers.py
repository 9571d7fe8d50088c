"""Find the header of a plain table of arcs, or else assign the columns by position, and read its geometries."""

import importlib.util
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from pierra_dist.errors import InputError, install_command
from pierra_dist.model.background import Shapes
from pierra_dist.readers.networks.geometry import Lines, gis_library, in_degrees
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.files import Hints
from pierra_dist.readers.tables.numbers import is_missing, is_number, numbers
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.notes import Notes

log = Notes(__name__)

_BY_POSITION = ("tail", "head", "mean", "std")
_WKT = {"line": (columns.names("geometry geom thegeom shape", "wkt") | {"wkt"},)}
_CORNERS = {
    f"{end} {axis}": (columns.names(axes, words) - columns.names(axes),)
    for end, words in (("start", "start from begin"), ("end", "end to"))
    for axis, axes in (("x", "longitude lon lng x"), ("y", "latitude lat y"))
}


def arcs_in(table: Table, hints: Hints) -> tuple[Table, Hints]:
    """The rows below the header. If there is none, the hints gain the columns' roles by their position."""
    table = _without_count_line(table)
    for vocabulary, required in ((columns.ARCS, ("tail", "head")), (_WKT, ("line",)), (_CORNERS, tuple(_CORNERS))):
        if (header := columns.find_header(table, vocabulary, required, hints.columns)) is not None:
            if {"a", "b"} <= set(map(columns.plain_name, table.row(header)[:4])):  # which may be a matrix's nodes
                _refuse_matrix(table.rows(slice(header, None)))
            return table.body(header), hints
    if not (named := hints.columns.keys() & {"tail", "head"}):
        _refuse_matrix(columns.without_title(table))
    table = columns.below_header(table, columns.ARCS, (), {})
    if not table.header and not named:
        hints = replace(hints, columns=_by_position(table, hints.columns) | dict(hints.columns))
    return table, hints


def lines_in(table: Table, hints: Hints, wanted: Collection[str]) -> Lines | None:
    """The lines in a column of well-known text (WKT), or in four columns for the coordinates of their ends."""
    names = [columns.plain_name(title) for title in table.header]
    named = all(
        hints.columns.get(end) or any(name in tier for tier in columns.ARCS[end] for name in names)
        for end in ("tail", "head")
    )
    for column in (column for column, name in enumerate(names) if name in _WKT["line"][0]):
        cells = table.column(column).str.replace(r"^SRID=[0-9]+;", "")
        drawn = cells.str.contains("(?i)^(multi)?linestring").any()
        # A table that names its nodes can do without its lines, and so without the optional libraries.
        if drawn and named and not importlib.util.find_spec("shapely"):
            log.info(
                "%s: its lines give no coordinates without the GIS libraries: %s", table.name, install_command("gis")
            )
        elif drawn:
            shapely = gis_library("shapely", f"the column {table.title(column)} of {table.name}")
            geometries = shapely.from_wkt(cells.to_numpy(), on_invalid="ignore")
            for row in np.flatnonzero(shapely.is_missing(geometries) & ~is_missing(cells))[:1]:
                if not named or "length" in wanted:
                    raise table.error(row, column, "this is no valid line; a spreadsheet may have cut it short")
            srid = table.column(column).str.extract(r"^SRID=([0-9]+);").drop_nulls()
            return Lines.from_shapely(geometries, table, hints.crs or (f"EPSG:{srid[0]}" if len(srid) else None))
    with suppress(*([InputError] if named else [])):
        if len(corners := columns.assign(table, _CORNERS, {})) == len(_CORNERS):
            points = in_degrees(numbers(table, list(corners.values())).reshape(-1, 2), hints.crs, table.name)
            return Lines(Shapes(points, 2 * np.arange(len(table) + 1)), straight=True)
    return None


def _by_position(table: Table, given: Mapping[str, str]) -> dict[str, str]:
    """Assign the columns of a table without a header: tail, head, mean and std, after an id if there clearly is one."""
    if table.width < 2:
        raise table.error(
            0, None, "an arc needs a tail and a head, separated by a comma, a semicolon, a tab or a space"
        )
    first, second, third = (set(table.column(column)) for column in range(3))
    # Tails that all differ would leave no choice of route, so such a column is more likely one of ids.
    could_be_id = table.width > 2 and len(first) == len(table) > 1 and _kind(second) == _kind(third)
    could_be_id &= bool(second & third) or not first & second
    surely_id = not first & second or (len(first) > 1.2 * len(second | third) and _overlap(second, third) > 0.5)
    roles = ("id", *_BY_POSITION) if could_be_id else _BY_POSITION
    empty = any((table.column(column) == "").all() for column in range(min(table.width, 2)))
    if table.width > len(roles) or (could_be_id and not surely_id) or empty:
        raise InputError(
            f"{table.name} has no header, and its {table.width} columns can be read in several ways; "
            "add one, or list their roles, as in --columns id,tail,head,mean,std (a '-' skips a column)"
        )
    taken = set(given.values())
    positions = {role: str(number) for number, role in enumerate(roles[: table.width], 1) if str(number) not in taken}
    return {role: number for role, number in positions.items() if role != "std" or "variance" not in given}


def _overlap(some: set[str], others: set[str]) -> float:
    return len(some & others) / len(some | others)


def _kind(cells: set[str]) -> tuple[bool, bool]:
    """Whether all are whole numbers, and whether all are numbers."""
    return all(map(str.isdecimal, cells)), bool(is_number(pl.Series(list(cells))).all())


def _without_count_line(table: Table) -> Table:
    """Drop a first line that counts the nodes and the arcs, as the OR-Library's graphs have."""
    first, rest = table.row(0), table.rows(slice(1, None))
    if first[1:2] == [str(len(rest))] and first[0].isdecimal() and len(rest):
        shorter = len(first) < rest.filled.min()
        if shorter or (len(rest) > 9 and first[0] == str(rest.block([0, 1]).n_unique())):
            log.info("%s: the first line counts the nodes and the arcs, and is no arc", table.name)
            return rest
    return table


def _refuse_matrix(table: Table) -> None:
    """Refuse a square table whose diagonal is blank, or whose first row and first column have the same names."""
    size, first = int(table.lengths[0]), table.row(0)
    if size < 3 or len(table) not in (size, size + 1):
        return
    body = table.rows(slice(-size, None))
    diagonal = pl.Series([body.rows(slice(at, at + 1)).column(at)[0] for at in range(size)])
    named = not is_number(pl.Series(first[:1]))[0] and sorted(first[1:]) == sorted(table.column(0)[1:])
    if named or (is_missing(diagonal) | diagonal.str.contains("(?i)^(0*[.,]?0*|inf)$").to_numpy()).all():
        raise InputError(
            f"{table.name} looks like a matrix of nodes; if it is one, give --adjacency. "
            "If it lists arcs, add a header such as tail,head,mean"
        )
