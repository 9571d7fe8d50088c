"""Observed costs: wide, with a column for each cost, or long, with a row for each value."""

import logging
import re
from functools import reduce

import numpy as np
import polars as pl
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.model.arrays import Indices, Matrix, require_finite
from pierra_dist.phrases import counted, listed, quoted
from pierra_dist.readers import columns
from pierra_dist.readers.arrays import read_array
from pierra_dist.readers.costs import Costs, match_labels
from pierra_dist.readers.files import FileName, Hints, require_cells
from pierra_dist.readers.formats import read_table
from pierra_dist.readers.matrices import WHEN, Grid, counts_up, order_of
from pierra_dist.readers.numbers import numbers
from pierra_dist.readers.table import Table

log = logging.getLogger(__name__)

_LONG: columns.Vocabulary = {
    "arc": (columns.ARC_ID[0] - {"id"} | {"variable"}, {"id"}),
    "value": ({"value"}, columns.COST - {"time"}, {"time"}),
}
_LONG_BY_ENDS: columns.Vocabulary = {"tail": columns.TAIL[:1], "head": columns.HEAD[:1], "value": _LONG["value"]}
_SUMMARY = r"(?i)^(grand |sub)?(totals?|sum|mean|average|avg|median|min|max|std|stdev|sd|variance|count)\b"


def read_samples(name: FileName, costs: Costs, hints: Hints) -> Matrix:
    """A row for each observation and a column for each cost, with NaN where a value is missing."""
    if (array := read_array(name)) is not None:
        if len(array.shape) != 2 or array.shape[1] != costs.count:
            raise InputError(f"{name} has the shape {array.shape}, but {costs}; it needs a column for each")
        samples = np.array(array.toarray() if sp.issparse(array) else array[:], dtype=np.float64)
        require_finite(np.where(np.isnan(samples), 0, samples), str(name))
        how = f"in the order of {costs.name}"
    else:
        table = read_table(name, hints)
        samples, how = _long(table, costs, hints) or _wide(table, costs)
    if (blank := np.isnan(samples).all(axis=1)).any():
        log.warning("%s: %s with no value at all left out.", name, counted(blank.sum(), "observation"))
        samples = samples[~blank]
    log.info("%s: %s of %s, %s", name, counted(len(samples), "observation"), counted(costs.count, costs.noun), how)
    if not costs.signed and (negative := samples < 0).any():
        cost = np.argwhere(negative)[0][1]
        log.warning(
            "%s: %s below 0, first for the %s. If such a value stands for a missing one, empty its cell.",
            *(name, counted(negative.sum(), "value"), costs.label(cost)),
        )
    return samples


def _wide(table: Table, costs: Costs) -> tuple[Matrix, str]:
    grid = Grid.of(table, costs)
    body, count = grid.body, len(grid.value_columns)
    by_id = costs.ids is not None and set(grid.row_labels or ()) >= set(costs.ids)
    ids_down = by_id and not counts_up(grid.row_labels or []) and set(body.header).isdisjoint(costs.ids or ())
    if ids_down or grid.naming == 2:
        return _transposed(grid, costs)
    if len(body) == costs.count != count and (by_id or not body.header):
        raise InputError(
            f"{table.name} has {counted(count, 'column')} of numbers and {counted(len(body), 'row')}, but {costs}; "
            f"transpose it, so that a row is an observation and a column is one {costs.noun}"
        )
    places, how = order_of(grid.column_labels, count, costs, table.name, "column")
    for column in grid.label_columns:
        _refuse_summaries(body, column)
    how += grid.ignoring(grid.label_columns)
    if body.header and not any(map(str.isalpha, "".join(body.header))):
        how += "; the first row is the header"
    return numbers(body, grid.value_columns[places], gaps=True), how


def _transposed(grid: Grid, costs: Costs) -> tuple[Matrix, str]:
    """A row for each cost, named by its id or its two nodes."""
    for title in grid.column_labels or ():
        if re.match(_SUMMARY, title) or any(columns.plain_name(title) in names[0] for names in columns.ARCS.values()):
            raise InputError(f"{grid.body.name}: the column {quoted(title)} is no observation; delete it")
    rows, how = order_of(grid.row_labels, len(grid.body), costs, grid.body.name, "row")
    return numbers(grid.body.rows(rows), grid.value_columns, gaps=True).T, f"a column each, {how}"


def _long(table: Table, costs: Costs, hints: Hints) -> tuple[Matrix, str] | None:
    given = {role: name for role, name in hints.columns.items() if role in ("time", "arc", "value")}
    for vocabulary in (_LONG, _LONG_BY_ENDS):
        if (header := columns.find_header(table, vocabulary, list(vocabulary), given)) is not None:
            break
    else:
        vocabulary, table = _LONG, columns.without_title(table)
        repeating = table.width == 3 and costs.count > 3 and costs.count <= table.column(1).n_unique() < len(table) - 1
        if not (repeating or all(given.get(role, "").isdecimal() for role in _LONG)):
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
    if "value" not in hints.columns and "speed" in body.title(roles["value"]).lower():
        raise InputError(f"{table.name}: {body.title(roles['value'])} holds speeds; convert them to travel times")
    for column in when:
        _refuse_summaries(body, column)

    times = _joined([body.label_column(column, "time") for column in when], "\n")
    naming = {"arc": costs.noun} if "arc" in roles else {"tail": "tail", "head": "head"}
    labels = _joined([body.label_column(roles[role], what) for role, what in naming.items()], "→")
    (moments, row), (names, place) = _codes(times), _codes(labels)
    if match_labels(names, costs, table.name, "row") is None:
        raise InputError(f"{table.name}: {listed(names, 3)} are not ids in {costs.name}; give both files the same ids")
    order, how = order_of(names, len(names), costs, table.name, "label")
    require_cells(len(moments) * len(names), table.name)
    for repeat in (~pl.Series(row * len(names) + place).is_first_distinct()).arg_true()[:1]:
        moment = quoted(moments[row[repeat]].replace("\n", " "))
        raise body.error(repeat, None, f"{quoted(labels[repeat])} has a second value at {moment}; keep one")
    samples = np.full((len(moments), len(names)), np.nan)
    samples[row, place] = numbers(body, [roles["value"]], gaps=True)[:, 0]
    taken = [f"time = {' and '.join(map(body.title, when))}", *(f"{r} = {body.title(c)}" for r, c in roles.items())]
    return samples[:, order], f"{how}; {', '.join(taken)}"


def _settle_time(body: Table, roles: dict[str, int]) -> dict[str, int]:
    """A column called 'time' is the travel time if it comes last, and the moment if it leads the arc and one more."""
    if roles["value"] == body.width - 1:
        return roles
    if roles["value"] == 0 and len(roles) + 1 == body.width and body.width - 1 not in roles.values():
        return roles | {"time": 0, "value": body.width - 1}
    raise InputError(
        f"{body.name}: {body.title(roles['value'])} may be the travel time or the time of day; "
        "name the column of the costs with --columns value=NAME"
    )


def _time_columns(body: Table, taken: set[int]) -> list[int]:
    """Every column that tells when, such as a date and an hour; or the only one that is left."""
    others = [column for column in range(len(body.header)) if column not in taken]
    named = [column for column in others if columns.plain_name(body.header[column]) in WHEN]
    if not named and len(others) != 1:
        raise InputError(
            f"{body.name}: no column is known to tell which values were observed together "
            f"(its columns are {listed(body.header, 12)}); name one with --columns time=NAME"
        )
    return named or others


def _joined(parts: list[pl.Series], joiner: str) -> pl.Series:
    return reduce(lambda left, right: left + joiner + right, parts)


def _codes(labels: pl.Series) -> tuple[list[str], Indices]:
    """The distinct labels as they first appear, and each label's place among them."""
    distinct = labels.unique(maintain_order=True)
    return distinct.to_list(), labels.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.intp)


def _refuse_summaries(body: Table, column: int) -> None:
    cells = body.column(column)
    for row in cells.str.contains(_SUMMARY).arg_true()[:1]:
        raise body.error(row, column, f"{quoted(cells[row])} is a summary, not an observation; delete the row")
