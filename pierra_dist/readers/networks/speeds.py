"""Speeds as people and OpenStreetMap write them: '30 mph', '50;70', ['30', '50'], or nothing at all."""

import math
import re
from statistics import fmean

import numpy as np
import polars as pl

from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.numbers import is_text, numbers
from pierra_dist.readers.tables.quantities import SPEED
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.arrays import Vector
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted

log = Notes(__name__)

_KNOT = 1852 / 60
_SPEED = re.compile(r"(?:[a-z]{2}:zone:?)?([0-9]+(?:[.,][0-9]+)?)\s*([a-z/]*)")
_CLASSES: columns.Vocabulary = {"class": ({"highway"}, {"fclass"})}


def is_speed_limit(title: str) -> bool:
    """Whether this is OpenStreetMap's tag, which counts km/h unless a value says otherwise, and has many gaps."""
    return title.casefold().strip("_ ") == "maxspeed"


def read_speeds(table: Table, column: int, title: str, stated: str | None) -> Vector:
    """Each row's speed in metres a minute, with NaN for a gap. A cell's own unit outranks the column's."""
    cells, limits = table.column(column), is_speed_limit(title)
    written = is_text(cells)
    speeds, plain = np.full(len(table), np.nan), np.flatnonzero(~written)
    speeds[plain] = numbers(table.rows(plain), [column], gaps=True, signed=False)[:, 0] if len(plain) else ()
    parts = {cell: _parts(cell) for cell in cells.filter(written).unique()}
    bare = not np.isnan(speeds).all() or any(size is None for found in parts.values() for _, size in found)
    usual = SPEED.size(stated, title, table.name, "km/h" if limits else None) if bare else 1
    speeds *= usual
    averages = {
        cell: fmean(speed * (size or usual) for speed, size in found) if found else math.nan
        for cell, found in parts.items()
    }
    speeds[written] = [averages[cell] for cell in cells.filter(written)]
    if limits:
        return _with_gaps_filled(table, column, np.where(speeds > 0, speeds, np.nan))
    if (unreadable := np.flatnonzero(written & np.isnan(speeds))).size:
        numbers(table.rows(unreadable), [column])  # raises, and names the cell
    return speeds


def _parts(cell: str) -> list[tuple[float, float | None]]:
    """The speeds that a cell lists, each with the size of its unit if it has one. Words such as 'signals' give none."""
    text = cell.casefold()
    listed = re.fullmatch(r"c?[(\[{](.*)[)\]}]", text)
    parts = []
    for part in re.split("[,;|]", listed[1]) if listed else re.split("[;|]|, ", text):
        if found := _SPEED.fullmatch(part.strip("'\" ")):
            size = _KNOT if found[2] == "knots" else SPEED.sizes.get(SPEED.unit_in(found[2]) or "")
            if size or not found[2]:
                parts.append((float(found[1].replace(",", ".")), size))
    return parts


def _with_gaps_filled(table: Table, column: int, speeds: Vector) -> Vector:
    """Fill each missing speed limit with the median of its road class, or else with that of the slowest class."""
    gaps = np.isnan(speeds)
    if gaps.all() or not gaps.any():
        return speeds
    kind = columns.assign(table, _CLASSES, {}).get("class")
    frame = pl.DataFrame({"speed": pl.Series(speeds, nan_to_null=True)})
    frame = frame.with_columns(kind=pl.lit("") if kind is None else table.column(kind))
    medians = frame.select(pl.col("speed").median().over("kind")).to_series()
    log.warning(
        "%s: %s gives no speed for %s, first at %s %d. They take the median of %s, so their times are guesses.",
        *(table.name, table.title(column), counted(gaps.sum(), "row"), table.line_noun, table.lines[gaps.argmax()]),
        "the other rows" if kind is None else f"the rows with the same {table.title(kind)}",
    )
    return np.where(gaps, medians.fill_null(strategy="min").to_numpy(), speeds)
