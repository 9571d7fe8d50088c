"""A table of text cells that remembers where each one stood in its file."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.tables.files import require_cells
from pierra_dist.support.arrays import Indices
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted, quoted

log = Notes(__name__)

_CELLS_AT_ONCE = 200_000


def whole_numbers(labels: pl.Series, *, always: bool = False) -> pl.Series:
    """Restore labels that were saved as floats: pandas writes 1 as 1.0, and R writes 100000 as 1e+05.

    Among labels such as 1.1 and 1.2, a 1.0 was meant as it stands. It is changed only if `always` is set, which suits
    labels that are compared and not shown. A label such as 1,0 may be a pair of coordinates, so it is changed only if
    other labels are plain whole numbers.
    """
    if not labels.str.join("\n").str.contains(r"[.,]0|[eE]\+").any():  # one search settles the usual case
        return labels
    if not always and labels.str.contains(r"^-?[0-9]+[.,][0-9]*[1-9][0-9]*$").any():
        return labels
    marks = ".," if not always and labels.str.contains("^[0-9]+$").any() else "."
    labels = labels.str.replace(rf"^(-?(?:0|[1-9][0-9]*))[{marks}]0+$", "${1}")
    # A middling number of digits, as in 1.23457E+11, means that some were cut off.
    powers = labels.str.contains(r"^[0-9](\.[0-9]|\.[0-9]{15,})?[eE]\+(0[0-9]|1[0-4])$").arg_true()
    return labels.scatter(powers, [f"{float(label):.15g}" for label in labels[powers]]) if len(powers) else labels


def spelled_as(known: Iterable[str], labels: Sequence[str]) -> list[str]:
    """The labels as another file spells them: 7.0 becomes 7 if that file knows only the whole number."""
    plain = whole_numbers(pl.Series(labels, dtype=pl.String).str.replace(r"^(-?[0-9]+),0+$", "${1}.0"), always=True)
    changed = {label: whole for label, whole in zip(labels, plain.to_list(), strict=True) if label != whole}
    names = set(known) if changed else set()
    return [changed[label] if label not in names and changed.get(label) in names else label for label in labels]


@dataclass(frozen=True, eq=False)
class Table:
    """A file's non-blank rows. The cells lie in one flat series, so a wide table costs no more than a tall one."""

    name: str
    cells: pl.Series
    starts: Indices
    lengths: Indices
    filled: Indices
    """Each row's length without its trailing empty cells."""
    lines: Indices
    line_noun: str = "line"
    decimal: str | None = None
    """'point' or 'comma' if known; 'either' where the separator suggests that 1.234 may mean 1234."""
    header: Sequence[str] = ()
    separator: str = ""
    """What separated the cells, if they come from delimited text."""

    @classmethod
    def from_rows(
        cls, name: str, rows: Iterable[tuple[int, Sequence[str]]], line_noun: str = "line", decimal: str | None = None
    ) -> "Table":
        """Build a table from pairs of a line number and that line's cells."""
        lines, lengths, parts, total = [], [], [], 0
        pending: list[str] = []
        for line, row in rows:
            if row:
                lines.append(line)
                lengths.append(len(row))
                pending += row
            if len(pending) > _CELLS_AT_ONCE:
                total += len(pending)
                require_cells(total, name)
                parts.append(pl.Series(pending, dtype=pl.String))
                pending = []
        cells = pl.concat([*parts, pl.Series(pending, dtype=pl.String)])
        return cls.from_cells(name, cells, np.array(lengths), np.array(lines), line_noun, decimal)

    @classmethod
    def from_cells(
        cls, name: str, cells: pl.Series, lengths: Indices, lines: Indices, line_noun: str, decimal: str | None
    ) -> "Table":
        """Build a table from all its cells, row after row, and the rows' lengths. Blank rows are dropped."""
        cells = cells.str.strip_chars().rechunk()
        present = np.flatnonzero((cells != "").to_numpy())
        if not len(present):
            raise InputError(f"{name} is empty")
        ends = np.cumsum(lengths)
        starts, before_end = ends - lengths, np.searchsorted(present, ends)
        filled = np.where(before_end > 0, present[before_end - 1] + 1 - starts, 0)
        return cls(name, cells, starts, lengths, filled, lines, line_noun, decimal).rows(np.flatnonzero(filled > 0))

    @classmethod
    def from_columns(
        cls, name: str, columns: Sequence[pl.Series], lines: Indices, line_noun: str, decimal: str | None
    ) -> "Table":
        """Build a table from columns of text that have one length. A row of empty cells is kept."""
        height, width = len(lines), len(columns)
        require_cells(height * width, name)
        by_column = pl.concat([column.alias("") for column in columns]).fill_null("").str.strip_chars().rechunk()
        cells = by_column.gather(np.arange(height * width, dtype=np.uint32).reshape(width, height).T.ravel())
        lengths = np.full(height, width)
        return cls(name, cells, np.arange(height) * width, lengths, lengths, lines, line_noun, decimal)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def width(self) -> int:
        return max(len(self.header), int(self.filled.max(initial=0)))

    def rows(self, which: slice | Indices) -> Self:
        parts = {name: getattr(self, name)[which] for name in ("starts", "lengths", "filled", "lines")}
        return replace(self, **parts)

    def row(self, row: int) -> list[str]:
        return self.cells.slice(int(self.starts[row]), int(self.filled[row])).to_list()

    def column(self, column: int) -> pl.Series:
        return self.block([column])

    def block(self, columns: Sequence[int] | Indices) -> pl.Series:
        """The cells of some columns, row after row. A row that ends early has empty ones."""
        require_cells(len(self) * len(columns), self.name)
        wanted = np.asarray(columns, dtype=np.uint32)
        places = (self.starts.astype(np.uint32)[:, None] + wanted).ravel()
        beyond = np.flatnonzero(wanted >= self.lengths[:, None])
        places[beyond] = 0
        cells = self.cells.gather(places)
        return cells.scatter(beyond, "") if len(beyond) else cells

    def body(self, header_row: int | None) -> Self:
        """The rows below a header, or all if there is none."""
        table = self._without_footnotes()
        if header_row is None:
            length = int(np.bincount(table.lengths).argmax())
            return table._lined_up(int(table.filled[table.lengths == length].max()), length)
        table = replace(table.rows(slice(header_row + 1, None)), header=self.row(header_row))
        if not len(table):
            raise InputError(f"{self.name} has a header, but no rows below it")
        return table._lined_up(len(table.header), int(self.lengths[header_row]))

    def continuing(self, earlier: "Table") -> Self:
        """These rows as a further piece of the body that `earlier` began."""
        table = replace(self._without_footnotes(), header=earlier.header)
        return table._lined_up(earlier.width, int(earlier.lengths.max()))

    def narrowed(self, columns: Sequence[int]) -> "Table":
        """Only some columns, in the order given."""
        table = Table.from_columns(self.name, [*map(self.column, columns)], self.lines, self.line_noun, self.decimal)
        return replace(table, header=[self.header[column] if self.header else "" for column in columns])

    def with_column(self, title: str, cells: pl.Series, place: int | None = None) -> "Table":
        """This body with a further column, or with new cells in the column at `place`."""
        columns, header = [*map(self.column, range(len(self.header)))], list(self.header)
        span = slice(len(header), None) if place is None else slice(place, place + 1)
        columns[span], header[span] = [cells], [title]
        return replace(Table.from_columns(self.name, columns, self.lines, self.line_noun, self.decimal), header=header)

    def _lined_up(self, needed: int, length: int) -> Self:
        """Refuse a row with too few or too many cells, because its values would land in the wrong columns."""
        for row in np.flatnonzero((self.lengths < needed) | ((self.lengths > length) & (self.filled > needed)))[:1]:
            short, model = self.lengths[row] < needed, "the header has" if self.header else "most rows have"
            advice = "complete or delete the row" if short else "put quotes around any value that holds the separator"
            found = self.lengths[row] if short else self.filled[row]
            raise self.error(row, None, f"the row has {counted(found, 'cell')}, but {model} {needed}; {advice}")
        return self

    def _without_footnotes(self) -> Self:
        """Drop the last rows if each is one phrase, and a blank line sets them apart from wider rows."""
        end = len(self) - int((self.filled[::-1] > 1).argmax())
        if end == len(self) or self.lines[end] == self.lines[end - 1] + 1:
            return self
        if not self.rows(slice(end, None)).column(0).str.contains(r"\p{L}{2}.* .*\p{L}").all():
            return self
        log.info("%s: the notes from %s %d on are left out", self.name, self.line_noun, self.lines[end])
        return self.rows(slice(end))

    def refuse_total(self, what: str) -> None:
        if re.fullmatch(r"(?i)(grand )?(totals?|sum):?", self.rows(slice(-1, None)).column(0)[0]):
            raise self.error(len(self) - 1, None, f"this row is a total, not {what}; delete it")

    def labels(self, column: int, what: str) -> list[str]:
        return whole_numbers(self.label_column(column, what)).to_list()

    def label_column(self, column: int, what: str) -> pl.Series:
        cells = self.column(column)
        for row in (cells == "").arg_true()[:1]:
            raise self.error(row, column, f"the {what} is missing; fill it in, or delete the row")
        for row in cells.str.contains("\n", literal=True).arg_true()[:1]:
            raise self.error(row, column, f"the {what} runs over several lines; look for a stray quote")
        return cells

    def title(self, column: int) -> str:
        """What messages call a column: its quoted title, or else its number from 1."""
        named = column < len(self.header) and self.header[column]
        return quoted(self.header[column]) if named else str(column + 1)

    def error(self, row: int | np.integer, column: int | None, cause: str) -> InputError:
        place = "" if column is None else f", column {self.title(column)}"
        return InputError(f"{self.name}, {self.line_noun} {self.lines[row]}{place}: {cause}")
