"""Long tables, with a row for each reading: a time, an arc and a value. They may be far larger than the memory.

One pass sorts the readings by arc into buckets, which spill to temporary files. Each bucket then holds the whole
history of its arcs, so repeated rows and bins of time are dealt with one bucket at a time.
"""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl

from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.background import Observations
from pierra_dist.readers.observations.sampling import Sampling, Screen, averages
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.costs import Costs, match_labels
from pierra_dist.readers.tables.files import Hints
from pierra_dist.readers.tables.matrices import order_of, refuse_summaries
from pierra_dist.readers.tables.numbers import is_duration, numbers
from pierra_dist.readers.tables.pieces import Pieces
from pierra_dist.readers.tables.table import Table, whole_numbers
from pierra_dist.readers.tables.times import MOMENT, Bins, Calendar, coded, telling_columns, time_labels
from pierra_dist.readers.tables.units import SPEED
from pierra_dist.support.arrays import Indices, Matrix
from pierra_dist.support.memory import require_local_memory
from pierra_dist.support.phrases import counted, listed, quoted

log = logging.getLogger(__name__)

_ARC = (columns.ARC_ID[0] - {"id"} | {"variable"}, columns.SENSOR, {"id"})
_ENDS: columns.Vocabulary = {
    "tail": (columns.TAIL[0], columns.names("startnode", "id osm") | {"u", "osmstartnodeid"}),
    "head": (columns.HEAD[0], columns.names("endnode", "id osm") | {"v", "osmendnodeid"}),
}
_TIMES = (columns.COST - {"time"}, {"time"})
_SPEED = columns.names("speed velocity", columns.SPEED_UNITS) | columns.names("kph kmh mph")
_MEAN_SPEED = frozenset(name for word in _SPEED for name in columns.names(word, "avg average mean"))

_READING = np.dtype([("moment", MOMENT), ("label", np.int32), ("line", np.uint32), ("value", np.float64)])
_BUCKETS, _BUCKET_MEMORY = 64, 2**18
_ENOUGH_TO_FIT_BINS = 200_000


@dataclass(frozen=True, eq=False)
class Feed:
    """The first rows of a long table, and what its columns hold."""

    body: Table
    when: list[int]
    naming: dict[str, int]
    """The column of the arc, or those of its tail and its head."""
    value: int

    def __str__(self) -> str:
        roles = (f"{role} = {self.body.title(at)}" for role, at in (self.naming | {"value": self.value}).items())
        durations = is_duration(self.body.rows(slice(100)).column(self.value)).any()
        when = " and ".join(map(self.body.title, self.when))
        return f"time = {when}, {', '.join(roles)}{' in minutes' if durations else ''}"


def find_feed(table: Table, costs: Costs, hints: Hints, speeds: bool) -> Feed | None:
    """Find the header and the roles of a long table. Returns None if the table is not long."""
    given = {role: name for role, name in hints.columns.items() if role in columns.FEED_ROLES}
    # The other kind of value comes last, so that a file given under the wrong option is refused for the right cause.
    values = (_SPEED, {"value"}, _MEAN_SPEED, *_TIMES) if speeds else ({"value"}, *_TIMES, _SPEED)
    layouts: list[columns.Vocabulary] = [{"arc": _ARC, "value": values}, {**_ENDS, "value": values}]
    for vocabulary in layouts:
        if (header := columns.find_header(table, vocabulary, list(vocabulary), given)) is not None:
            break
    else:
        vocabulary, table = layouts[0], columns.without_title(table)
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
    return Feed(body, when, {role: column for role, column in roles.items() if role != "value"}, roles["value"])


def read_feed(feed: Feed, pieces: Pieces, costs: Costs, hints: Hints, sampling: Sampling) -> tuple[Observations, str]:
    """Read the whole feed. Returns the observations, and a phrase that says how they were read."""
    name, calendar = feed.body.name, Calendar(feed.body.name, sampling.window, sampling.bins, hints)
    used = [*feed.when, *feed.naming.values(), feed.value]
    with ExitStack() as stack:
        buckets = _Buckets(stack, name, feed.body.line_noun, calendar)
        for piece in chain([feed.body.narrowed(used)], pieces.rest(feed.body, used)):
            buckets.add(piece, len(feed.when), durations=not sampling.speeds)
        calendar.settle()
        labels = list(buckets.labels)
        if match_labels(labels, costs, name, "row", partial=True) is None:
            raise InputError(f"{name}: {listed(labels, 3)} are not ids in {costs.name}; give both files the same ids")
        places, how = order_of(labels, len(labels), costs, name, "label", partial=True)
        bins = sampling.bins or buckets.fitting_bins(places)
        if bins.width and sampling.bins is None:
            log.warning(
                "%s: the arcs' stamps differ, so their readings are gathered in %s; --bin sets that.", name, bins
            )
        screen = Screen(sampling, len(labels))
        instants, values = buckets.observations(places, bins, screen, averaging=sampling.bins is not None)
    screen.warn(name, costs, places)
    how += f"; {feed}" + (f"; averages in {bins}" if bins.width else "")
    return Observations(values, calendar.stamps(instants)), how


class _Buckets:
    """The readings of one feed, divided among temporary files so that each arc lies wholly in one."""

    def __init__(self, stack: ExitStack, name: str, line_noun: str, calendar: Calendar) -> None:
        self._name, self._line_noun, self._calendar = name, line_noun, calendar
        self._files = [stack.enter_context(tempfile.SpooledTemporaryFile(_BUCKET_MEMORY)) for _ in range(_BUCKETS)]  # noqa: SIM115
        self.labels: dict[str, int] = {}

    def add(self, piece: Table, times: int, durations: bool) -> None:
        """The piece has `times` columns that tell when, then those that name the arc, and then the value."""
        value = piece.width - 1
        if piece.header[value]:  # exports that were joined end to end repeat their header
            piece = piece.rows(np.flatnonzero(piece.column(value) != piece.header[value]))
        if not len(piece):
            return
        for column in range(times):
            refuse_summaries(piece, column, piece.label_column(column, "time"))
        naming = [coded(piece.label_column(column, "arc")) for column in range(times, value)]
        named = [whole_numbers(distinct, always=True)[places] for distinct, places in naming]
        distinct, places = coded(named[0] if len(named) == 1 else named[0] + "→" + named[1])
        readings = np.empty(len(piece), _READING)
        readings["label"] = np.array([self.labels.setdefault(label, len(self.labels)) for label in distinct])[places]
        readings["moment"], within = self._calendar.read(time_labels(piece, range(times)))
        readings["line"], readings["value"] = piece.lines, numbers(piece, [value], gaps=True, durations=durations)[:, 0]
        kept = np.flatnonzero(within & ~np.isnan(readings["value"]))
        bucket = (readings["label"][kept] % _BUCKETS).astype(np.uint8)
        readings = readings.take(kept[bucket.argsort(kind="stable")])  # for records, much faster than indexing
        ends = np.cumsum(np.bincount(bucket, minlength=_BUCKETS))[:-1]
        try:
            for file, part in zip(self._files, np.split(readings, ends), strict=True):
                file.write(part.tobytes())
        except OSError as error:
            cause = f"cannot sort {self._name} in {tempfile.gettempdir()}: {error.strerror}"
            raise PierraError(f"{cause}; set TMPDIR to a folder with {_READING.itemsize} bytes free a row") from None

    def fitting_bins(self, places: Indices) -> Bins:
        """Choose the bins from the histories of the first few arcs."""
        sample = []
        for readings, instants in self._histories(places) if self._calendar.timed else ():
            sample.append((instants, readings["label"].astype(np.int64)))
            if len(sample) >= 4 and sum(len(instants) for instants, _ in sample) > _ENOUGH_TO_FIT_BINS:
                break
        return Bins.fitting(*map(np.concatenate, zip(*sample, strict=True))) if sample else Bins()

    def observations(self, places: Indices, bins: Bins, screen: Screen, averaging: bool) -> tuple[Matrix, Matrix]:
        """The time of each observation, and a value for each cost in it."""
        times = np.zeros(0, dtype=np.int64)
        for _, instants in self._histories(places, ordered=False):
            times = np.union1d(times, pl.Series(bins.of(instants)).unique().to_numpy())
        size = f"{counted(len(times), 'observation')} of {counted(len(places), 'arc')}"
        require_local_memory(24 * len(times) * len(places), f"{self._name}: without wider bins (--bin), keeping {size}")
        values, repeats = np.full((len(times), len(places)), np.nan), 0
        for readings, instants in self._histories(places):
            again = np.flatnonzero((np.diff(instants) == 0) & (np.diff(readings["label"]) == 0)) + 1
            same = readings["value"][again] == readings["value"][again - 1]
            if not same.all() and not (averaging and bins.width):
                raise self._conflict(readings[again[same.argmin()]])
            if same.any():
                readings, instants = np.delete(readings, again[same]), np.delete(instants, again[same])
                repeats += same.sum()
            labels, column = np.unique(readings["label"], return_inverse=True)
            cells = np.searchsorted(times, bins.of(instants)) * len(labels) + column
            block = averages(cells, screen.clean(readings["value"], readings["label"]), len(times) * len(labels))
            costs = np.flatnonzero(np.isin(places, labels))
            values[:, costs] = block.reshape(len(times), -1)[:, np.searchsorted(labels, places[costs])]
        if repeats:
            log.info("%s: %s repeated exactly, and counted once", self._name, counted(repeats, "row"))
        return times, values

    def _histories(self, places: Indices, ordered: bool = True) -> Iterator[tuple[Matrix, Matrix]]:
        """Each bucket's readings of known arcs on the window's days, with their instants, by arc and then by time."""
        known = np.isin(np.arange(len(self.labels)), places)
        for file in self._files:
            file.seek(0)
            readings = np.frombuffer(file.read(), _READING)
            instants, within = self._calendar.instants(readings["moment"])
            if len(kept := np.flatnonzero(within & known[readings["label"]])):
                if ordered:
                    kept = kept[np.lexsort((readings["value"][kept], instants[kept], readings["label"][kept]))]
                yield readings.take(kept), instants[kept]

    def _conflict(self, reading: Matrix) -> InputError:
        label, moment = list(self.labels)[reading["label"]], self._calendar.label(reading["moment"])
        advice = ", or average them with --bin, as when the clocks go back" if self._calendar.timed else ""
        return InputError(
            f"{self._name}, {self._line_noun} {reading['line']}: "
            f"{quoted(label)} has a second value at {quoted(moment)}; keep one{advice}"
        )


def _require_kind(body: Table, column: int, speeds: bool) -> None:
    title, names = body.header[column], set(map(columns.plain_name, body.header))
    is_speed = "speed" in title.lower() or SPEED.unit_in(title) in ("km/h", "mph")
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
    """A column called 'time' is the travel time if it comes last, and the moment if it leads the arc and one more."""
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
    """Every column that tells when, or else the only one that is left."""
    others = [column for column in range(body.width) if column not in taken]
    found = telling_columns(body, others)
    if not found and len(others) != 1:
        raise InputError(
            f"{body.name}: no column is known to tell which values were observed together "
            f"(its columns are {listed(body.header, 12)}); name one with --columns time=NAME"
        )
    return found or others
