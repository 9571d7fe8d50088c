"""Recognising a feed: a long table with a row for each reading, which has a time, an arc and a value."""

from dataclasses import dataclass

import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.cost_labels import WAY_MARKS, Costs, names_a_cost
from pierra_dist.readers.tables.files import Hints
from pierra_dist.readers.tables.numbers import is_duration
from pierra_dist.readers.tables.quantities import SPEED
from pierra_dist.readers.tables.table import Table, whole_numbers
from pierra_dist.readers.tables.times import STAMP, coded, telling_columns
from pierra_dist.support.arrays import Indices
from pierra_dist.support.phrases import listed, quoted

_LINK_AND_WAY = columns.names("linkdir linkdirection linkiddir directedlink", "id")
_ARC = (_LINK_AND_WAY, columns.ARC_ID[0] - {"id"} | {"variable"}, columns.SENSOR, {"id"})
_WAY = columns.names("dir direction", "travel oftravel flag code")
_ENDS: columns.Vocabulary = {
    "tail": (columns.TAIL[0], columns.names("startnode", "id osm") | {"u", "osmstartnodeid"}),
    "head": (columns.HEAD[0], columns.names("endnode", "id osm") | {"v", "osmendnodeid"}),
}
_MEAN_TIME = columns.names("traveltime journeytime duration", "avg average mean")
_TIMES = (columns.COST - {"time"}, _MEAN_TIME, {"time"})
_SPEED = columns.names("speed velocity", columns.SPEED_UNITS) | columns.names("kph kmh mph")
_MEAN_SPEED = frozenset(name for word in _SPEED for name in columns.names(word, "avg average mean"))
_AVERAGE = columns.names("mean avg average")
"""In a table with stamps, as in HERE's feeds, these name the reading. Without stamps they are a summary."""
_OF_SPEED_FEEDS = columns.names("spdlimit speedlimit minspd maxspd")
_WAYS = {mark: "FT"[backward] for mark, backward in (WAY_MARKS | {"1": False, "-1": True}).items()}


@dataclass(frozen=True, eq=False)
class Feed:
    """The first rows of a long table, and what its columns hold."""

    body: Table
    when: list[int]
    naming: dict[str, int]
    """The columns that name the arc, by role: 'arc' and perhaps 'direction', or else 'tail' and 'head'."""
    value: int

    @property
    def columns(self) -> list[int]:
        return [*self.when, *self.naming.values(), self.value]

    @property
    def value_title(self) -> str:
        return self.body.header[self.value] if self.body.header else ""

    @property
    def has_durations(self) -> bool:
        return bool(is_duration(self.body.rows(slice(100)).column(self.value)).any())

    def arc_labels(self, piece: Table) -> tuple[pl.Series, Indices]:
        """The distinct labels of the arcs in a piece that has just the `columns`, and each row's place among them."""
        parts = []
        for column, role in enumerate(self.naming, len(self.when)):
            distinct, places = coded(piece.label_column(column, "direction" if role == "direction" else "arc"))
            distinct = whole_numbers(distinct, always=True)
            parts.append((distinct.str.to_lowercase().replace(_WAYS) if role == "direction" else distinct)[places])
        return coded(parts[0] if len(parts) == 1 else parts[0] + ("→" if "tail" in self.naming else " ") + parts[1])

    def __str__(self) -> str:
        roles = (f"{role} = {self.body.title(at)}" for role, at in (self.naming | {"value": self.value}).items())
        when = " and ".join(map(self.body.title, self.when))
        return f"time = {when}, {', '.join(roles)}{' in minutes' if self.has_durations else ''}"


def find_feed(table: Table, costs: Costs, hints: Hints, speeds: bool) -> Feed | None:
    """Find the header and the roles of a long table. Returns None if the table is not long."""
    given = {role: name for role, name in hints.columns.items() if role in columns.FEED_ROLES}
    vocabulary, header = _layout(table, costs, given, speeds)
    if header is None:
        table = columns.without_title(table)
        repeating = table.width == 3 and costs.count > 3 and costs.count <= table.column(1).n_unique() < len(table) - 1
        if not (repeating or all(given.get(role, "").isdecimal() for role in vocabulary)):
            return None
        header = 0 if columns.looks_like_header(table, 0) else None
        given = {"time": "1", "arc": "2", "value": "3"} | given
    body = table.body(header)
    if len(body.header) > costs.count > 1 and costs.ids is not None and set(body.header) >= set(costs.ids):
        return None  # wide, with columns such as 'id' and 'time' before the costs'
    roles = columns.assign(body, {"time": (), **vocabulary}, given)
    if not given.keys() & {"time", "value"} and columns.plain_name(body.header[roles["value"]]) == "time":
        roles = _settle_time(body, roles)
    when = [roles.pop("time")] if "time" in roles else _time_columns(body, set(roles.values()))
    if "value" not in hints.columns and body.header:
        _require_kind(body, roles["value"], speeds)
    value = roles.pop("value")
    if "arc" in roles and (way := _direction_column(body, roles["arc"], costs)) is not None:
        roles["direction"] = way
    return Feed(body, when, roles, value)


def _layout(table: Table, costs: Costs, given: dict[str, str], speeds: bool) -> tuple[columns.Vocabulary, int | None]:
    """The names by which the roles are found, and the row of the header that has them, if there is one."""
    # The other kind of value comes last, so that a file given under the wrong option is refused for the right cause.
    own, other = (
        ((_SPEED, {"value"}, _MEAN_SPEED), _TIMES)
        if speeds
        else (({"value"}, *_TIMES[:-1]), (_TIMES[-1], _SPEED, _MEAN_SPEED))
    )
    values = (*own, *other)
    found: list[tuple[columns.Vocabulary, int]] = []
    for naming in ({"arc": _ARC}, _ENDS):
        for needed in ({**naming, "value": values}, {**naming, "value": (_AVERAGE,), "time": (STAMP | {"date"},)}):
            if (header := columns.find_header(table, needed, list(needed), given)) is not None:
                found.append(({**naming, "value": (*own, _AVERAGE, *other)}, header))
                break
    if len(found) == 2 and "arc" not in given:  # Uber's tables have ids of their own beside the nodes of the map
        body = table.body(found[0][1])
        if not names_a_cost(body.column(columns.assign(body, {"arc": _ARC}, {})["arc"]).unique().to_list(), costs):
            return found[1]
    return found[0] if found else ({"arc": _ARC, "value": values}, None)


def _direction_column(body: Table, arc: int, costs: Costs) -> int | None:
    """The column that says which way along its link a reading was taken, where that tells arcs apart."""
    for column in (column for column, title in enumerate(body.header) if columns.plain_name(title) in _WAY):
        links, ways = body.column(arc), body.column(column).str.to_lowercase()
        if ways.is_in(list(_WAYS)).all() and (costs.rows is not None or (links + ways).n_unique() > links.n_unique()):
            return column
    return None


def _require_kind(body: Table, column: int, speeds: bool) -> None:
    title, names = body.header[column], set(map(columns.plain_name, body.header))
    is_speed = "speed" in title.lower() or SPEED.unit_in(title) in ("km/h", "mph")
    is_speed |= columns.plain_name(title) in _AVERAGE and bool(names & _OF_SPEED_FEEDS)
    if is_speed and not speeds:
        raise InputError(f"{body.name}: {quoted(title)} holds speeds; give the file with --speeds")
    # In NPMRDS' exports the average speed is that of past years, and no reading.
    historical = columns.plain_name(title) == "averagespeed" and "tmccode" in names
    if speeds and (historical or (not is_speed and columns.plain_name(title) in columns.COST)):
        raise InputError(
            f"{body.name}: {quoted(title)} holds no observed speeds; give travel times with --samples, "
            "or name the speeds with --columns value=NAME"
        )


def _settle_time(body: Table, roles: dict[str, int]) -> dict[str, int]:
    """Decide whether a column called 'time' holds the travel time or the stamp.

    It is the travel time if it comes last. It is the stamp if it comes first, and only the arc and one value follow.
    """
    clock = is_duration(body.rows(slice(1)).column(roles["value"])).any() and body.width > len(roles) + 1
    if roles["value"] == body.width - 1 and not clock:
        return roles
    if roles["value"] == 0 and len(roles) + 1 == body.width and body.width - 1 not in roles.values():
        return roles | {"time": 0, "value": body.width - 1}
    raise InputError(
        f"{body.name}: {body.title(roles['value'])} may be the travel time or the time of day; "
        "name the column of the costs with --columns value=NAME"
    )


def _time_columns(body: Table, taken: set[int]) -> list[int]:
    """The columns that hold the stamp or its parts. If none is recognised, the only column without a role is taken."""
    others = [column for column in range(body.width) if column not in taken]
    found = telling_columns(body, others)
    if not found and len(others) != 1:
        raise InputError(
            f"{body.name}: no column is known to tell which values were observed together "
            f"(its columns are {listed(body.header, 12)}); name one with --columns time=NAME"
        )
    return found or others
