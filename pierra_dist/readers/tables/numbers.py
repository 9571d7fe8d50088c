"""Cells as numbers, with a decimal point or a decimal comma, and never with a guess between the two."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from pierra_dist.readers.tables.table import Table
from pierra_dist.support.arrays import LARGEST, Indices, Mask, Matrix
from pierra_dist.support.phrases import quoted

MISSING = ["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", ".", "?"]

_SIGN, _POWER, _SPACERS = "^[+-]?", "([eE][+-]?[0-9]+)?$", " '’\u00a0\u202f\u2009"
_DURATIONS = (
    r"^(?:([0-9]+) days?,? )?([0-9]+):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]+)?)$",
    r"^P(?:([0-9]+)D)?T(?:([0-9]+)H)?(?:([0-9]+)M)?(?:([0-9]+(?:[.,][0-9]+)?)S)?$",  # ISO 8601
)
_MARKS = {"point": (".", ","), "comma": (",", ".")}


def is_missing(cells: pl.Series) -> Mask:
    return np.asarray(cells.str.to_lowercase().is_in(MISSING).to_numpy())


def is_number(cells: pl.Series) -> Mask:
    """Which cells are numbers under either decimal mark."""
    cells = _plain_signs(cells)
    return np.asarray((cells.str.contains(_number(".", ",")) | cells.str.contains(_number(",", "."))).to_numpy())


def is_duration(cells: pl.Series) -> Mask:
    return np.asarray((cells.str.contains("|".join(_DURATIONS)) & (cells != "PT")).to_numpy())


def is_text(cells: pl.Series) -> Mask:
    return ~(is_number(cells) | is_missing(cells))


def numbers(
    table: Table, columns: Sequence[int] | Indices, *, gaps: bool = False, signed: bool = True, durations: bool = False
) -> Matrix:
    """Some columns as a matrix of finite numbers.

    With `gaps`, a missing value is NaN; otherwise it is an error. With `durations`, all the cells may be written like
    0:04:30, and are then minutes.
    """
    cells = table.block(columns)
    parsed = cells.cast(pl.Float64, strict=False)
    unparsed = cells.filter(parsed.is_null() & (cells != ""))
    if durations and is_duration(unparsed).any():
        parsed = _minutes(table, columns, cells)
    elif len(unparsed) or table.decimal in ("comma", "either"):
        parsed = _parse_marked(table, columns, _plain_signs(cells))
    values = parsed.to_numpy(writable=True)

    odd = np.flatnonzero(~(np.abs(values) <= LARGEST))
    missing = is_missing(cells.gather(odd))
    for place in (odd[~missing] if gaps else odd)[:1]:
        cell = cells[int(place)]
        if not cell:
            cause = "the cell is empty; fill in a number"
        elif durations and re.fullmatch("[0-9]+:[0-5][0-9]", cell):
            cause = f"{quoted(cell)} may be hours and minutes, or minutes and seconds; write all three, as in 0:04:30"
        elif np.isnan(values[place]):
            cause = f"{quoted(cell)} is not a number; write a plain one such as 12.5, without a unit"
        else:
            cause = f"{quoted(cell)} is not a finite number within ±{LARGEST:g}; correct it, or delete the row"
        raise _error(table, columns, place, cause)
    for place in () if signed else np.flatnonzero(values < 0)[:1]:
        raise _error(table, columns, place, f"{cells[int(place)]} is negative, but must be at least 0")
    return values.reshape(len(table), len(columns))


def _minutes(table: Table, columns: Sequence[int] | Indices, cells: pl.Series) -> pl.Series:
    timed, zero = is_duration(cells), (cells == "0").to_numpy()
    for place in np.flatnonzero(is_number(cells) & ~zero)[:1]:
        cause = f"{quoted(cells[int(place)])} has no unit, unlike the duration {quoted(cells[int(timed.argmax())])}"
        raise _error(table, columns, place, f"{cause}; write all the times in one way")
    seconds = np.zeros(len(cells))
    for pattern in _DURATIONS:
        parts = cells.str.replace(r",([0-9])", ".${1}").str.extract_groups(pattern).struct.unnest()
        seconds += parts.cast(pl.Float64).fill_null(0).to_numpy() @ [86_400, 3600, 60, 1]
    return pl.Series(np.where(timed | zero, seconds / 60, np.nan))


def _parse_marked(table: Table, columns: Sequence[int] | Indices, cells: pl.Series) -> pl.Series:
    mark, grouping = _MARKS[_decimal_mark(table, columns, cells)]
    plain = cells.str.replace_all(f"[{grouping}{_SPACERS}]", "").str.replace(mark, ".", literal=True)
    valid = cells.str.contains(_number(mark, grouping))
    # What is no number under this mark stays unparsed, except infinity, which has its own message.
    valid |= cells.str.contains(r"(?i)^[+-]?inf(inity)?$")
    return plain.cast(pl.Float64, strict=False).set(~valid, None)


def _decimal_mark(table: Table, columns: Sequence[int] | Indices, cells: pl.Series) -> str:
    """Choose 'point' or 'comma'. Cells that show their mark overrule --decimal, which applies to all files at once."""
    if table.decimal in (None, "point") and not cells.str.contains(",", literal=True).any():
        return "point"
    by_point, by_comma = (cells.str.contains(_number(*marks)) for marks in _MARKS.values())
    points, commas = (by_point & ~by_comma).arg_true(), (by_comma & ~by_point).arg_true()
    if len(points) and len(commas):
        rare, usual = (points, commas) if len(points) < len(commas) else (commas, points)
        cause = f"{quoted(cells[rare[0]])} and {quoted(cells[usual[0]])} have different decimal marks; use only one"
        raise _error(table, columns, rare[0], cause)
    shown = "comma" if len(commas) else "point" if len(points) else None
    if table.decimal in _MARKS and shown in (None, table.decimal):
        return table.decimal
    if shown is None and table.decimal == "either" and cells.filter(by_comma).str.contains(",", literal=True).all():
        return "comma"  # which is why the file has semicolons
    # 1,234 is a decimal if other cells have a decimal comma. It is 1234 only if some cell has both marks.
    doubtful = "[.,]" if shown is None else f"[{_MARKS[shown][1]}]"
    if not cells.gather(commas if len(commas) else points).str.contains("[.,].*[.,]").any():
        for place in (by_point & by_comma & cells.str.contains(doubtful)).arg_true()[:1]:
            cell = cells[place]
            readings = f"{cell.replace(',', '.')} or {cell.replace(',', '').replace('.', '')}"
            advice = "say which mark is the decimal one with --decimal point or --decimal comma"
            raise _error(table, columns, place, f"{quoted(cell)} can mean {readings}; {advice}")
    return shown or "point"


def _number(mark: str, grouping: str) -> str:
    whole = f"([0-9]+|[1-9][0-9]{{0,2}}([{grouping}{_SPACERS}][0-9]{{3}})+)"
    return f"{_SIGN}({whole}([{mark}][0-9]*)?|[{mark}][0-9]+){_POWER}"


def _plain_signs(cells: pl.Series) -> pl.Series:
    return cells.str.replace("−", "-", literal=True)


def _error(table: Table, columns: Sequence[int] | Indices, place: int | np.integer, cause: str) -> Exception:
    row, column = divmod(int(place), len(columns))
    return table.error(row, int(columns[column]), cause)
