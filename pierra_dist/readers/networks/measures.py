"""The numbers of a network's arcs: means, deviations, lengths and speeds, for each way that a row is travelled."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pierra_dist.errors import InputError, PierraError
from pierra_dist.readers.networks.directions import Ways
from pierra_dist.readers.networks.geometry import Lines
from pierra_dist.readers.networks.speeds import is_speed_limit, read_speeds
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.files import Hints
from pierra_dist.readers.tables.numbers import is_duration, is_missing, numbers
from pierra_dist.readers.tables.quantities import LENGTH, SECONDS
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.arrays import Mask, Matrix, Vector
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted

log = Notes(__name__)

_EMPTY = "the cell is empty or NaN; fill in a number"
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


def is_gmns(table: Table) -> bool:
    names = set(map(columns.plain_name, table.header))
    return names >= {"fromnodeid", "tonodeid"} and not names.isdisjoint({"freespeed", "directed"})


def without_false_means(table: Table, titles: Sequence[str], twins: Mapping[int, int], drawn: bool) -> list[str]:
    """The titles, with a blank for each column that is named like a mean but holds no travel times.

    Such a column is 0 or empty throughout, or is GMNS' `cost`, which is money. It is blanked only if the table has
    another source of times.
    """
    names, false = [columns.plain_name(title) for title in titles], {}
    means = [column for column, name in enumerate(names) if any(name in tier for tier in MEASURES["mean"])]
    has = {role: any(name in tier for tier in MEASURES[role] for name in names) for role in ("length", "speed")}
    by_speed = has["speed"] and (has["length"] or drawn)
    if len(means) + by_speed < 2:
        return list(titles)
    for column in (column for column in means if column not in twins):
        cells = table.column(column)
        if names[column] == "cost" and is_gmns(table):
            false[column] = "is money in GMNS"
        elif (is_missing(cells) | cells.str.contains("^0+([.,]0*)?$").to_numpy()).all():
            false[column] = "is 0 or empty throughout"
    if len(false) == len(means) and not by_speed:
        return list(titles)
    for column, reason in false.items():
        log.info("%s: %s %s, and is not taken as the mean", table.name, table.title(column), reason)
    return ["" if column in false else title for column, title in enumerate(titles)]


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
        read = self.values(list(found.values()), gaps=is_gmns(table), durations=True)
        values = dict(zip(found, read.T, strict=True))
        for role in values.keys() - {"mean"}:  # a link of GMNS may lack its spread only along with its mean
            needed = np.isnan(values[role]) & ~np.isnan(values.get("mean", 0))
            for arc in np.flatnonzero(needed)[:1]:
                raise table.error(self.ways.rows[arc], found[role], _EMPTY)
            values[role] = np.nan_to_num(values[role])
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
        """Length over speed, for a network that has those and no times. In GMNS, a link that lacks one gets NaN."""
        if (speed := self.column("speed")) is None or (self.column("length") is None and self.lines is None):
            return None
        table, speeds = self.table, self._speeds(speed)
        lacking = ~(speeds > 0) & ~self.ways.closed
        if not (speeds > 0).any():
            advice = "fill it in, give observed times with --samples, or name another mean with --columns mean=NAME"
            raise InputError(f"{table.name}: no row has a speed under {table.title(speed)}; {advice}")
        for arc in () if is_gmns(table) else np.flatnonzero(lacking)[:1]:
            cause = "the speed is 0; correct it, or delete the row" if speeds[arc] == 0 else _EMPTY
            raise table.error(self.ways.rows[arc], speed, cause)
        log.info("%s: the mean is the length over the speed %s, in minutes", table.name, table.title(speed))
        metres = self._metres if is_gmns(table) else self.metres()
        return np.where(self.ways.closed, 0, metres / np.where(speeds > 0, speeds, np.nan))

    def with_gaps_closed(self, mean: Vector, column: int | None) -> tuple[Vector, Mask]:
        """The means with their gaps filled, and the arcs that no route may take.

        A missing mean is the length over the speed if both are known. Otherwise the arc is closed and its mean is 0.
        Only GMNS has such gaps, for example on footpaths.
        """
        table, name = self.table, self.table.name
        if column is not None and np.isnan(mean).any():
            with suppress(InputError):
                if (minutes := self.minutes_by_speed()) is not None:
                    mean = np.where(np.isnan(mean), minutes * 60 / SECONDS[self.unit(column) or "m"], mean)
        gaps = np.isnan(mean)
        if gaps.all():
            raise InputError(f"{name}: no link has a time, or both a length and a speed; give times with --samples")
        if gaps.any():
            count, first = counted(len(set(self.ways.rows[gaps].tolist())), "link"), table.lines[gaps.argmax()]
            lack = "time" if column is not None else "speed or length"
            log.warning("%s: no route takes the %s with no %s, from %s %d.", name, count, lack, table.line_noun, first)
        elif column is not None and not mean.any():
            advice = "If it holds no times, name the right column with --columns mean=NAME"
            log.warning("%s: the mean, %s, is 0 throughout. %s.", name, table.title(column), advice)
        elif column is not None and is_gmns(table) and columns.plain_name(self._title(column)) == "cost":
            log.warning("%s: the mean is %s, which in GMNS is money, not time.", name, table.title(column))
        return np.nan_to_num(mean), gaps | self.ways.closed

    def metres(self) -> Vector:
        """The arcs' lengths, from a column whose unit is known, or else measured along the lines."""
        for arc in np.flatnonzero(np.isnan(self._metres) & ~self.ways.closed)[:1]:
            if (column := self.column("length")) is None:
                raise InputError(self._no_lengths())
            raise self.table.error(self.ways.rows[arc], column, _EMPTY)
        return np.nan_to_num(self._metres)

    def metres_if_known(self) -> Vector | None:
        """The lengths, with NaN for a gap. Unreadable ones give None, unless an option asks for them."""
        with suppress(*([] if self.hints.length_unit or self.hints.columns.get("length") else [PierraError])):
            return self._metres
        return None

    @cached_property
    def _metres(self) -> Vector:
        table, stated, column = self.table, self.hints.length_unit, self.column("length")
        drawn = self._drawn_metres(stated if column is None else None)
        lengths = None if column is None else self.values([column], gaps=True)[:, 0]
        if column is None or lengths is None or (np.isnan(lengths).all() and drawn is not None):
            if stated not in (None, "m") and (self.lines is None or self.lines.are_degrees):
                raise InputError(f"{table.name} has no known column for --length-unit; give --columns length=NAME")
            if drawn is None:
                raise InputError(self._no_lengths())
            log.info("%s: the lengths are measured along the lines", table.name)
            return drawn
        # OSMnx and AequilibraE count metres. Elsewhere the lines show the unit, if there are any.
        names = set(map(columns.plain_name, table.header))
        usual = "m" if "osmid" in names or names >= {"anode", "bnode", "direction", "distance"} else None
        ratio = None
        if drawn is not None and (known := (drawn > 0) & (lengths > 0)).any():
            ratio = float(np.median(drawn[known] / lengths[known]))
            usual = next((unit for unit, size in LENGTH.sizes.items() if 0.9 < ratio / size < 1.05), usual)
        size = LENGTH.size(stated, self._title(column), table.name, usual)
        unit = next(unit for unit in LENGTH.sizes if LENGTH.sizes[unit] == size)
        other_fits = usual not in (None, unit)
        if not (ratio and self._warn_of_stretch(column, size / ratio, other_fits)) and other_fits:
            log.warning("%s: the lengths are read in %s as stated, but seem to be in %s.", table.name, unit, usual)
        log.info("%s: length = %s, in %s", table.name, table.title(column), unit)
        return np.asarray(lengths * size if drawn is None else np.where(np.isnan(lengths), drawn, lengths * size))

    def _warn_of_stretch(self, column: int, stretch: float, other_unit_fits: bool) -> bool:
        """Warn if `stretch`, the ratio of the column's lengths to the drawn ones, is suspect. Returns whether it is."""
        assert self.lines is not None
        mercator = 1 / np.cos(np.radians(np.median(self.lines.shapes.points[:, 1])))
        if self.lines.are_degrees and stretch > 1.03 and abs(stretch / mercator - 1) < 0.015:
            cause = ", as if it had been measured in Web Mercator"
        elif not 0.8 < stretch < 1.5 and not other_unit_fits:
            cause = ""
        else:
            return False
        log.warning(
            "%s: %s is %.3g times the true length of the lines%s. To measure along the lines instead, give "
            "--columns length= and no --length-unit.",
            *(self.table.name, self.table.title(column), stretch, cause),
        )
        return True

    def _no_lengths(self) -> str:
        lines = "" if self.lines is None else ", or give every row a line and name their system with --crs"
        return f"{self.table.name}: speeds need lengths; name a column with --columns length=NAME{lines}"

    def _speeds(self, column: int) -> Vector:
        """Each arc's speed in metres a minute, with NaN for a gap."""
        speeds, back = np.full(len(self.ways.rows), np.nan), self.twins.get(column, column)
        turned = self.ways.backward & (back != column)
        for arcs, read in ((~turned & ~self.ways.closed, column), (turned, back)):
            if arcs.any():
                rows, places = np.unique(self.ways.rows[arcs], return_inverse=True)
                found = read_speeds(self.table.rows(rows), read, self._title(column), self.hints.speed_unit)
                speeds[arcs] = found[places]
        return speeds

    def guides(self) -> dict[str, Vector]:
        """The measures from which the cost of an arc with too few observations can be predicted, the best first."""
        time, length, speed = map(self._if_readable, ("mean", "length", "speed"))
        if length is None and (drawn := self._drawn_metres()) is not None:
            length = "the length", drawn
        guides = dict([time] if time else [])
        if length and speed:
            guides[f"{length[0]} over {speed[0]}"] = length[1] / np.where(speed[1] > 0, speed[1], np.nan)
        return guides | dict([length] if length else [])

    def _if_readable(self, role: str) -> tuple[str, Vector] | None:
        """The title and the values of an optional column. A bad one is skipped, unless --columns names it."""
        with suppress(*([] if self.hints.columns.get(role) else [InputError])):
            if (column := self.column(role)) is not None:
                if is_speed_limit(self._title(column)):
                    return self.table.title(column), self._speeds(column)
                return self.table.title(column), self.values([column], gaps=True, durations=role == "mean")[:, 0]
        return None

    def _drawn_metres(self, unit: str | None = None) -> Vector | None:
        metres = None if self.lines is None else self.lines.metres(unit)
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
