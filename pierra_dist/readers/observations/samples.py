"""Observed costs or speeds from any number of files, each of which is a wide table, a feed or an array."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.model.background import Observations
from pierra_dist.readers.observations.buckets import Buckets
from pierra_dist.readers.observations.calendar import Calendar
from pierra_dist.readers.observations.feeds import find_feed
from pierra_dist.readers.observations.sampling import Block, Sampling, Screen, averages
from pierra_dist.readers.observations.sources import FileNames, files_of, names_of
from pierra_dist.readers.observations.wide import WideTables
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.array_files import Shape, read_array
from pierra_dist.readers.tables.cost_labels import Costs
from pierra_dist.readers.tables.files import Hints, opened
from pierra_dist.readers.tables.pieces import Pieces
from pierra_dist.readers.tables.quantities import SPEED, TIME
from pierra_dist.support.arrays import Matrix
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted

log = Notes(__name__)

_DURATIONS = "durations in minutes"


def read_samples(given: FileNames, costs: Costs, hints: Hints, sampling: Sampling | None = None) -> Observations:
    """Read all the files that `given` stands for as one set of observations. Speeds are turned into minutes."""
    sampling, files = sampling or Sampling(), files_of(given, costs.name)
    name, costs = title_of(given), replace(costs, may_lack=costs.may_lack or len(files) > 1)
    calendar, screen, unit = Calendar(name, sampling, hints), Screen(sampling, costs), _Unit(sampling, hints)
    with ExitStack() as stack:
        wide, long = WideTables(costs, hints, sampling, calendar), Buckets(stack, name, costs, sampling, calendar)
        for file in files:
            _read_file(file, costs, hints, sampling, wide, long, unit)
        if calendar.rows_read:
            calendar.settle()
        blocks = [*wide.blocks(screen), *long.blocks(screen)]
    screen.warn(name)
    join = _joined if len(files) > 1 and calendar.dated else _stacked
    instants, values = join(blocks, costs.size)
    how = " / ".join(filter(None, (wide.how, long.how)))
    if wide.how and instants is not None:
        if calendar.dated:
            instants, values = _without_repeats(name, instants, values)
        if sampling.bins is not None and sampling.bins.width:
            instants, rows = np.unique(sampling.bins.of(instants), return_inverse=True)
            values, how = averages(rows, values, len(instants)), f"{how}; averages in {sampling.bins}"
    if sampling.speeds and costs.metres is not None:
        values *= costs.metres / SPEED.sizes[unit.name or ""]
        how += f"; speeds in {unit.name}, so the costs are minutes"

    observed = _sorted_out(name, instants, values, calendar, sampling, costs)
    count = counted(len(observed.values), "observation") + (" in the window" if sampling.window else "")
    source = name if files == names_of(given) else f"{name} ({counted(len(files), 'file')})"
    log.info("%s: %s of %s, %s", source, count, counted(costs.count, costs.noun), how)
    origin = {"files": files, "speed_unit": unit.name if sampling.speeds else None}
    return replace(observed, unit="min" if sampling.speeds else unit.name, origin=origin)


def title_of(given: FileNames) -> str:
    """What messages call these files."""
    first, *others = names_of(given) or [""]
    return f"{first} and {others[0] if len(others) == 1 else counted(len(others), 'other file')}" if others else first


class _Unit:
    """The one unit that all the files' values have, as the user or the files state it."""

    def __init__(self, sampling: Sampling, hints: Hints) -> None:
        self._speeds, self._usual = sampling.speeds, sampling.usual_unit
        self._stated = hints.speed_unit if sampling.speeds else sampling.time_unit
        self._told: tuple[str, str] | None = None

    @property
    def name(self) -> str | None:
        return self._told[0] if self._told else self._stated or self._usual

    def note(self, file: str, title: str) -> None:
        """Take note of the title of a file's values."""
        quantity = SPEED if self._speeds else TIME
        if self._speeds or self._stated:  # this raises if a speed has no unit, or the title contradicts the user
            quantity.size(self._stated, title, file, self.name)
        if unit := quantity.unit_in(title):
            if self._told and self._told[0] != unit:
                raise InputError(f"{file} is in {unit}, but {self._told[1]} is in {self._told[0]}; convert one of them")
            self._told = unit, file


def _read_file(
    name: str, costs: Costs, hints: Hints, sampling: Sampling, wide: WideTables, long: Buckets, unit: _Unit
) -> None:
    def require_shape(shape: Shape) -> None:
        if len(shape) != 2 or shape[1] != costs.count:
            raise InputError(f"{name} has the shape {shape}, but {costs}; it needs a column for each")

    if (array := read_array(name, require_shape, copies=6, keep_sparse=False)) is not None:
        unit.note(name, "")
        wide.add_array(array, name)
        return
    with opened(name, hints) as file:
        pieces = Pieces(file)
        feed = find_feed(pieces.first, costs, hints, sampling.speeds)
        if feed is None and pieces.more and pieces.first.width <= 3:  # without a header, only repeats show a feed
            feed = find_feed(pieces.whole(), costs, hints, sampling.speeds)
        if feed is not None:
            unit.note(file.name, _DURATIONS if feed.has_durations else feed.value_title)
            long.add(feed, pieces)
            return
        unit.note(file.name, "")
        if not wide.how:
            columns.warn_of_unused(hints.columns, ("arc", "value"), f"{file.name} has no row for each reading")
        if wide.add_table(pieces):
            unit.note(file.name, _DURATIONS)


def _stacked(blocks: list[Block], width: int) -> tuple[Matrix | None, Matrix]:
    """Put the blocks one below another, and return their instants, if all have some, and values. Empties the list."""
    times = [block.instants for block in blocks if block.instants is not None]
    instants = np.concatenate(times) if len(times) == len(blocks) else None
    if len(blocks) == 1 and len(blocks[0].costs) == width:
        return instants, blocks.pop().values
    values = np.full((end := sum(len(block.values) for block in blocks), width), np.nan)
    while blocks:
        block = blocks.pop()
        values[end - len(block.values) : end, block.costs] = block.values
        end -= len(block.values)
    return instants, values


def _joined(blocks: list[Block], width: int) -> tuple[Matrix | None, Matrix]:
    """Merge the rows that share an instant, unless their values conflict. Each file may thus hold some of the arcs."""
    timed = [(block.instants, block.values, block.costs) for block in blocks if block.instants is not None]
    if len(timed) < len(blocks):
        return _stacked(blocks, width)
    times = np.unique(np.concatenate([instants for instants, _, _ in timed]))
    joined, apart = np.full((len(times), width), np.nan), []
    for instants, values, costs in timed:
        rows = np.searchsorted(times, instants)
        earlier = joined[np.ix_(rows, costs)]
        fits = pl.Series(instants).is_first_distinct().to_numpy() & ~(abs(earlier - values) > 0).any(axis=1)
        joined[np.ix_(rows[fits], costs)] = np.fmax(earlier, values)[fits]
        apart += [] if fits.all() else [Block(instants[~fits], values[~fits], costs)]
    return _stacked([Block(times, joined, np.arange(width)), *apart], width)


def _without_repeats(name: str, instants: Matrix, values: Matrix) -> tuple[Matrix, Matrix]:
    """Drop the rows that repeat an earlier one exactly, with its date, as overlapping exports give."""
    repeated, seen = np.zeros(len(values), dtype=bool), set()
    for row in pl.Series(instants).is_duplicated().arg_true():
        repeated[row] = (key := (instants[row], values[row].tobytes())) in seen
        seen.add(key)
    if not repeated.any():
        return instants, values
    log.info("%s: %s repeated exactly, and counted once", name, counted(repeated.sum(), "row"))
    return instants[~repeated], values[~repeated]


def _sorted_out(
    name: str, instants: Matrix | None, values: Matrix, calendar: Calendar, sampling: Sampling, costs: Costs
) -> Observations:
    """Drop the rows without any value, and set aside those that lie in the nights around the window's days."""
    stamps = None if instants is None else calendar.stamps(instants)
    blank, inside, nights = np.isnan(values).all(axis=1), np.ones(len(values), dtype=bool), None
    if instants is not None and stamps is not None and calendar.keeps_nights:
        inside = sampling.window.holds_day(calendar.local(instants))
        if (outside := ~inside & ~blank).any():
            nights = Observations(values[outside], stamps[outside])
    if not (kept := inside & ~blank).any():
        cause = (
            f"within {sampling.window}{calendar.span}" if sampling.window else f"for any {costs.noun} of {costs.name}"
        )
        raise InputError(f"{name} has no value {cause}")
    if (blank := blank & inside).any():
        log.warning("%s: %s with no value at all left out.", name, counted(blank.sum(), "observation"))
    if not kept.all():
        values, stamps = values[kept], None if stamps is None else stamps[kept]
    return Observations(values, stamps, timezone=calendar.timezone, nights=nights)
