"""A table of text cells that remembers where each one stood in its file."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.model.arrays import Indices
from pierra_dist.phrases import counted, quoted
from pierra_dist.readers.files import require_cells

log = logging.getLogger(__name__)

_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Table:
    """Rows that are not blank, of any lengths, in one flat series: a wide table costs no more than a tall one."""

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

    @classmethod
    def from_rows(
        cls, name: str, rows: Iterable[tuple[int, Sequence[str]]], line_noun: str = "line", decimal: str | None = None
    ) -> "Table":
        """From pairs of a line number and its cells."""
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
        cells = cells.str.strip_chars().rechunk()
        present = np.flatnonzero((cells != "").to_numpy())
        if not len(present):
            raise InputError(f"{name} is empty")
        ends = np.cumsum(lengths)
        starts, before_end = ends - lengths, np.searchsorted(present, ends)
        filled = np.where(before_end > 0, present[before_end - 1] + 1 - starts, 0)
        return cls(name, cells, starts, lengths, filled, lines, line_noun, decimal).rows(np.flatnonzero(filled > 0))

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
        """The rows below a header, or all if there is none. They must line up, or a value would change its meaning."""
        table = self._without_footnotes()
        if header_row is None:
            length = int(np.bincount(table.lengths).argmax())
            needed, model = int(table.filled[table.lengths == length].max()), "most rows have"
        else:
            table = replace(table.rows(slice(header_row + 1, None)), header=self.row(header_row))
            needed, length, model = len(table.header), int(self.lengths[header_row]), "the header has"
        if not len(table):
            raise InputError(f"{self.name} has a header, but no rows below it")
        for row in np.flatnonzero((table.lengths < needed) | ((table.lengths > length) & (table.filled > needed)))[:1]:
            short = table.lengths[row] < needed
            advice = "complete or delete the row" if short else "put quotes around any value that holds the separator"
            found = table.lengths[row] if short else table.filled[row]
            raise table.error(row, None, f"the row has {counted(found, 'cell')}, but {model} {needed}; {advice}")
        return table

    def _without_footnotes(self) -> Self:
        """Without last rows of one phrase each, if a blank line sets them apart from wider rows."""
        end = len(self) - int((self.filled[::-1] > 1).argmax())
        if end == len(self) or self.lines[end] == self.lines[end - 1] + 1:
            return self
        if not self.rows(slice(end, None)).column(0).str.contains(r"\p{L}{2}.* .*\p{L}").all():
            return self
        log.info("%s: the notes from %s %d on are left out", self.name, self.line_noun, self.lines[end])
        return self.rows(slice(end))

    def labels(self, column: int, what: str) -> list[str]:
        return self.label_column(column, what).to_list()

    def label_column(self, column: int, what: str) -> pl.Series:
        cells = self.column(column)
        for row in (cells == "").arg_true()[:1]:
            raise self.error(row, column, f"the {what} is missing; fill it in, or delete the row")
        for row in cells.str.contains("\n", literal=True).arg_true()[:1]:
            raise self.error(row, column, f"the {what} runs over several lines; look for a stray quote")
        return cells

    def title(self, column: int) -> str:
        """A column as the user knows it."""
        named = column < len(self.header) and self.header[column]
        return quoted(self.header[column]) if named else str(column + 1)

    def error(self, row: int | np.integer, column: int | None, cause: str) -> InputError:
        place = "" if column is None else f", column {self.title(column)}"
        return InputError(f"{self.name}, {self.line_noun} {self.lines[row]}{place}: {cause}")
