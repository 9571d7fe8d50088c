"""Which ways each row of a network can be travelled, by a flag or by a cost for each direction."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.columns import plain_name
from pierra_dist.readers.tables.files import Hints
from pierra_dist.readers.tables.numbers import is_missing, numbers
from pierra_dist.readers.tables.table import Table, whole_numbers
from pierra_dist.support.arrays import Indices, Mask, Vector
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted, listed, quoted

log = Notes(__name__)

WAYS = ("forward", "backward", "both", "closed")
Scheme = Mapping[str, str]
"""For each value of a flag, in lower case, which of WAYS it means."""


def _scheme(**values: str) -> Scheme:
    return {value: way for way, words in values.items() for value in words.split(",")}


_ONE_WAY, _TWO_WAY = columns.names("oneway", "is"), columns.names("twoway bidirectional bothways", "is")
_DIRECTED, _DIRECTION = columns.names("directed", "is"), columns.names("direction dir", "travel traffic")
_WORDS = _scheme(
    forward="forward,fwd,ft,ab,oneway,one-way,one way",
    backward="backward,reverse,reversed,tf,ba",
    both="both,b,twoway,two-way,two way,bidirectional",
    closed="closed",
)
_LETTERS = _scheme(forward="f", backward="t", both="b")  # as Geofabrik and HERE write them
_ESRI = _scheme(forward="ft", backward="tf", both=",b", closed="n")
_SIGNS = _scheme(forward="1", backward="-1", both="0")
_YES, _NO = "yes,y,true,1", "no,n,false,0"
_HEADING = (
    r"([nsew]|[ns][ew])[ /]?b?|.*\b(north|south|east|west|((counter|anti)[ -]?)?clockwise|c?cw|loop|inner|outer).*"
    r"|.*bound|in|out|(up|down)(town|hill)?|(towards?|to) .*"
)
_IMPLIED_ONE_WAY = {"junction": "^(roundabout|circular)$", "highway": r"^\W*motorway\W*$"}
_MARKERS = {"ab": "ba", "ft": "tf", "forward": "backward", "fwd": "bwd"}


@dataclass(frozen=True, eq=False)
class Ways:
    """The arcs that a table's rows stand for. Arc i is row i, and the reverse arcs of two-way rows come after them."""

    rows: Indices
    backward: Mask
    """The arcs that run from their row's head to its tail."""
    closed: Mask

    @classmethod
    def of(cls, forward: Mask, backward: Mask) -> "Ways":
        both = np.flatnonzero(forward & backward)
        return cls(
            np.concatenate([np.arange(len(forward)), both]),
            np.concatenate([backward & ~forward, backward[both]]),
            np.concatenate([~backward & ~forward, ~backward[both]]),
        )

    def of_arcs(self, labels: list[str], turned: list[str] | None = None) -> list[str]:
        """A label for each arc from one for each row. Backward arcs take theirs from `turned`, if that is given."""
        if not self.backward.any():
            return labels
        sides = labels, turned or labels
        return [sides[backward][row] for row, backward in zip(self.rows.tolist(), self.backward.tolist(), strict=True)]

    @classmethod
    def forward(cls, count: int) -> "Ways":
        return cls.of(np.ones(count, dtype=bool), np.zeros(count, dtype=bool))


def parse_directions(text: str) -> dict[str, str]:
    """Read the option --directions, which is written '1=forward,0=both'."""
    return {value.strip(): way.strip() for value, _, way in (part.rpartition("=") for part in text.split(",") if text)}


def paired_columns(header: Sequence[str]) -> tuple[list[str], dict[int, int]]:
    """Find pairs such as time_ab and time_ba, or cost and reverse_cost.

    Returns the titles without their marks of direction, and for the first column of each pair, the second.
    """
    words = [tuple(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", title).casefold())) for title in header]
    place = {"".join(title): column for column, title in enumerate(words)}
    titles, twins = list(header), {}
    for column, title in enumerate(words):
        spelled = "".join(title)
        others = [(header[column], back) for mark in ("reverse", "rev") for back in (mark + spelled, spelled + mark)]
        others += [(header[column], "reverseco")] if spelled == "cost" else []  # a shapefile's short name
        for at in (at for at, word in enumerate(title) if word in _MARKERS):
            before, after = title[:at], title[at + 1 :]
            others.append(("_".join(before + after), "".join((*before, _MARKERS[title[at]], *after))))
        for bare, back in others:
            if spelled and back in place:
                titles[column], titles[place[back]], twins[column] = bare, "", place[back]
    return titles, twins


def read_ways(
    table: Table, hints: Hints, costs: tuple[int, int] | None, ends: tuple[list[str], list[str]], lengths: Vector | None
) -> Ways | None:
    """Find the ways in which each row can be travelled. Returns None if the table does not speak of directions.

    `costs` are the columns of the forward and the backward cost, if there are two. `ends` and `lengths` serve to
    recognise a way back that has a row of its own.
    """
    vocabulary = {"direction": (_ONE_WAY | _TWO_WAY | _DIRECTED, _DIRECTION)}
    # In pgRouting's tables the signs of the costs decide, and a flag beside them is only a copy of a map's tag.
    by_signs = costs is not None and plain_name(table.title(costs[1])).startswith("rev") and not hints.directions
    asked = bool(hints.columns.get("direction"))
    flag = None if by_signs and not asked else columns.assign(table, vocabulary, hints.columns).get("direction")
    if flag is None and hints.directions:
        raise InputError(f"{table.name} has no known column for --directions; name one with --columns direction=NAME")
    meanings = None if flag is None else _meanings(table, flag, hints, signs_known=costs is not None)
    if flag is not None and meanings is not None:
        forward, backward = (meanings.is_in([way, "both"]).to_numpy(writable=True) for way in WAYS[:2])
        if not hints.directions and plain_name(table.title(flag)) in _ONE_WAY | _TWO_WAY:
            backward &= ~_listed_both_ways(table, forward & backward, ends, lengths)
        basis = table.title(flag)
    elif costs is not None:
        forward, backward = (numbers(table, costs, gaps=True, durations=True) >= 0).T
        basis = f"{table.title(costs[0])} and {table.title(costs[1])}"
    else:
        return None
    kinds = {"both ways": forward & backward, "forward": forward & ~backward, "backward": backward & ~forward}
    kinds["closed"] = ~forward & ~backward
    summary = ", ".join(f"{rows.sum():,} {kind}" for kind, rows in kinds.items() if rows.any())
    log.info("%s: the rows' directions by %s: %s", table.name, basis, summary)
    return Ways.of(forward, backward)


def _meanings(table: Table, flag: int, hints: Hints, signs_known: bool) -> pl.Series | None:
    """Interpret a column of flags as one of WAYS for each row. Returns None if it holds headings such as 'NORTH'."""
    cells = table.column(flag)
    cells = whole_numbers(cells.str.to_lowercase().str.replace("−", "-").set(pl.Series(is_missing(cells)), ""))
    values, title = cells.unique(maintain_order=True).to_list(), plain_name(table.title(flag))
    if hints.directions:
        scheme = {value.casefold(): way for value, way in hints.directions.items()}
        for row in (~cells.is_in(list(scheme))).arg_true()[:1]:
            raise table.error(row, flag, f"--directions does not say what {table.column(flag)[row]!r} means")
        return cells.replace_strict(scheme)
    if title in _DIRECTION and _are_headings(values, table):
        log.info("%s: the column %s holds no flags, and is not read", table.name, table.title(flag))
        return None
    signs_known |= {"anode", "bnode"} <= set(map(plain_name, table.header))  # AequilibraE
    fitting = [scheme for scheme in _schemes(title, values, signs_known) if scheme.keys() >= set(values)]
    readings = {tuple(scheme[value] for value in values) for scheme in fitting} - {("closed",) * len(values)}
    if len(readings) != 1:
        shown = table.column(flag).unique(maintain_order=True).to_list()
        example = quoted(",".join(f"{value}=WAY" for value in shown[:4]))
        raise InputError(
            f"{table.name}: the column {table.title(flag)} holds {listed(shown, 6)}, which can be meant in several "
            f"ways. Say how with --directions {example}, where WAY is forward, backward, both or closed; "
            "or take each row as one arc with --columns direction="
        )
    meanings = cells.replace_strict(dict(zip(values, readings.pop(), strict=True)))
    if title in _ONE_WAY and (implied := (cells == "") & _one_way_by_kind(table)).any():
        log.info("%s: %s of roundabouts and motorways taken as one-way", table.name, counted(implied.sum(), "row"))
        meanings = meanings.set(implied, "forward")
    return meanings


def _one_way_by_kind(table: Table) -> pl.Series:
    """The rows that OpenStreetMap takes as one-way unless they say otherwise."""
    implied = pl.Series([False] * len(table))
    for column, title in enumerate(table.header):
        if pattern := _IMPLIED_ONE_WAY.get(plain_name(title)):
            implied |= table.column(column).str.to_lowercase().str.contains(pattern)
    return implied


def _are_headings(values: list[str], table: Table) -> bool:
    """Whether the values are headings such as 'NORTHBOUND' or 'INNER LOOP', which restrict no direction.

    In a table with TMC codes any words count as headings, because NPMRDS writes free text there.
    """
    words = [value for value in values if value]
    if any(value in _WORDS or value in _LETTERS or value in _SIGNS for value in words):
        return False
    in_feed = any(plain_name(title) in columns.names("tmc xd xdseg", "id code") for title in table.header)
    lettered = all(re.search(r"[^\W\d]", value) for value in words)
    return not words or (lettered and (in_feed or any(re.fullmatch(_HEADING, value) for value in words)))


def _schemes(title: str, values: Collection[str], signs_known: bool) -> list[Scheme]:
    """The conventions that are in use for a column of this name."""
    if title in _ONE_WAY:
        # In OpenStreetMap a reversible road changes its direction by the hour, so no route can count on it.
        tags = _scheme(forward=_YES, backward="-1,reverse,reversed", both=f"{_NO},alternating,", closed="reversible")
        return [tags, _WORDS, _scheme(forward="t", both="f,"), _LETTERS, _ESRI]
    if title in _DIRECTED:
        return [_scheme(forward=f"{_YES},t,", both=f"{_NO},f")]  # GMNS' own examples leave it empty
    if title in _TWO_WAY:
        return [_scheme(both=f"{_YES},t", forward=f"{_NO},f")]
    # Elsewhere 0 and 1 may as well mean inbound and outbound.
    return [_WORDS, _LETTERS, *([_SIGNS] if signs_known or "-1" in values or "0" not in values else [])]


def _listed_both_ways(table: Table, both: Mask, ends: tuple[list[str], list[str]], lengths: Vector | None) -> Mask:
    """The two-way rows whose way back has a row of its own, as in OSMnx's tables."""
    tails, heads = ends
    rows = np.flatnonzero(both).tolist()
    joining = defaultdict(list)
    for row in rows:
        joining[tails[row], heads[row]].append(row)
    opposites = [joining.get((heads[row], tails[row]), []) for row in rows]
    if lengths is not None and not all(opposites):  # two different streets may join the same two corners
        opposites = [
            [other for other in others if math.isclose(lengths[row], lengths[other], rel_tol=0.01)]
            for row, others in zip(rows, opposites, strict=True)
        ]
    listed_twice = np.zeros(len(both), dtype=bool)
    listed_twice[rows] = [bool(others) for others in opposites]
    if count := sum(tails[row] != heads[row] for row in np.flatnonzero(listed_twice)):
        log.info("%s: the way back of %s has its own row, and is not added", table.name, counted(count, "two-way row"))
    return listed_twice
