"""Tables with a row for each arc."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.phrases import counted, listed
from pierra_dist.readers import columns
from pierra_dist.readers.files import Hints
from pierra_dist.readers.network import Network
from pierra_dist.readers.numbers import is_number, numbers
from pierra_dist.readers.table import Table

log = logging.getLogger(__name__)

_BY_POSITION = ("tail", "head", "mean", "std")
_DIRECTIONS = columns.names("directed direction twoway bidirectional reversecost oneway")
_NAMES = columns.names("name label code", "arc edge link segment road") | columns.names("road", "id")


def network_from_table(table: Table, hints: Hints, wanted: frozenset[str]) -> Network:
    """`wanted` holds those of 'mean', 'std' and 'variance' that the caller will use: others may hold anything."""
    _refuse_matrix(table)
    table = columns.below_header(_without_count_line(table), columns.ARCS, ("tail", "head"), hints.columns)
    given = dict(hints.columns)
    if not table.header and not given.keys() & {"tail", "head"}:
        given = _by_position(table, given) | given
    for title in (title for title in table.header if columns.plain_name(title) in _DIRECTIONS):
        log.info("%s: the column %r is not read; each row is one arc, or with --undirected two", table.name, title)
    return network_from_columns(table, given, wanted)


def network_from_columns(table: Table, given: Mapping[str, str], wanted: frozenset[str]) -> Network:
    used = wanted | {"id", "tail", "head"}
    if "std" in given or "variance" in given:
        given = {"std": "", "variance": ""} | dict(given)
    roles = columns.assign(table, {role: names for role, names in columns.ARCS.items() if role in used}, given)
    have = f"its columns are {listed(table.header, 12)}" if table.header else "it has no header"
    for role in ("tail", "head"):
        if role not in roles:
            raise InputError(
                f"{table.name}: no column is known to hold the arcs' {role}s ({have}); "
                "name them with --columns tail=NAME,head=NAME"
            )
    if "id" not in roles and "id" not in given:
        roles = _naming_column(table, roles) | roles
    _require_one_unit(table, [roles[role] for role in roles if role in wanted])
    tails, heads = table.labels(roles["tail"], "tail"), table.labels(roles["head"], "head")
    ids = table.labels(roles["id"], "id") if "id" in roles else None
    numeric = [role for role in roles if role in wanted]
    values = dict(zip(numeric, numbers(table, [roles[role] for role in numeric], signed=False).T, strict=True))
    if "std" in values and "variance" in values:
        for row in np.flatnonzero(~np.isclose(values["std"] ** 2, values["variance"], rtol=1e-3, atol=0))[:1]:
            cause = f"the variance is not the square of {table.title(roles['std'])}"
            advice = "choose one with --columns std=NAME or --columns variance=NAME"
            raise table.error(row, roles["variance"], f"{cause}; {advice}")
        del roles["variance"]
    columns.announce(table, roles, counted(len(table), "arc"))
    _warn_of_lookalikes(table.name, tails + heads)
    variance = values["std"] ** 2 if "std" in values else values.get("variance")
    network = Network(table.name, tails, heads, ids, values.get("mean"), variance)
    return replace(network, no_mean=f"{have}; name one with --columns mean=NAME")


def _naming_column(table: Table, roles: Mapping[str, int]) -> dict[str, int]:
    """A column of names serves as the ids if it tells all arcs apart, which street names seldom do."""
    for column, title in enumerate(table.header):
        if column not in roles.values() and columns.plain_name(title) in _NAMES:
            cells = table.column(column)
            if cells.n_unique() == len(table) and (cells != "").all():
                return {"id": column}
    return {}


def _require_one_unit(table: Table, numeric: list[int]) -> None:
    units = {column: columns.unit_of(table.header[column]) for column in numeric if column < len(table.header)}
    for column in units:
        if units[column] == "%" or re.search(r"(?i)\b(km/?h|kph|mph|m/s)\b", table.header[column]):
            what = "percentage" if units[column] == "%" else "speed"
            raise InputError(f"{table.name}: {table.title(column)} is a {what}; convert it to the unit of the costs")
    if len(set(units.values()) - {None}) > 1:
        titles = " and ".join(map(table.title, numeric))
        raise InputError(f"{table.name}: {titles} are in different units; convert one, and rename its column")


def _by_position(table: Table, given: Mapping[str, str]) -> dict[str, str]:
    """[id,] tail, head[, mean[, std]], where the values leave no doubt about the id."""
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
    """Without a first line 'nodes arcs …', as the OR-Library's graphs have."""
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


def _warn_of_lookalikes(name: str, nodes: list[str]) -> None:
    labels = pl.Series(nodes).unique(maintain_order=True)
    bare = labels.str.normalize("NFKC").str.to_lowercase().str.strip_chars_end(".").str.replace_all(r"\s+", "")
    bare = bare.str.replace(r"^0*([0-9]+)([.,]0+)?$", "${1}")
    for place in bare.is_duplicated().arg_true()[:1]:
        alike = labels.filter(bare == bare[place]).to_list()
        log.warning("%s: %s are different nodes. If they are one, spell them alike.", name, listed(alike))
