"""Which column plays which role: by its usual names, or as --columns says."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.tables.numbers import is_number, is_text
from pierra_dist.readers.tables.quantities import TIME_UNITS
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import listed, quoted

log = Notes(__name__)

Vocabulary = Mapping[str, Sequence[Collection[str]]]
"""For each role, the titles that its column may have, in sets from the most specific to the least."""

NETWORK_ROLES = ("id", "tail", "head", "mean", "std", "variance", "direction", "reverse", "length", "speed", "sensor")
FEED_ROLES, NODE_ROLES = ("time", "arc", "value"), ("node", "x", "y")
ROLES = (*NETWORK_ROLES, *FEED_ROLES, *NODE_ROLES)
_SYNONYMS = {"from": "tail", "source": "tail", "to": "head", "target": "head", "sd": "std", "var": "variance"}
_TITLE_ROWS, _NUMERALS = 30, "0123456789.,-"


def names(words: str, around: str = "") -> frozenset[str]:
    """Each word, alone and with each of `around` before or after it."""
    affixes = ["", *around.split()]
    return frozenset(name for word in words.split() for affix in affixes for name in (word + affix, affix + word))


_NODE, _COST = "node nodeid id vertex junction", "time traveltime journeytime cost duration tt"
TAIL = (
    names("tail from source src origin init", _NODE),
    names("start begin", _NODE) | names("u i a o anode nodea node1"),
)
HEAD = (
    names("head to target dst dest destination term", _NODE),
    names("end", _NODE) | names("v j b d bnode nodeb node2"),
)
ARC_ID = (names("arc edge link segment", "id index no number") | {"id"},)
COST = names(_COST) | names("minutes seconds traveltim")  # a shapefile cuts names to ten letters
SENSOR = names("tmc xd xdseg sensor detector", "id code")
SPEED_UNITS = "kph kmh kmph mph ms mps"
ARCS: Vocabulary = {
    "id": (ARC_ID[0] - {"id"}, {"id"}),
    "tail": TAIL,
    "head": HEAD,
    "mean": (
        names("mean average avg expected mu μ", _COST),
        COST,
        names("freeflowtime freeflowtraveltime fftt fftime weight"),
    ),
    "std": (names("std sd stdev stddev sigma σ deviation stddeviation standarddeviation", _COST),),
    "variance": (names("var variance sigma2", _COST),),
}


@lru_cache(maxsize=4096)
def plain_name(title: str) -> str:
    """A title without case, punctuation or unit, so that 'Mean time (min)' and 'mean_time_min' are both 'meantime'.

    A statistic in brackets, as in 'time (mean)', is no unit and stays.
    """
    bare = re.sub(r"[(\[](mean|average|avg|std|sd|stdev|var|variance)[)\]]", r"\1", title[:200].casefold())
    bare = re.sub(rf"\(.*\)|\[.*\]|[_ ]({TIME_UNITS})$", "", bare) or bare
    return re.sub(r"[\W_]", "", bare)


def unit_of(title: str) -> str | None:
    """The unit with which a title ends: 's', 'm' or 'h' for a time, or '%' for a share."""
    found = re.search(rf"[(\[_ ]({TIME_UNITS}|%)(\^?[2²])?[)\]]?$", title[:200].casefold())
    return found[1][0] if found else None


def parse_columns(text: str) -> dict[str, str]:
    """Read the option --columns, which is written 'tail=von,head=2' or, by position, 'id,tail,head,-,mean'."""
    parts = [part.strip() for part in text.split(",")]
    if "=" in text:
        pairs = [(role.strip(), name.strip()) for role, _, name in (part.partition("=") for part in parts)]
    else:
        pairs = [(role, str(number)) for number, role in enumerate(parts, 1) if role not in ("", "-")]
    pairs = [(_SYNONYMS.get(role.lower(), role.lower()), name) for role, name in pairs]
    for role, _ in pairs:
        if role not in ROLES:
            raise InputError(
                f"--columns has no role {role!r}. Write ROLE=COLUMN, as in tail=von,head=nach,mean=4; "
                f"the roles are {', '.join(ROLES)}"
            )
    if len(dict(pairs)) < len(pairs):
        raise InputError("--columns names a role twice")
    return dict(pairs)


def find_header(table: Table, vocabulary: Vocabulary, required: Sequence[str], given: Mapping[str, str]) -> int | None:
    """The first row that names every required role. Whatever stands above it is a title."""
    wanted = [
        {plain_name(given[role])} if role in given else {name for tier in vocabulary[role] for name in tier}
        for role in required
        if not given.get(role, "").isdecimal()
    ]
    for row in range(min(len(table), _TITLE_ROWS) if wanted else 0):
        cells = table.cells.slice(int(table.starts[row]), min(int(table.filled[row]), 1000)).to_list()
        if not "".join(cells).strip(_NUMERALS):
            continue
        found = {plain_name(cell) for cell in cells if cell.strip(_NUMERALS)}
        if all(found & options for options in wanted) and looks_like_header(table, row):
            return row
    return None


def below_header(table: Table, vocabulary: Vocabulary, required: Sequence[str], given: Mapping[str, str]) -> Table:
    """The table's body, with its header if it has one, whether or not the names in that are known."""
    header = find_header(table, vocabulary, required, given)
    if header is None:
        table = without_title(table)
        header = 0 if len(table) > 1 and looks_like_header(table, 0) else None
    return table.body(header)


def looks_like_header(table: Table, row: int) -> bool:
    """Whether a row differs from the others as a header does. Known names prove nothing: 'Start' may be a node."""
    if has_text_above_number(table, row):
        return True
    cells = table.row(row)
    others = table.rows(np.delete(np.arange(len(table)), row)).block(range(min(len(cells), 3)))
    return not is_number(pl.Series(cells)).any() and not others.is_in([cell for cell in cells[:3] if cell]).any()


def has_text_above_number(table: Table, row: int) -> bool:
    """Whether a row that is mostly words has a number right below one of them."""
    width = int(table.filled[row])
    cells, below = (table.rows(slice(at, at + 1)).block(range(width)) for at in (row, row + 1))
    words = is_text(cells)
    return bool(len(below) and words.sum() > is_number(cells).sum() + 1 and (words & is_number(below)).any())


def assign(
    table: Table, vocabulary: Vocabulary, given: Mapping[str, str], titles: Sequence[str] = ()
) -> dict[str, int]:
    """The column of each role that has one. `titles` stand in for the header when the usual names are looked up."""
    roles = {role: _named(table, role, given[role]) for role in vocabulary if given.get(role)}
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{table.name}: --columns gives one column two roles")
    plain = [plain_name(title) for title in titles or table.header]
    for role in (role for role in vocabulary if role not in given):
        for tier in vocabulary[role]:
            found = [column for column, name in enumerate(plain) if name in tier and column not in roles.values()]
            if len(found) > 1:
                raise InputError(
                    f"{table.name}: the {role} could be in any of the columns "
                    f"{listed([table.header[column] for column in found])}; choose with --columns {role}=NAME"
                )
            if found:
                roles[role] = found[0]
                break
    return {role: roles[role] for role in vocabulary if role in roles}


def announce(table: Table, roles: Mapping[str, int], rows: str) -> None:
    word = "" if table.header else "column "
    taken = ", ".join(f"{role} = {word}{table.title(column)}" for role, column in roles.items())
    if table.lines[0] > 1 + bool(table.header):
        rows += f" from {table.line_noun} {table.lines[0]}"
    log.info("%s: %s%s%s", table.name, rows, "" if table.header else ", no header", taken and f"; {taken}")


def unread(table: Table, roles: Mapping[str, int]) -> list[str]:
    """The titles of the columns that play no role."""
    return [title for column, title in enumerate(table.header) if title and column not in roles.values()]


def warn_of_unused(given: Mapping[str, str], roles: Collection[str], why: str) -> None:
    """Warn of each of these roles that --columns names although it has no effect."""
    for role in (role for role in roles if given.get(role)):
        log.warning("The role %r of --columns has no effect, because %s.", role, why)


def without_title(table: Table) -> Table:
    """Drop leading rows of text that are plainly narrower than the table."""
    usual = sorted(table.filled[:200])[min(len(table), 200) * 3 // 4]
    for row in range(min(len(table) - 1, _TITLE_ROWS)):
        cells = [cell for cell in table.row(row) if cell]
        narrow = len(cells) == 1 < usual or 2 * len(cells) < usual or 2 * table.lengths[row] <= usual
        if not narrow or is_number(pl.Series(cells[:1]))[0]:
            return table.rows(slice(row, None))
    return table.rows(slice(min(len(table) - 1, _TITLE_ROWS), None))


def _named(table: Table, role: str, name: str) -> int:
    for same in (str, str.casefold, plain_name):
        found = [column for column, title in enumerate(table.header) if same(title) == same(name)]
        if len(found) == 1:
            return found[0]
    if name.isdecimal() and 1 <= int(name) <= table.width:
        return int(name) - 1
    have = f"the columns are {listed(table.header, 12)}" if table.header else f"number one from 1 to {table.width}"
    raise InputError(f"{table.name} has no single column {quoted(name)} for the {role}; {have}")
