"""Observed costs or speeds. A wide table has a column for each cost and is read here; a long one is a feed."""

import logging
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.model.background import Observations
from pierra_dist.readers.observations.feeds import find_feed, read_feed
from pierra_dist.readers.observations.sampling import Sampling, Screen, averages, spread
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.arrays import Shape, read_array
from pierra_dist.readers.tables.costs import Costs
from pierra_dist.readers.tables.files import FileName, Hints, opened
from pierra_dist.readers.tables.matrices import SUMMARY, Grid, counts_up, order_of, refuse_summaries
from pierra_dist.readers.tables.numbers import is_duration, is_number, numbers
from pierra_dist.readers.tables.pieces import Pieces
from pierra_dist.readers.tables.table import Table
from pierra_dist.readers.tables.times import Calendar, telling_columns, time_labels
from pierra_dist.readers.tables.units import SPEED
from pierra_dist.support.arrays import Indices, Matrix, require_finite, spans
from pierra_dist.support.phrases import counted, listed, quoted

log = logging.getLogger(__name__)

_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class _Wide:
    values: Matrix
    """A column for each label that names a cost."""
    places: Indices
    """For each cost its column, or -1."""
    times: pl.Series | None
    how: str


def read_samples(name: FileName, costs: Costs, hints: Hints, sampling: Sampling | None = None) -> Observations:
    """Read a wide or a long file of observations. Speeds are turned into minutes."""
    sampling, title = sampling or Sampling(), ""
    array = read_array(name, lambda shape: _require_columns(shape, name, costs), copies=6, keep_sparse=False)
    if array is not None:
        observed, how = _from_wide(_array(array, name, costs), str(name), costs, hints, sampling)
    else:
        with opened(name, hints) as file:
            pieces = Pieces(file)
            feed = find_feed(pieces.first, costs, hints, sampling.speeds)
            if feed is None and pieces.more:
                feed = find_feed(pieces.whole(), costs, hints, sampling.speeds)
            if feed is not None and feed.body.header:
                title = feed.body.header[feed.value]
            if sampling.speeds:
                SPEED.size(hints.speed_unit, title, file.name)  # ask for the unit before a long wait
            if feed is None:
                columns.warn_of_unused(hints.columns, ("arc", "value"), f"{file.name} has no row for each reading")
                wide = _wide(pieces.first, costs, hints, durations=not sampling.speeds)
                observed, how = _from_wide(wide, file.name, costs, hints, sampling)
            else:
                observed, how = read_feed(feed, pieces, costs, hints, sampling)
    values, stamps = observed.values, observed.stamps
    if sampling.speeds and costs.metres is not None:
        values *= costs.metres / SPEED.size(hints.speed_unit, title, str(name))
        how += f"; speeds in {hints.speed_unit or SPEED.unit_in(title)}, so the costs are minutes"
    if (blank := np.isnan(values).all(axis=1)).all():
        cause = "within --days and --hours" if sampling.window else f"for any {costs.noun} of {costs.name}"
        raise InputError(f"{name} has no value {cause}")
    if blank.any():
        log.warning("%s: %s with no value at all left out.", name, counted(blank.sum(), "observation"))
        values, stamps = values[~blank], None if stamps is None else stamps[~blank]
    count = counted(len(values), "observation") + (" in the window" if sampling.window else "")
    log.info("%s: %s of %s, %s", name, count, counted(costs.count, costs.noun), how)
    return Observations(values, stamps)


def _require_columns(shape: Shape, name: FileName, costs: Costs) -> None:
    if len(shape) != 2 or shape[1] != costs.count:
        raise InputError(f"{name} has the shape {shape}, but {costs}; it needs a column for each")


def _array(array: Any, name: FileName, costs: Costs) -> _Wide:
    values = np.array(array.toarray() if sp.issparse(array) else array[:], dtype=np.float64)
    require_finite(np.where(np.isnan(values), 0, values), str(name))
    return _Wide(values, costs.for_each(np.arange(costs.count)), None, f"in the order of {costs.name}")


def _wide(table: Table, costs: Costs, hints: Hints, durations: bool) -> _Wide:
    grid = _grid(table, costs)
    body, count = grid.body, len(grid.value_columns)
    row_labels, ids = set(grid.row_labels or ()), set(costs.ids or ())
    by_id = row_labels >= ids > set()
    some_ids = 2 * len(row_labels & ids) > len(row_labels) and not all(map(str.isdecimal, row_labels))
    ids_down = (by_id or some_ids) and not counts_up(grid.row_labels or []) and ids.isdisjoint(body.header)
    if ids_down or grid.naming == 2:
        return _transposed(grid, costs, durations)
    if len(body) == costs.count != count and ids.isdisjoint(body.header) and (by_id or not body.header):
        raise InputError(
            f"{table.name} has {counted(count, 'column')} of numbers and {counted(len(body), 'row')}, but {costs}; "
            f"transpose it, so that a row is an observation and a column is one {costs.noun}"
        )
    places, how = order_of(grid.column_labels, count, costs, table.name, "column", partial=True)
    for column in grid.label_columns:
        refuse_summaries(body, column, body.column(column))
    how += grid.ignoring(grid.label_columns)
    if body.header and not any(map(str.isalpha, "".join(body.header))):
        how += "; the first row is the header"
    used, places = _in_use(places)
    if is_duration(body.rows(slice(2)).block(grid.value_columns[used])).any():
        how += "; durations in minutes"
    when = [*columns.assign(body, {"time": ()}, hints.columns).values()] or telling_columns(
        body, sorted(grid.label_columns)
    )
    values = numbers(body, grid.value_columns[used], gaps=True, durations=durations)
    return _Wide(values, places, time_labels(body, when) if when else None, how)


def _grid(table: Table, costs: Costs) -> Grid:
    """Tell the labels from the values. In a table of durations, those count as numbers for that purpose."""
    last = table.rows(slice(-3, None)).block(range(table.width))
    if not (durations := is_duration(last).sum()) or durations <= is_number(last).sum():
        return Grid.of(table, costs)
    grid = Grid.of(replace(table, cells=table.cells.set(pl.Series(is_duration(table.cells)), "0.5")), costs)
    return replace(grid, body=replace(grid.body, cells=table.cells))


def _transposed(grid: Grid, costs: Costs, durations: bool) -> _Wide:
    """Read a table that has a row for each cost, named by its id or its two nodes."""
    body, labels = grid.body, grid.row_labels or []
    if len(labels) >= 2 * len(set(labels)) or (
        len(labels) > len(set(labels)) and len(grid.label_columns) > grid.naming
    ):
        raise InputError(
            f"{body.name} seems to have a row for each reading, but its columns {listed(body.header, 12)} are not "
            "known; name them with --columns time=NAME,arc=NAME,value=NAME"
        )
    for title in grid.column_labels or ():
        if re.match(SUMMARY, title) or any(columns.plain_name(title) in names[0] for names in columns.ARCS.values()):
            raise InputError(f"{body.name}: the column {quoted(title)} is no observation; delete it")
    places, how = order_of(labels, len(body), costs, body.name, "row", partial=True)
    used, places = _in_use(places)
    values = numbers(body.rows(used), grid.value_columns, gaps=True, durations=durations).T
    return _Wide(values, places, pl.Series(grid.column_labels) if grid.column_labels else None, f"a column each, {how}")


def _in_use(places: Indices) -> tuple[Indices, Indices]:
    """The labels that name a cost, and each cost's place among those."""
    used = np.unique(places[places >= 0])
    return used, np.where(places >= 0, np.searchsorted(used, places), -1)


def _from_wide(wide: _Wide, name: str, costs: Costs, hints: Hints, sampling: Sampling) -> tuple[Observations, str]:
    """Apply the window, the codes for missing values and the bins to a wide table."""
    values, how, binning = wide.values, wide.how, sampling.bins is not None and sampling.bins.width > 0
    calendar, instants = Calendar(name, sampling.window, sampling.bins, hints), None
    if wide.times is not None:
        moments, within_hours = calendar.read(wide.times)
        calendar.settle()
        instants, on_days = calendar.instants(moments)
        kept = within_hours & on_days & ~_repeated(name, values, instants, calendar)
        if not kept.all():
            values, instants = values[kept], instants[kept]
        if sampling.window or binning:
            how = re.sub("; column (.*?) ignored", r"; time = \1", how, count=1)
    elif sampling.window or binning or hints.date_order:
        raise InputError(f"{name} has no dates or times, which --days, --hours, --bin and --date-order need")
    screen, width = Screen(sampling, values.shape[1]), values.shape[1]
    for rows in spans(len(values), _CELLS_AT_ONCE // width + 1):
        labels = np.tile(np.arange(width), rows.stop - rows.start)
        values[rows] = screen.clean(values[rows].ravel(), labels).reshape(-1, width)
    screen.warn(name, costs, wide.places)
    if binning and sampling.bins is not None and instants is not None:
        instants, rows_of = np.unique(sampling.bins.of(instants), return_inverse=True)
        values, how = averages(rows_of, values, len(instants)), f"{how}; averages in {sampling.bins}"
    return Observations(spread(values, wide.places), None if instants is None else calendar.stamps(instants)), how


def _repeated(name: str, values: Matrix, instants: Matrix, calendar: Calendar) -> Matrix:
    """The rows that repeat an earlier one exactly, with its date, as overlapping exports give."""
    repeated, seen = np.zeros(len(values), dtype=bool), set()
    if calendar.stamps(instants) is not None:
        for row in pl.Series(instants).is_duplicated().arg_true():
            repeated[row] = (key := (instants[row], values[row].tobytes())) in seen
            seen.add(key)
    if repeated.any():
        log.info("%s: %s repeated exactly, and counted once", name, counted(repeated.sum(), "row"))
    return repeated
