"""Closed arcs, and the table of banned turns and turn penalties."""

import math
import os
import re
from collections.abc import Iterable

from pierra_dist.errors import InputError
from pierra_dist.phrases import counted, listed
from pierra_dist.readers import columns
from pierra_dist.readers.files import FileName, Hints, blaming, normal_label
from pierra_dist.readers.formats import read_table
from pierra_dist.readers.numbers import numbers
from pierra_dist.sets.routes import Labels, Routes
from pierra_dist.sets.turns import TurnRule

_TURNS: columns.Vocabulary = {
    "from_arc": (columns.names("fromarc fromlink fromedge", "id"),),
    "to_arc": (columns.names("toarc tolink toedge", "id"),),
    "penalty": (columns.names("penalty turnpenalty"),),
}


def restricted(
    routes: Routes, closed: Labels | None, turns: FileName | Iterable[TurnRule] | None, hints: Hints
) -> Routes:
    """The routes under the options `closed` (ids, or text such as "ID,ID") and `turns` (rules, or their file)."""
    if isinstance(turns, str | os.PathLike):
        rules = read_turns(turns, hints)
        with blaming(turns):
            routes = routes.with_turns(rules)
    elif turns is not None:
        routes = routes.with_turns(turns)
    if closed is not None:
        routes = routes.without(split_ids(closed) if isinstance(closed, str) else closed)
    return routes


def split_ids(text: str) -> list[str]:
    """Arc ids that are separated by commas or semicolons."""
    return [normal_label(name.strip()) for name in re.split("[,;]", text) if name.strip()]


def read_turns(name: FileName, hints: Hints) -> list[TurnRule]:
    """Columns from_arc, to_arc and optionally penalty. A row without a penalty is a ban."""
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
    penalties = [math.nan] * len(table)
    if "penalty" in roles:
        penalties = numbers(table, [roles["penalty"]], gaps=True, signed=False)[:, 0].tolist()
    bans = sum(map(math.isnan, penalties))
    columns.announce(table, roles, f"{counted(len(table), 'turn')}, {bans:,} of them banned")
    arcs = (table.labels(roles[role], role) for role in ("from_arc", "to_arc"))
    return list(zip(*arcs, penalties, strict=True))
