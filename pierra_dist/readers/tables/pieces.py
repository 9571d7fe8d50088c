"""A table of any length, read a piece at a time so that it never lies in memory whole."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.tables import files
from pierra_dist.readers.tables.delimited import cut_text, table_from_text
from pierra_dist.readers.tables.files import PARQUET, File, decode, parsing
from pierra_dist.readers.tables.formats import as_text, is_text_file, scan_parquet, table_from_frame, table_of
from pierra_dist.readers.tables.table import Table

log = logging.getLogger(__name__)

_LOG_EVERY = 10.0


class Pieces:
    """A table of which only the start, `first`, has been read. The caller goes on with either `rest` or `whole`."""

    def __init__(self, file: File) -> None:
        self._file, self._share = file, file.share_read
        self.more = not file.whole
        if self.more and file.head.startswith(PARQUET):
            with parsing(file.name, "Parquet"):
                scan = scan_parquet(file)
                self._rows_read = max(files.PIECE_BYTES // 8 // len(scan.collect_schema()), 2)
                self.first = table_from_frame(scan.head(self._rows_read).collect(), file.name)
        elif self.more and is_text_file(file) and file.head.endswith(b"\n") and b"\0" not in file.head:  # not UTF-16
            text = decode(file.head, file.name, file.hints)
            self.first, self._rows_read = table_from_text(text, file.name, file.hints), text.count("\n")
        else:
            self.whole()

    def whole(self) -> Table:
        self.first, self.more = table_of(self._file), False
        return self.first

    def rest(self, body: Table, columns: Sequence[int]) -> Iterator[Table]:
        """Yield these columns of the remaining rows, piece by piece. `body` is `first` without its header."""
        if self.more:
            header = body.rows(slice(1)).narrowed(columns).header
            read = self._parquet if self._file.head.startswith(PARQUET) else self._text
            with _progress(self._file.name) as show:
                for piece in read(body, columns):
                    yield replace(piece, header=header)
                    show(self._rows_read, self._share())

    def _parquet(self, body: Table, columns: Sequence[int]) -> Iterator[Table]:
        name, step = self._file.name, max(files.PIECE_BYTES // max(16, 4 * len(columns)), 1)
        with parsing(name, "Parquet"):
            scan = scan_parquet(self._file).select(pl.nth(columns))
            height = scan.select(pl.len()).collect().item()
            self._share = lambda: self._rows_read / height
            while self._rows_read < height:
                frame = scan.slice(self._rows_read, step).collect()
                rows = np.arange(frame.height) + self._rows_read + 1
                self._rows_read += frame.height
                yield Table.from_columns(name, [*map(as_text, frame)], rows, "row", None)

    def _text(self, body: Table, columns: Sequence[int]) -> Iterator[Table]:
        name, hints, piece = self._file.name, self._file.hints, self._file.head
        for following in self._file.pieces():
            if hints.encoding is None and not _is_utf8(piece):
                hints = replace(hints, encoding="cp1252")  # `decode` has warned of this once
            piece, first_line = following, self._rows_read + 1
            text = decode(piece, name, hints, first_line)
            self._rows_read += text.count("\n")
            if (cells := _plain_columns(text.encode(), body, columns)) is not None:
                yield Table.from_columns(name, cells, np.arange(len(cells[0])) + first_line, "line", body.decimal)
                continue
            try:
                table = cut_text(text, body.separator, name, hints, first_line)
            except InputError as error:
                if str(error) != f"{name} is empty":
                    raise
            else:
                yield table.continuing(body).narrowed(columns)


def _plain_columns(content: bytes, body: Table, columns: Sequence[int]) -> list[pl.Series] | None:
    """Cut out some columns with Polars' fast reader. Returns None unless every line is a plain row of full length."""
    width, mark = int(body.lengths[0]), body.separator.encode()
    if len(mark) != 1 or mark == b" " or not content.endswith(b"\n") or content.startswith(b"#") or b"\n#" in content:
        return None
    letters = np.frombuffer(content, dtype=np.uint8)
    ends, separators = np.flatnonzero(letters == ord("\n")), np.flatnonzero(letters == ord(mark))
    even = (np.diff(np.searchsorted(separators, ends), prepend=0) == width - 1).all()
    if not even or (np.diff(ends, prepend=-1) <= width).any():  # a row of separators alone is blank
        return None
    try:
        frame = pl.read_csv(content, has_header=False, separator=body.separator, infer_schema=False)
    except pl.exceptions.PolarsError:
        return None
    if frame.shape != (len(ends), width):
        return None
    cells = [frame.to_series(column) for column in columns]
    return None if b'"' in content and any(part.str.contains('"', literal=True).any() for part in cells) else cells


def _is_utf8(content: bytes) -> bool:
    return content.isascii() or len(content.decode("utf-8", "ignore").encode()) == len(content)


@contextmanager
def _progress(name: str) -> Iterator[Callable[[int, float | None], None]]:
    """Yield a function that takes the rows and the share read. It draws a bar on a terminal, and otherwise logs."""
    if sys.stderr is not None and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

        parts = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
        with Progress(*parts, TimeRemainingColumn(), console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("Reading", total=None)
            yield lambda rows, share: bar.update(
                task, description=f"Reading: {rows:,} rows", total=share and 1, completed=share
            )
        return
    last = time.monotonic()

    def note(rows: int, share: float | None) -> None:
        nonlocal last
        if time.monotonic() > last + _LOG_EVERY:
            last = time.monotonic()
            log.info("%s: %s rows read%s", name, f"{rows:,}", "" if share is None else f", {100 * share:.0f} %")

    yield note
