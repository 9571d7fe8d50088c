"""Reading feeds that may be far larger than the memory.

One pass sorts the readings by arc into buckets, which spill to temporary files. Each bucket then holds the whole
history of its arcs, so repeated rows and bins of time are dealt with one bucket at a time.
"""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain

import numpy as np
import polars as pl

from pierra_dist.errors import InputError, PierraError
from pierra_dist.readers.observations.bins import Bins
from pierra_dist.readers.observations.calendar import MOMENT, Calendar
from pierra_dist.readers.observations.feeds import Feed
from pierra_dist.readers.observations.sampling import Block, Sampling, Screen, averages
from pierra_dist.readers.tables.cost_labels import Costs, match_labels
from pierra_dist.readers.tables.matrices import order_of, refuse_summaries
from pierra_dist.readers.tables.numbers import numbers
from pierra_dist.readers.tables.pieces import Pieces
from pierra_dist.readers.tables.table import Table
from pierra_dist.readers.tables.times import time_labels
from pierra_dist.support.arrays import Indices, Matrix
from pierra_dist.support.memory import require_local_memory
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted, listed, quoted

log = Notes(__name__)

_READING = np.dtype([("moment", MOMENT), ("label", np.int32), ("line", np.uint32), ("value", np.float64)])
_BUCKETS, _BUCKET_MEMORY = 64, 2**18
_ENOUGH_TO_FIT_BINS = 200_000


class Buckets:
    """The readings of any number of feeds, divided among temporary files so that each arc lies wholly in one."""

    def __init__(self, stack: ExitStack, name: str, costs: Costs, sampling: Sampling, calendar: Calendar) -> None:
        self._name, self._costs, self._sampling, self._calendar = name, costs, sampling, calendar
        self._files = [stack.enter_context(tempfile.SpooledTemporaryFile(_BUCKET_MEMORY)) for _ in range(_BUCKETS)]  # noqa: SIM115
        self._labels: dict[str, int] = {}
        # Line numbers run on from feed to feed. Each entry has the count of the lines before a feed, and its name.
        self._sources: list[tuple[int, str]] = []
        self._last_line = 0
        self.how = ""
        """A phrase that says how the last feed was read."""

    def add(self, feed: Feed, pieces: Pieces) -> None:
        self._sources.append((self._last_line, f"{feed.body.name}, {feed.body.line_noun}"))
        for piece in chain([feed.body.narrowed(feed.columns)], pieces.rest(feed.body, feed.columns)):
            self._add_piece(piece, feed)
        self.how = str(feed)

    def blocks(self, screen: Screen) -> Iterator[Block]:
        """Yield the observations, if there was a feed. The calendar must be settled."""
        if not self._sources:
            return
        name, costs, labels = self._name, self._costs, list(self._labels)
        if match_labels(labels, costs, name, "row", partial=True) is None:
            raise InputError(f"{name}: {listed(labels, 3)} are not ids in {costs.name}; give both files the same ids")
        places, how = order_of(labels, len(labels), costs, name, "label", partial=True)
        bins = self._sampling.bins or self._fitting_bins(places)
        if bins.width and self._sampling.bins is None:
            log.warning(
                "%s: the arcs' stamps differ, so their readings are gathered in %s; --bin sets that.", name, bins
            )
        self.how = f"{how}; {self.how}" + (f"; averages in {bins}" if bins.width else "")
        yield Block(*self._observations(places, bins, screen), np.arange(len(places)))

    def _add_piece(self, piece: Table, feed: Feed) -> None:
        """Sort some rows into the buckets. The piece has exactly the feed's `columns`, in that order."""
        times, value = range(len(feed.when)), piece.width - 1
        if piece.header[value]:  # exports that were joined end to end repeat their header
            piece = piece.rows(np.flatnonzero(piece.column(value) != piece.header[value]))
        if not len(piece):
            return
        for column in times:
            refuse_summaries(piece, column, piece.label_column(column, "time"))
        distinct, places = feed.arc_labels(piece)
        readings = np.empty(len(piece), _READING)
        readings["label"] = np.array([self._labels.setdefault(label, len(self._labels)) for label in distinct])[places]
        readings["moment"], needed = self._calendar.read(
            time_labels(piece, times), " ".join(piece.header[: len(times)])
        )
        readings["line"] = piece.lines + self._sources[-1][0]
        readings["value"] = numbers(piece, [value], gaps=True, durations=not self._sampling.speeds)[:, 0]
        self._last_line = int(readings["line"][-1])
        kept = np.flatnonzero(needed & ~np.isnan(readings["value"]))
        bucket = (readings["label"][kept] % _BUCKETS).astype(np.uint8)
        readings = readings.take(kept[bucket.argsort(kind="stable")])  # for records, much faster than indexing
        ends = np.cumsum(np.bincount(bucket, minlength=_BUCKETS))[:-1]
        try:
            for file, part in zip(self._files, np.split(readings, ends), strict=True):
                file.write(part.tobytes())
        except OSError as error:
            cause = f"cannot sort {self._name} in {tempfile.gettempdir()}: {error.strerror}"
            raise PierraError(f"{cause}; set TMPDIR to a folder with {_READING.itemsize} bytes free a row") from None

    def _fitting_bins(self, places: Indices) -> Bins:
        """Choose the bins from the histories of the first few arcs."""
        sample = []
        for readings, instants in self._histories(places) if self._calendar.timed else ():
            sample.append((instants, readings["label"].astype(np.int64)))
            if len(sample) >= 4 and sum(len(instants) for instants, _ in sample) > _ENOUGH_TO_FIT_BINS:
                break
        return Bins.fitting(*map(np.concatenate, zip(*sample, strict=True))) if sample else Bins()

    def _observations(self, places: Indices, bins: Bins, screen: Screen) -> tuple[Matrix, Matrix]:
        times = np.zeros(0, dtype=np.int64)
        for _, instants in self._histories(places, ordered=False):
            times = np.union1d(times, pl.Series(bins.of(instants)).unique().to_numpy())
        size = f"{counted(len(times), 'observation')} of {counted(len(places), 'arc')}"
        require_local_memory(24 * len(times) * len(places), f"{self._name}: without wider bins (--bin), keeping {size}")
        values, repeats = np.full((len(times), len(places)), np.nan), 0
        averaging, first_costs = (
            self._sampling.bins is not None and bins.width,
            Screen.labels_of(places, len(self._labels)),
        )
        for readings, instants in self._histories(places):
            again = np.flatnonzero((np.diff(instants) == 0) & (np.diff(readings["label"]) == 0)) + 1
            same = readings["value"][again] == readings["value"][again - 1]
            if not same.all() and not averaging:
                for clash in again[~same][~self._calendar.may_come_twice(instants[again[~same]])]:
                    raise self._conflict(readings[clash])
            if same.any():
                readings, instants = np.delete(readings, again[same]), np.delete(instants, again[same])
                repeats += same.sum()
            labels, column = np.unique(readings["label"], return_inverse=True)
            cells = np.searchsorted(times, bins.of(instants)) * len(labels) + column
            block = averages(
                cells, screen.clean(readings["value"], first_costs[readings["label"]]), len(times) * len(labels)
            )
            costs = np.flatnonzero(np.isin(places, labels))
            values[:, costs] = block.reshape(len(times), -1)[:, np.searchsorted(labels, places[costs])]
        if repeats:
            log.info("%s: %s repeated exactly, and counted once", self._name, counted(repeats, "row"))
        return times, values

    def _histories(self, places: Indices, ordered: bool = True) -> Iterator[tuple[Matrix, Matrix]]:
        """Yield each bucket's readings of known arcs within the window, and their instants.

        If `ordered` is set, they are sorted by arc and then by time.
        """
        known = np.isin(np.arange(len(self._labels)), places)
        for file in self._files:
            file.seek(0)
            readings = np.frombuffer(file.read(), _READING)
            instants, within = self._calendar.instants(readings["moment"])
            if len(kept := np.flatnonzero(within & known[readings["label"]])):
                if ordered:
                    kept = kept[np.lexsort((readings["value"][kept], instants[kept], readings["label"][kept]))]
                yield readings.take(kept), instants[kept]

    def _conflict(self, reading: Matrix) -> InputError:
        label, moment = list(self._labels)[reading["label"]], self._calendar.label(reading["moment"])
        before, source = max(source for source in self._sources if source[0] < reading["line"])
        advice = ", or average them with --bin; if the clocks went back, give --timezone" * self._calendar.timed
        return InputError(
            f"{source} {reading['line'] - before}: {quoted(label)} has a second value at {quoted(moment)}; "
            f"keep one{advice}"
        )
