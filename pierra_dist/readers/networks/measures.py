"""The numbers of a network's arcs: means, deviations, lengths and speeds, for each way that a row is travelled."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.readers.networks.directions import Ways
from pierra_dist.readers.networks.geometry import Lines
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.files import Hints
from pierra_dist.readers.tables.numbers import is_duration, numbers
from pierra_dist.readers.tables.table import Table
from pierra_dist.readers.tables.units import LENGTH, SPEED
from pierra_dist.support.arrays import Matrix, Vector
from pierra_dist.support.notes import Notes

log = Notes(__name__)

_LENGTH_UNITS = "m km mi ft meters metres miles feet"
MEASURES: columns.Vocabulary = {
    "mean": columns.ARCS["mean"],
    "length": (
        columns.names("length len", _LENGTH_UNITS) - {"length", "len"},
        columns.names("length len", "link arc edge segment"),
        columns.names("distance dist", _LENGTH_UNITS) | columns.names("km miles meters metres"),
    ),
    "speed": (
        columns.names("speed", columns.SPEED_UNITS),
        columns.names("freespeed freeflowspeed ffspeed", columns.SPEED_UNITS),
        columns.names("speedlimit postedspeed maxspeed", columns.SPEED_UNITS),
    ),
}


@dataclass(frozen=True, eq=False)
class Measures:
    """Reads the columns of a table of arcs, so that each arc gets the value of its row and its direction."""

    table: Table
    hints: Hints
    titles: Sequence[str]
    twins: Mapping[int, int]
    """For a column that holds one direction's values, the column of the way back."""
    ways: Ways
    lines: Lines | None

    def column(self, role: str) -> int | None:
        return columns.assign(self.table, {role: MEASURES[role]}, self.hints.columns, self.titles).get(role)

    def values(self, wanted: Sequence[int], *, gaps: bool = False, durations: bool = False) -> Matrix:
        """The wanted columns, with a row for each arc. The cells of a direction that does not exist are not read."""
        values = np.zeros((len(self.ways.rows), len(wanted)))
        back = [self.twins.get(column, column) for column in wanted]
        turned = self.ways.backward & (back != list(wanted))
        for arcs, read in ((~turned & ~self.ways.closed, wanted), (turned, back)):
            if arcs.any():
                rows = self.table.rows(self.ways.rows[arcs])
                values[arcs] = numbers(rows, read, gaps=gaps, signed=False, durations=durations)
        return values

    def moments(self, roles: Mapping[str, int]) -> tuple[Vector | None, Vector | None]:
        """The means and the variances, from the columns of 'mean', 'std' and 'variance' among the roles."""
        table, found = self.table, {role: roles[role] for role in ("mean", "std", "variance") if role in roles}
        _require_one_unit(table, list(found.values()))
        values = dict(zip(found, self.values(list(found.values()), durations=True).T, strict=True))
        if is_duration(table.rows(slice(100)).block(list(found.values()))).any():
            log.info("%s: durations are read as minutes", table.name)
        if "std" in values and "variance" in values:
            for arc in np.flatnonzero(~np.isclose(values["std"] ** 2, values["variance"], rtol=1e-3, atol=0))[:1]:
                cause = f"the variance is not the square of {table.title(roles['std'])}"
                advice = "choose one with --columns std=NAME or --columns variance=NAME"
                raise table.error(self.ways.rows[arc], roles["variance"], f"{cause}; {advice}")
        return values.get("mean"), values["std"] ** 2 if "std" in values else values.get("variance")

    def unit(self, column: int) -> str | None:
        """The unit of a column of times, if its title or its cells show one: 's', 'm' or 'h'."""
        timed = is_duration(self.table.rows(slice(100)).column(column)).any()
        return "m" if timed else columns.unit_of(self._title(column))

    def minutes_by_speed(self) -> Vector | None:
        """Length over speed, for a network that has those and no times."""
        if (speed := self.column("speed")) is None or (self.column("length") is None and self.lines is None):
            return None
        title = self._title(speed)
        speeds = self.values([speed])[:, 0] * SPEED.size(self.hints.speed_unit, title, self.table.name)
        for arc in np.flatnonzero((speeds == 0) & ~self.ways.closed)[:1]:
            raise self.table.error(self.ways.rows[arc], speed, "the speed is 0; correct it, or delete the row")
        log.info("%s: the mean is the length over the speed %s, in minutes", self.table.name, self.table.title(speed))
        return self.metres() / np.where(self.ways.closed, 1, speeds)

    def metres(self) -> Vector:
        """The arcs' lengths, from a column whose unit is known, or else measured along the lines."""
        table, stated, column = self.table, self.hints.length_unit, self.column("length")
        drawn = self._drawn_metres()
        if column is None:
            if drawn is None or np.isnan(drawn).any():
                lines = "" if self.lines is None else ", or give every row a line and name their system with --crs"
                raise InputError(f"{table.name}: speeds need lengths; name a column with --columns length=NAME{lines}")
            if stated not in (None, "m"):
                raise InputError(f"{table.name} has no known column for --length-unit; give --columns length=NAME")
            log.info("%s: the lengths are measured along the lines", table.name)
            return drawn
        lengths = self.values([column])[:, 0]
        # OSMnx and AequilibraE count metres. Elsewhere the lines show the unit, if there are any.
        names = set(map(columns.plain_name, table.header))
        usual = "m" if "osmid" in names or names >= {"anode", "bnode", "direction", "distance"} else None
        if drawn is not None and (known := (drawn > 0) & (lengths > 0)).any():
            ratio = np.median(drawn[known] / lengths[known])
            usual = next((unit for unit, size in LENGTH.sizes.items() if 0.9 < ratio / size < 1.05), usual)
        size = LENGTH.size(stated, self._title(column), table.name, usual)
        unit = next(unit for unit in LENGTH.sizes if LENGTH.sizes[unit] == size)
        if usual not in (None, unit):
            log.warning("%s: the lengths are read in %s as stated, but seem to be in %s.", table.name, unit, usual)
        log.info("%s: length = %s, in %s", table.name, table.title(column), unit)
        return np.asarray(lengths * size)

    def guides(self) -> dict[str, Vector]:
        """What the file offers as a guide to the cost of an arc with too few observations, the best first."""
        time, length, speed = map(self._if_readable, ("mean", "length", "speed"))
        if length is None and (drawn := self._drawn_metres()) is not None:
            length = "the length", drawn
        guides = dict([time] if time else [])
        if length and speed:
            guides[f"{length[0]} over {speed[0]}"] = length[1] / np.where(speed[1] > 0, speed[1], np.nan)
        return guides | dict([length] if length else [])

    def _if_readable(self, role: str) -> tuple[str, Vector] | None:
        """The title and the values of a column that is not needed. Its faults count only if the user has named it."""
        with suppress(*([] if self.hints.columns.get(role) else [InputError])):
            if (column := self.column(role)) is not None:
                return self.table.title(column), self.values([column], gaps=True, durations=role == "mean")[:, 0]
        return None

    def _drawn_metres(self) -> Vector | None:
        metres = None if self.lines is None else self.lines.metres()
        return None if metres is None else metres[self.ways.rows]

    def _title(self, column: int) -> str:
        return self.titles[column] if self.titles else ""


def _require_one_unit(table: Table, numeric: list[int]) -> None:
    units = {column: columns.unit_of(table.header[column]) for column in numeric if column < len(table.header)}
    for column in units:
        if units[column] == "%" or re.search(r"(?i)\b(km/?h|kph|mph|m/s)\b", table.header[column]):
            what = "percentage" if units[column] == "%" else "speed"
            raise InputError(f"{table.name}: {table.title(column)} is a {what}; convert it to the unit of the costs")
    if len(set(units.values()) - {None}) > 1:
        titles = " and ".join(map(table.title, numeric))
        raise InputError(f"{table.name}: {titles} are in different units; convert one, and rename its column")
