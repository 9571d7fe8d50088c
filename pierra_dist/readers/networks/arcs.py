"""Read a network from a table with a row for each arc. The other formats are first turned into such a table."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.networks.directions import Ways, paired_columns, read_ways
from pierra_dist.readers.networks.geometry import Lines
from pierra_dist.readers.networks.headers import arcs_in, lines_in
from pierra_dist.readers.networks.junctions import junctions
from pierra_dist.readers.networks.measures import Measures, without_false_means
from pierra_dist.readers.networks.raw_network import Network
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.files import Hints
from pierra_dist.readers.tables.numbers import is_missing, numbers
from pierra_dist.readers.tables.table import Table, whole_numbers
from pierra_dist.support.arrays import Vector
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted, listed

log = Notes(__name__)

Wanted = frozenset[str]
"""What the caller will use, out of 'mean', 'std', 'variance', 'length' and 'guides' (see `Costs.guides`).

Columns that are not wanted are not checked, so they may hold anything.
"""

_NAMES = columns.names("name label code", "arc edge link segment road") | columns.names("road", "id") | columns.SENSOR


def network_from_table(table: Table, hints: Hints, wanted: Wanted) -> Network:
    """Find the header of a table, if it has one, and read the network below it."""
    table, hints = arcs_in(table, hints)
    return network_from_columns(table, hints, wanted, lines_in(table, hints, wanted))


def network_from_columns(
    table: Table, hints: Hints, wanted: Wanted, lines: Lines | None = None, *, flags: bool = True
) -> Network:
    """Read the network in a table's body.

    Set `flags` to False if the format itself says that each row is one arc, as a graph does. Columns of directions are
    then not read.
    """
    flags &= not hints.undirected
    titles, twins = paired_columns(table.header) if flags else (list(table.header), {})
    if "mean" not in hints.columns:
        titles = without_false_means(table, titles, twins, lines is not None)
    roles = _roles(table, hints.columns, wanted, titles, lines is not None)
    if 0 not in (roles.get("tail"), roles.get("head")):
        table.refuse_total("an arc")
    if "tail" in roles:
        nodes = whole_numbers(pl.concat([table.label_column(roles[end], end) for end in ("tail", "head")]))
        ends = nodes[: len(table)].to_list(), nodes[len(table) :].to_list()
        _warn_of_lookalikes(table.name, nodes.unique(maintain_order=True))
    elif lines is not None:
        ends = junctions(lines, table)
    measures = Measures(table, hints, titles, twins, Ways.forward(len(table)), lines)
    if flags:
        measures = _with_directions(measures, ends)
    elif hints.directions or hints.columns.get("direction") or hints.columns.get("reverse"):
        reason = "--undirected opens every row both ways" if hints.undirected else "its format gives the directions"
        raise InputError(f"{table.name}: a column of directions cannot be read, because {reason}")

    mean, variance = measures.moments(roles)
    columns.announce(table, roles, counted(len(table), "arc"))
    _warn_of_modes(table)
    unused = sorted({"std", "variance"} - wanted)
    columns.warn_of_unused(hints.columns, unused, "another option says how the costs vary")
    unit = measures.unit(roles["mean"]) if "mean" in roles else None
    if mean is None and "mean" in wanted:
        mean, unit = measures.minutes_by_speed(), "m"
    else:
        _refuse_unused(table.name, hints, wanted)
    closed = measures.ways.closed
    if mean is not None:
        mean, closed = measures.with_gaps_closed(mean, roles.get("mean"))
    ways = measures.ways
    return Network(
        table.name,
        ways.of_arcs(*ends),
        ways.of_arcs(*ends[::-1]),
        ways.of_arcs(table.labels(roles["id"], "id")) if "id" in roles else None,
        mean,
        variance,
        undirected=hints.undirected,
        no_through=_centroids(table, ends),
        closed=closed if closed.any() else None,
        coordinates={} if lines is None else lines.node_coordinates(*ends, table.name),
        no_mean=f"{_describe(table)}; name one with --columns mean=NAME",
        rows=ways.rows if len(ways.rows) > len(table) else None,
        backward=ways.backward if ways.backward.any() else None,
        shapes=None if lines is None else lines.of_rows(ways.rows),
        sensors=ways.of_arcs(_sensors(table, roles["sensor"])) if "sensor" in roles else None,
        metres=measures.metres() if "length" in wanted else None,
        lengths=measures.metres_if_known(),
        planar=lines is not None and lines.planar,
        guides=measures.guides() if "guides" in wanted else {},
        unit=unit,
    )


def _roles(table: Table, given: Mapping[str, str], wanted: Wanted, titles: list[str], drawn: bool) -> dict[str, int]:
    """Find the columns of the id, the two nodes, the sensor, and the mean and spread if they are wanted.

    If the rows are `drawn`, that is, if they have geometries, the columns of the nodes may be missing.
    """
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
    """Refuse the hints about speeds and sensors when nothing will use them."""
    if "length" not in wanted and hints.speed_unit:
        raise InputError(f"{name}: no speeds are read, so no unit applies; give --speeds, or leave the unit out")
    for role in ("speed", "sensor"):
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


def _centroids(table: Table, ends: tuple[list[str], list[str]]) -> list[str]:
    """The nodes that only links of the type 'centroid connector' meet. They stand for zones, not for junctions."""
    for column, title in enumerate(table.header):
        if columns.plain_name(title) not in ("facilitytype", "linktype", "linktypename"):
            continue
        if (connectors := table.column(column).str.contains("(?i)centroid")).any() and not connectors.all():
            nodes, connectors = pl.Series(ends[0] + ends[1]), pl.concat([connectors, connectors])
            return sorted(set(nodes.filter(connectors)).difference(nodes.filter(~connectors)))
    return []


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


def _warn_of_modes(table: Table) -> None:
    """Warn of a column of travel modes, which is not read. GMNS and AequilibraE mix footpaths and roads."""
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
