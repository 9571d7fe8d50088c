"""Closed arcs, and the table of banned turns and turn penalties."""

import math
import os
import re
from collections.abc import Iterable

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.readers.networks.raw_network import Network
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.files import FileName, Hints, blaming, normal_label
from pierra_dist.readers.tables.formats import read_table
from pierra_dist.readers.tables.numbers import is_duration, numbers
from pierra_dist.readers.tables.quantities import SECONDS
from pierra_dist.readers.tables.table import Table, spelled_as
from pierra_dist.sets.routes.network import Labels, Routes
from pierra_dist.sets.routes.turn_graph import TurnRule
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted, listed

log = Notes(__name__)

_UNITS = {"s": "seconds", "m": "minutes", "h": "hours"}
_TURNS: columns.Vocabulary = {
    "from_arc": (columns.names("fromarc fromlink fromedge", "id"),),
    "to_arc": (columns.names("toarc tolink toedge", "id"),),
    "penalty": (columns.names("penalty turnpenalty"),),
}


def restricted(
    routes: Routes, closed: Labels | None, turns: FileName | Iterable[TurnRule] | None, hints: Hints, unit: str | None
) -> Routes:
    """The routes under the options `closed` (ids, or text such as "ID,ID") and `turns` (rules, or their file).

    `unit` is that of the arcs' costs, if it is known: 's', 'm' or 'h'.
    """
    if isinstance(turns, str | os.PathLike):
        rules = read_turns(turns, hints, routes, unit)
        with blaming(turns):
            routes = routes.with_turns(rules)
    elif turns is not None:
        routes = routes.with_turns(turns)
    if closed is not None:
        routes = routes.without(spelled_as(arc_names(routes), split_ids(closed)) if isinstance(closed, str) else closed)
    return routes


def with_own_turns(routes: Routes, network: Network, unit: str | None) -> Routes:
    """Add the turn rules that came with the network. Where the user has a rule for the same turn, the user's wins."""
    document = routes.document()
    closed = np.flatnonzero(False if network.closed is None else network.closed)
    # A closed arc is stored as a self-loop. Unless it is listed as closed, a route could take it to evade a ban.
    loops = np.setdiff1d(closed, document.get("closed", ()))
    if not network.turns and ("turns" not in document or not len(loops)):
        return routes
    if unit is None and not all(map(math.isinf, network.turns.values())):
        log.warning("%s: the turn penalties are converted to minutes, which the costs must be too.", network.name)
    rules = {turn: seconds / SECONDS[unit or "m"] for turn, seconds in network.turns.items()}
    if "turns" in document:
        rules |= zip(map(tuple, document["turns"].tolist()), document["penalties"].tolist(), strict=True)
    document |= {"turns": np.array(list(rules), dtype=np.intp).reshape(-1, 2), "penalties": np.array([*rules.values()])}
    document["closed"] = np.union1d(document.get("closed", ()), closed).astype(np.intp)
    return Routes.from_document(document)


def arc_names(routes: Routes) -> Iterable[str]:
    """The arcs' ids, or without ids their rows from 0."""
    return routes.document()["arc_ids"] or map(str, range(routes.cost_count))


def split_ids(text: str) -> list[str]:
    """Arc ids that are separated by commas or semicolons."""
    return [normal_label(name.strip()) for name in re.split("[,;]", text) if name.strip()]


def read_turns(name: FileName, hints: Hints, routes: Routes, unit: str | None) -> list[TurnRule]:
    """Read a table with the columns from_arc, to_arc and optionally penalty. A row without a penalty is a ban."""
    table = read_table(name, hints)
    table = table.body(columns.find_header(table, _TURNS, ("from_arc", "to_arc"), {}))
    roles = columns.assign(table, _TURNS, {})
    if not roles.keys() >= {"from_arc", "to_arc"}:
        found = listed(table.header, 12) or "no such titles"
        raise InputError(f"{name} needs the columns from_arc, to_arc and optionally penalty, but has {found}")
    others = [title for column, title in enumerate(table.header) if column not in roles.values()]
    if others and "penalty" not in roles:
        raise InputError(
            f"{name} has no column 'penalty', so every row would be a ban, but it has {listed(others)}; "
            "rename the column that holds the penalties, or add an empty one to ban these turns"
        )
    _warn_of_unread(table, roles)
    penalties = _penalties(table, roles["penalty"], unit) if "penalty" in roles else [math.nan] * len(table)
    bans = sum(map(math.isnan, penalties))
    columns.announce(table, roles, f"{counted(len(table), 'turn')}, {bans:,} of them banned")
    arcs = (
        spelled_as(arc_names(routes), table.label_column(roles[end], end).to_list()) for end in ("from_arc", "to_arc")
    )
    return list(zip(*arcs, penalties, strict=True))


def _penalties(table: Table, column: int, unit: str | None) -> list[float]:
    """The penalties in the unit of the costs, with NaN for a ban."""
    values = numbers(table, [column], gaps=True, signed=False, durations=True)[:, 0]
    stated = "m" if is_duration(table.column(column)).any() else columns.unit_of(table.header[column])
    if stated == "%":
        raise InputError(f"{table.name}: {table.title(column)} is a percentage; convert it to the unit of the costs")
    if stated is not None and unit is None:
        log.warning(
            "%s: the penalties are %s, and are added as they are. The arcs' costs must have that unit too.",
            *(table.name, _UNITS[stated]),
        )
    elif stated is not None and unit is not None and stated != unit:
        log.info("%s: the penalties are converted from %s to %s", table.name, _UNITS[stated], _UNITS[unit])
        values = values * SECONDS[stated] / SECONDS[unit]
    return list(map(float, values))


def _warn_of_unread(table: Table, roles: dict[str, int]) -> None:
    """Warn of columns that are not read, and refuse rules such as OpenStreetMap's only_left_turn, which is no ban."""
    for column in sorted(set(range(table.width)) - set(roles.values())):
        for row in table.column(column).str.contains("(?i)^only[_ ](left|right|straight|u[_ -]turn)").arg_true()[:1]:
            raise table.error(row, column, "this is the one turn that is allowed; list the banned ones in its place")
    if titles := columns.unread(table, roles):
        log.warning("%s: only an empty penalty bans a turn, whatever stands under %s.", table.name, listed(titles))
