"""Wide tables, with a row for each observation and a column for each cost."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import polars as pl
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.readers.observations.calendar import Calendar
from pierra_dist.readers.observations.sampling import Block, Sampling, Screen
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.cost_labels import Costs, names_a_cost
from pierra_dist.readers.tables.files import Hints
from pierra_dist.readers.tables.matrices import SUMMARY, Grid, counts_up, order_of, refuse_summaries
from pierra_dist.readers.tables.numbers import is_duration, is_number, numbers
from pierra_dist.readers.tables.pieces import Pieces
from pierra_dist.readers.tables.table import Table
from pierra_dist.readers.tables.times import telling_columns, time_labels
from pierra_dist.support.arrays import Indices, Matrix, require_finite, spans
from pierra_dist.support.phrases import counted, listed, quoted

_CELLS_AT_ONCE = 1_000_000
_LEAST_ROWS = 6
"""The number of rows that are needed to recognise a table's layout."""


@dataclass(frozen=True, eq=False)
class _Rows:
    """Some rows of one file, with only the columns that name a cost."""

    values: Matrix
    places: Indices
    """For each cost its column, or -1."""
    moments: Matrix | None


class WideTables:
    """Gathers the rows of any number of wide tables and arrays. Rows outside the window are dropped at once."""

    def __init__(self, costs: Costs, hints: Hints, sampling: Sampling, calendar: Calendar) -> None:
        self._costs, self._hints, self._sampling, self._calendar = costs, hints, sampling, calendar
        self._parts: list[_Rows] = []
        self._orders: dict[tuple[str, ...] | int, tuple[Indices, str]] = {}
        self.how = ""
        """A phrase that says how the last table was read."""

    def add_array(self, array: Any, name: str) -> None:
        values = np.array(array.toarray() if sp.issparse(array) else array[:], dtype=np.float64)
        require_finite(np.where(np.isnan(values), 0, values), name)
        self._keep(name, values, self._costs.for_each(np.arange(self._costs.count)), None)
        self.how = f"in the order of {self._costs.name}"

    def add_table(self, pieces: Pieces) -> bool:
        """Add a table's rows. Returns whether the values are written as durations, which are read as minutes."""
        costs, grid = self._costs, _grid(pieces.first, self._costs)
        if pieces.more and (len(grid.body) < _LEAST_ROWS or not _has_costs_across(grid, costs)):
            grid = _grid(pieces.whole(), costs)
        body, count, timed = grid.body, len(grid.value_columns), not self._sampling.speeds
        durations = timed and bool(is_duration(body.rows(slice(_LEAST_ROWS)).block(grid.value_columns)).any())
        if _has_costs_down(grid, costs):
            self._add_transposed(grid)
            return durations
        ids = set(costs.ids or ())
        labelled_down = set(grid.row_labels or ()) >= ids > set()
        if len(body) == costs.count != count and ids.isdisjoint(body.header) and (labelled_down or not body.header):
            raise InputError(
                f"{body.name} has {counted(count, 'column')} of numbers and {counted(len(body), 'row')}, but {costs}; "
                f"transpose it, so that a row is an observation and a column is one {costs.noun}"
            )
        if (key := tuple(grid.column_labels or ()) or count) not in self._orders:  # so that many files warn once
            self._orders[key] = order_of(grid.column_labels, count, costs, body.name, "column", partial=True)
        used, places = _in_use(self._orders[key][0])
        named = columns.assign(body, {"time": ()}, self._hints.columns)
        when = [*named.values()] or telling_columns(body, sorted(grid.label_columns))
        labels = [*when, *(column for column in grid.label_columns if column not in when)]
        taken = [*labels, *grid.value_columns[used].tolist()]
        first = (body, labels, grid.value_columns[used])
        later = ((piece, range(len(labels)), np.arange(len(labels), len(taken))) for piece in pieces.rest(body, taken))
        for piece, label_columns, value_columns in chain([first], later):
            for column in label_columns:
                refuse_summaries(piece, column, piece.column(column))
            values = numbers(piece, value_columns, gaps=True, durations=timed)
            times = time_labels(piece, label_columns[: len(when)]) if when else None
            self._keep(body.name, values, places, times, " ".join(map(body.title, when)))

        self.how = self._orders[key][1] + (f"; time = {' and '.join(map(body.title, when))}" if when else "")
        self.how += grid.ignoring(labels[len(when) :]) + "; durations in minutes" * durations
        if body.header and not any(map(str.isalpha, "".join(body.header))):
            self.how += "; the first row is the header"
        return durations

    def blocks(self, screen: Screen) -> Iterator[Block]:
        """Yield the rows that are needed, and free their memory on the way. The calendar must be settled."""
        while self._parts:
            part, instants = self._parts.pop(0), None
            values, labels = part.values, Screen.labels_of(part.places, part.values.shape[1])
            if part.moments is not None:
                instants, needed = self._calendar.instants(part.moments)
                values, instants = (values, instants) if needed.all() else (values[needed], instants[needed])
            for rows in spans(len(values), _CELLS_AT_ONCE // len(labels) + 1):
                cleaned = screen.clean(values[rows].ravel(), np.tile(labels, rows.stop - rows.start))
                values[rows] = cleaned.reshape(-1, len(labels))
            costs = np.flatnonzero(part.places >= 0)
            yield Block(instants, np.take(values, part.places[costs], axis=1), costs)

    def _add_transposed(self, grid: Grid) -> None:
        """Read a table that has a row for each cost, named by its id or its two nodes."""
        body, labels = grid.body, grid.row_labels or []
        distinct = len(set(labels))
        if len(labels) >= 2 * distinct or (len(labels) > distinct and len(grid.label_columns) > grid.naming):
            raise InputError(
                f"{body.name} seems to have a row for each reading, but its columns {listed(body.header, 12)} are not "
                "known; name them with --columns time=NAME,arc=NAME,value=NAME"
            )
        for title in grid.column_labels or ():
            if re.match(SUMMARY, title) or any(
                columns.plain_name(title) in names[0] for names in columns.ARCS.values()
            ):
                raise InputError(f"{body.name}: the column {quoted(title)} is no observation; delete it")
        places, how = order_of(labels, len(body), self._costs, body.name, "row", partial=True)
        used, places = _in_use(places)
        values = numbers(body.rows(used), grid.value_columns, gaps=True, durations=not self._sampling.speeds).T
        self._keep(body.name, values, places, pl.Series(grid.column_labels) if grid.column_labels else None)
        self.how = f"a column each, {how}"

    def _keep(self, name: str, values: Matrix, places: Indices, times: pl.Series | None, titles: str = "") -> None:
        if times is not None:
            moments, needed = self._calendar.read(times, titles)
            self._parts.append(_Rows(values if needed.all() else values[needed], places, moments[needed]))
        elif asked := self._sampling.options_needing_stamps(self._hints):
            raise InputError(f"{name} has no dates or times, which {asked} cannot do without")
        else:
            self._parts.append(_Rows(values, places, None))


def _grid(table: Table, costs: Costs) -> Grid:
    """Tell the labels from the values. If the values are durations such as 0:04:30, they count as numbers here."""
    last = table.rows(slice(-3, None)).block(range(table.width))
    if not (durations := is_duration(last).sum()) or durations <= is_number(last).sum():
        return Grid.of(table, costs)
    grid = Grid.of(replace(table, cells=table.cells.set(pl.Series(is_duration(table.cells)), "0.5")), costs)
    return replace(grid, body=replace(grid.body, cells=table.cells))


def _has_costs_across(grid: Grid, costs: Costs) -> bool:
    """Whether the header alone shows that the columns are the costs. The table can then be read in pieces."""
    labels = grid.column_labels or []
    return not _has_costs_down(grid, costs) and (
        names_a_cost(labels, costs) if costs.ids else len(labels) == costs.count
    )


def _has_costs_down(grid: Grid, costs: Costs) -> bool:
    """Whether the rows, and not the columns, are labelled with the costs."""
    row_labels, ids = set(grid.row_labels or ()), set(costs.ids or ())
    mostly_ids = 2 * len(row_labels & ids) > len(row_labels) and not all(map(str.isdecimal, row_labels))
    by_id = (row_labels >= ids > set() or mostly_ids) and not counts_up(grid.row_labels or [])
    return (by_id and ids.isdisjoint(grid.body.header)) or grid.naming == 2


def _in_use(places: Indices) -> tuple[Indices, Indices]:
    """The labels that name a cost, and each cost's place among those."""
    used = np.unique(places[places >= 0])
    return used, np.where(places >= 0, np.searchsorted(used, places), -1)
