"""Tables with a row for each arc. Every format of network ends here, as such a table."""

import importlib.util
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from pierra_dist.errors import InputError, install_command
from pierra_dist.model.background import Shapes
from pierra_dist.readers.networks.directions import Ways, paired_columns, read_ways
from pierra_dist.readers.networks.geometry import Lines, gis_library, in_degrees
from pierra_dist.readers.networks.measures import Measures
from pierra_dist.readers.networks.network import Network
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.files import Hints
from pierra_dist.readers.tables.numbers import is_missing, is_number, numbers
from pierra_dist.readers.tables.table import Table, whole_numbers
from pierra_dist.support.arrays import Vector
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted, listed

log = Notes(__name__)

Wanted = frozenset[str]
"""Those of 'mean', 'std', 'variance', 'length' and 'guides' that will be used. Other columns may hold anything."""

_BY_POSITION = ("tail", "head", "mean", "std")
_NAMES = columns.names("name label code", "arc edge link segment road") | columns.names("road", "id") | columns.SENSOR
_TOTAL = r"(?i)(grand )?(totals?|sum):?"
_WKT = {"line": (columns.names("geometry geom thegeom shape", "wkt"),)}
_CORNERS = {
    f"{end} {axis}": (columns.names(axes, words) - columns.names(axes),)
    for end, words in (("start", "start from begin"), ("end", "end to"))
    for axis, axes in (("x", "longitude lon lng x"), ("y", "latitude lat y"))
}


def network_from_table(table: Table, hints: Hints, wanted: Wanted) -> Network:
    """Find the header of a table, if it has one, and read the network below it."""
    _refuse_matrix(table)
    table = _without_count_line(table)
    for vocabulary, required in ((columns.ARCS, ("tail", "head")), (_WKT, ("line",)), (_CORNERS, tuple(_CORNERS))):
        if (header := columns.find_header(table, vocabulary, required, hints.columns)) is not None:
            table = table.body(header)
            break
    else:
        table = columns.below_header(table, columns.ARCS, (), {})
    if not table.header and not hints.columns.keys() & {"tail", "head"}:
        hints = replace(hints, columns=_by_position(table, hints.columns) | dict(hints.columns))
    return network_from_columns(table, hints, wanted, _lines_in(table, hints, wanted))


def network_from_columns(
    table: Table, hints: Hints, wanted: Wanted, lines: Lines | None = None, *, flags: bool = True
) -> Network:
    """Read the network in a table's body.

    Set `flags` to False if the format itself says that each row is one arc, as a graph does. Columns of directions are
    then not read.
    """
    flags &= not hints.undirected
    titles, twins = paired_columns(table.header) if flags else (list(table.header), {})
    roles = _roles(table, hints.columns, wanted, titles, lines is not None)
    if 0 not in (roles.get("tail"), roles.get("head")) and re.fullmatch(
        _TOTAL, table.rows(slice(-1, None)).column(0)[0]
    ):
        raise table.error(len(table) - 1, None, "this row is a total, not an arc; delete it")
    if "tail" in roles:
        nodes = whole_numbers(pl.concat([table.label_column(roles[end], end) for end in ("tail", "head")]))
        ends = nodes[: len(table)].to_list(), nodes[len(table) :].to_list()
        _warn_of_lookalikes(table.name, nodes.unique(maintain_order=True))
    elif lines is not None:
        ends = lines.junctions(table)
    measures = Measures(table, hints, titles, twins, Ways.forward(len(table)), lines)
    if flags:
        measures = _with_directions(measures, ends)
    elif hints.directions or hints.columns.get("direction") or hints.columns.get("reverse"):
        reason = "--undirected opens every row both ways" if hints.undirected else "its format gives the directions"
        raise InputError(f"{table.name}: a column of directions cannot be read, because {reason}")

    mean, variance = measures.moments(roles)
    columns.announce(table, roles, counted(len(table), "arc"))
    _warn_of_modes(table)
    columns.warn_of_unused(
        hints.columns, sorted({"std", "variance"} - wanted), "another option says how the costs vary"
    )
    unit = measures.unit(roles["mean"]) if "mean" in roles else None
    if mean is None and "mean" in wanted:
        mean, unit = measures.minutes_by_speed(), "m"
    else:
        _refuse_unused(table.name, hints, wanted)
    ways = measures.ways
    return Network(
        table.name,
        ways.of_arcs(*ends),
        ways.of_arcs(*ends[::-1]),
        ways.of_arcs(table.labels(roles["id"], "id")) if "id" in roles else None,
        mean,
        variance,
        undirected=hints.undirected,
        closed=ways.closed if ways.closed.any() else None,
        coordinates={} if lines is None else lines.node_coordinates(*ends, table.name),
        no_mean=f"{_describe(table)}; name one with --columns mean=NAME",
        rows=ways.rows if len(ways.rows) > len(table) else None,
        shapes=None if lines is None else lines.of_rows(ways.rows),
        sensors=ways.of_arcs(_sensors(table, roles["sensor"])) if "sensor" in roles else None,
        metres=measures.metres() if "length" in wanted else None,
        guides=measures.guides() if "guides" in wanted else {},
        unit=unit,
    )


def _roles(table: Table, given: Mapping[str, str], wanted: Wanted, titles: list[str], drawn: bool) -> dict[str, int]:
    """The columns of the id, the nodes, the sensor and the wanted moments. Lines can stand in for the nodes."""
    if "std" in given or "variance" in given:
        given = {"std": "", "variance": ""} | dict(given)
    vocabulary = {role: names for role, names in columns.ARCS.items() if role in wanted | {"id", "tail", "head"}}
    roles = columns.assign(table, vocabulary, given, titles)
    for role in sorted({"tail", "head"} - roles.keys(), reverse=True):
        if not drawn or given.get("tail") or given.get("head"):
            raise InputError(
                f"{table.name}: no column is known to hold the arcs' {role}s ({_describe(table)}); "
                "name them with --columns tail=NAME,head=NAME"
            )
        roles = {role: column for role, column in roles.items() if role not in ("tail", "head")}
    if "id" not in roles and "id" not in given:
        roles = _naming_column(table, roles) | roles
    if "guides" in wanted:
        with suppress(*([] if "sensor" in given else [InputError])):
            sensor = columns.assign(table, {"sensor": (columns.SENSOR,)}, given)
            roles |= {} if sensor.get("sensor") == roles.get("id") else sensor
    return roles


def _refuse_unused(name: str, hints: Hints, wanted: Wanted) -> None:
    """Refuse the hints about speeds, lengths and sensors when nothing will use them."""
    if "length" not in wanted and (hints.speed_unit or hints.length_unit):
        raise InputError(f"{name}: no speeds are read, so no unit applies; give --speeds, or leave the unit out")
    for role in ("length", "speed", "sensor"):
        if hints.columns.get(role) and "guides" not in wanted:
            raise InputError(f"{name}: the role {role!r} of --columns has no effect without --samples or --speeds")


def _with_directions(measures: Measures, ends: tuple[list[str], list[str]]) -> Measures:
    """The measures with the arcs that the rows' directions give, in place of one arc for each row."""
    table, hints, twins = measures.table, measures.hints, dict(measures.twins)
    reverse = columns.assign(table, {"reverse": ()}, hints.columns).get("reverse")
    mean = None
    if twins or reverse is not None:
        mean = measures.column("mean")
        if reverse is not None and mean is None:
            raise InputError(f"{table.name}: the cost of the way back needs a column for the mean beside it")
        if mean is not None and reverse is not None:
            twins[mean] = reverse
        elif mean is not None and "reverse" in hints.columns:
            twins.pop(mean, None)
    # Even if the mean comes from another column, pgRouting's costs tell which directions exist.
    paired = [column for column in twins if columns.plain_name(measures.titles[column]) == "cost"]
    forward = mean if mean in twins else next(iter(paired), None)
    costs = None if forward is None else (forward, twins[forward])
    ways = read_ways(table, hints, costs, ends, _rough_lengths(measures))
    if ways is None and measures.lines is not None and not hints.columns.keys() & {"direction"}:
        pairs = set(zip(*ends, strict=True))
        if 4 * sum((head, tail) in pairs for tail, head in pairs) < len(pairs):
            log.warning(
                "%s has no column of directions, so each line is one-way. For two-way streets, give --undirected.",
                table.name,
            )
    return replace(measures, twins=twins, ways=ways or measures.ways)


def _rough_lengths(measures: Measures) -> Vector | None:
    """The rows' lengths in any unit, if the table has them."""
    with suppress(InputError):
        if (column := measures.column("length")) is not None:
            return numbers(measures.table, [column])[:, 0]
    return None if measures.lines is None else measures.lines.metres()


def _lines_in(table: Table, hints: Hints, wanted: Wanted) -> Lines | None:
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


def _sensors(table: Table, column: int) -> list[str]:
    cells = table.column(column)
    return whole_numbers(cells.set(pl.Series(is_missing(cells)), ""), always=True).to_list()


def _describe(table: Table) -> str:
    return f"its columns are {listed(table.header, 12)}" if table.header else "it has no header"


def _naming_column(table: Table, roles: Mapping[str, int]) -> dict[str, int]:
    """A column of names serves as the ids if it tells all arcs apart, which street names seldom do."""
    for column, title in enumerate(table.header):
        if column not in roles.values() and columns.plain_name(title) in _NAMES:
            cells = table.column(column)
            if cells.n_unique() == len(table) and (cells != "").all():
                return {"id": column}
    return {}


def _by_position(table: Table, given: Mapping[str, str]) -> dict[str, str]:
    """Without a header the columns are tail, head, mean and std, after an id if the values clearly show one."""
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
    if len(table) == table.lengths[0] > 2:
        diagonal = pl.Series([table.rows(slice(at, at + 1)).column(at)[0] for at in range(len(table))])
        labelled = table.row(0)[1:] == table.column(0).to_list()[1:]
        if diagonal.str.contains("^(0*[.,]?0*|-)$").all() or (labelled and not table.row(0)[0]):
            raise InputError(f"{table.name} looks like a matrix of nodes; list its arcs under a header tail,head,mean")


def _warn_of_modes(table: Table) -> None:
    """GMNS and AequilibraE keep footpaths and roads in one table."""
    for column, title in enumerate(table.header):
        if columns.plain_name(title) in ("alloweduses", "modes") and table.column(column).n_unique() > 1:
            log.warning("%s: %r is not read, so a route may take any row. Keep only your mode's.", table.name, title)


def _warn_of_lookalikes(name: str, labels: pl.Series) -> None:
    if 2 * labels.str.contains("^[0-9]+$").sum() >= len(labels):
        # A spreadsheet shortens long numbers to 1.23457E+11, which joins nodes that differ.
        shortened = labels.str.contains(r"^[0-9][.,][0-9]+E\+[0-9]+$").to_numpy()
        for label in labels.filter(is_missing(labels) | shortened)[:1]:
            log.warning("%s: %r is read as a node, but looks like a number that was lost.", name, label)
    bare = labels.str.normalize("NFKC").str.to_lowercase().str.strip_chars_end(".").str.replace_all(r"\s+", "")
    bare = bare.str.replace(r"^0*([0-9]+)([.,]0+)?$", "${1}")
    for place in bare.is_duplicated().arg_true()[:1]:
        alike = labels.filter(bare == bare[place]).to_list()
        log.warning("%s: %s are different nodes. If they are one, spell them alike.", name, listed(alike))
