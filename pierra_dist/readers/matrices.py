"""Matrices: arrays in their binary formats, and tables of numbers with optional labels along both sides."""

import logging
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.model.arrays import Indices
from pierra_dist.readers import columns
from pierra_dist.readers.costs import Costs, match_labels
from pierra_dist.readers.files import FileName, parsing, split_name
from pierra_dist.readers.numbers import is_missing, is_number, is_text
from pierra_dist.readers.table import Table, counted, listed

log = logging.getLogger(__name__)

WHEN = columns.names("date time datetime timestamp day hour period slot scenario observation obs sample run t", "id")
_LABEL_NAMES = WHEN | columns.ARC_ID[0] | columns.names("index unnamed0 week weekday month year name variable") | {""}


def read_array(name: FileName) -> Any:
    """A .npy, .npz, Matrix Market or Zarr array, or None for any other file. A dense one stays on disk if it can."""
    path, part = split_name(name)
    suffix = path.name.lower().removesuffix(".gz").rpartition(".")[2]
    if path.is_dir() or suffix == "zarr":
        import zarr

        with parsing(name, "a Zarr array (name one within a group as STORE#ARRAY)"):
            array: Any = zarr.open_array(path, path=part or "", mode="r")
    elif suffix == "npy":
        with parsing(name, "a NumPy array"):
            array = np.lib.format.open_memmap(path, mode="r")
    elif suffix == "npz":
        with parsing(name, "a NumPy archive"), np.lib.npyio.NpzFile(path) as archive:
            if {"format", "shape", "data"} <= set(archive):
                array = sp.load_npz(path)
            elif part in archive or (part is None and len(archive) == 1):
                array = archive[part or archive.files[0]]
            else:
                raise InputError(f"{path} holds {listed(archive.files)}; name one, as in '{path}#{archive.files[0]}'")
    elif suffix in ("mtx", "mm"):
        from scipy.io import mminfo, mmread

        with parsing(name, "Matrix Market"):
            if mminfo(path)[4] == "pattern":
                raise InputError(f"{name} holds only a pattern of entries, without their values")
            array = mmread(path)
    else:
        return None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return array


@dataclass(frozen=True, eq=False)
class Grid:
    """A table taken apart into its labels and the columns of its numbers."""

    body: Table
    label_columns: list[int]
    value_columns: Indices

    @classmethod
    def of(cls, table: Table, costs: Costs, *, costs_across: bool = True, costs_down: bool = False) -> "Grid":
        """Labels may be numbers only along a side that lists the costs."""
        table = columns.without_title(table)
        body = table.body(0 if _has_header(table, costs, costs_across) else None)
        ids = set(costs.ids or ())
        used = _used_columns(body)
        leading = 0
        for column in used[:-1]:
            title = body.header[column] if column < len(body.header) else None
            cells = body.column(column)
            named = title is not None and columns.plain_name(title) in _LABEL_NAMES
            listing = costs_down and not leading and bool(ids) and set(cells) >= ids
            listing &= not costs_across or len(used) == len(body) + 1
            if title in ids or not (named or listing or is_text(cells).mean() > 0.5):
                break
            leading += 1
        return cls(body, used[:leading].tolist(), used[leading:])

    @property
    def column_labels(self) -> list[str] | None:
        header = [*self.body.header, *[""] * self.body.width]
        return [header[column] for column in self.value_columns] if self.body.header else None

    @property
    def row_labels(self) -> list[str] | None:
        return self.body.column(self.label_columns[-1]).to_list() if self.label_columns else None


def order_of(labels: list[str] | None, count: int, costs: Costs, file: str, part: str) -> tuple[Indices, str]:
    """Where each cost lies among `count` columns or rows, and how that is known."""
    if labels is not None and (match := match_labels(labels, costs, file, part)):
        if unused := sorted(set(range(count)).difference(match.places.tolist())):
            others = listed([labels[place] for place in unused])
            log.warning("%s: %s of no known %s left out: %s.", file, counted(len(unused), part), costs.noun, others)
        return match.places, match.how
    if labels is not None and costs.ids is not None:
        raise InputError(
            f"{file}: its {part}s {listed(labels, 3)} are none of the ids in {costs.name}, {listed(costs.ids, 3)}; "
            f"label them with those, or remove the labels to take them in that file's order"
        )
    if count != costs.count:
        raise InputError(f"{file} has {counted(count, part)} of numbers, but {costs}; it needs one for each")
    return np.arange(count), f"in the order of {costs.name}"


def _used_columns(body: Table) -> Indices:
    """Without the margin of empty columns that a spreadsheet may have on its left."""
    first = 0
    while first < body.width - 1 and not any(body.header[first : first + 1]) and (body.column(first) == "").all():
        first += 1
    return np.arange(first, body.width)


def _has_header(table: Table, costs: Costs, costs_across: bool) -> bool:
    if len(table) < 2:
        return False
    width = int(table.filled[0])
    first, second = (table.rows(slice(row, row + 1)).block(range(width)) for row in (0, 1))
    text, text_below = is_text(first), is_text(second)
    numeric = first.filter(is_number(first))
    # A date is text in every row, and one stray word in a row of numbers is an error to report, not a header.
    if (text & ~text_below).sum() > len(numeric) or (text.any() and not len(numeric)):
        return True
    corner = int((is_missing(first) & is_missing(second)).argmin())
    cornered = first[corner] == "" or (text[corner] and columns.plain_name(first[corner]) in _LABEL_NAMES)
    if cornered and (text_below[corner] or len(numeric) == costs.count):
        return True
    if costs_across:
        return _lists_costs(numeric.to_list(), table, costs)
    return len(table) == costs.count + 1 and numeric.to_list() == [str(number) for number in range(len(numeric))]


def _lists_costs(labels: list[str], table: Table, costs: Costs) -> bool:
    """Whether a first row of numbers is a header: the costs' ids, or their count from 0 or 1."""
    distinct = set(labels)
    if costs.ids is not None and len(distinct.intersection(costs.ids)) >= max(costs.count - 1, 2) * 0.9:
        return len(distinct) >= 0.9 * len(labels)
    if len(distinct) < len(labels) or not all(re.fullmatch("[0-9]{1,18}", label) for label in labels):
        return False
    values = np.array(labels, dtype=np.int64)
    if len(labels) == costs.count and any(np.array_equal(values, np.arange(len(labels)) + start) for start in (0, 1)):
        return True
    below: pl.Series = table.rows(slice(1, 6)).block(range(int(table.filled[0])))
    fractional = len(labels) > 4 and below.str.contains("[.,][0-9]*[1-9]").to_numpy().mean() > 0.7
    if fractional or (len(labels) > 7 and (np.diff(values) > 0).all()):
        raise table.error(
            0,
            None,
            f"{listed(labels, 3)} look like labels, but are not the ids in {costs.name}; "
            "if they are, put them in an id column there, and if they are values, add a header of ids above them",
        )
    return False
