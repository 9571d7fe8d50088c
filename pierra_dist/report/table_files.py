"""Write the answers to many trips, or a list of jobs or results, as a table in CSV or Parquet."""

import csv
import logging
import math
import os
import re
import secrets
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.result import Result
from pierra_dist.questions.survey import Answer
from pierra_dist.report.sweep import sweep_rows
from pierra_dist.support.arrays import Document
from pierra_dist.support.forks import require_polars
from pierra_dist.support.phrases import counted
from pierra_dist.support.whole_files import whole_file

if TYPE_CHECKING:
    from pierra_dist.jobs.job import Job

log = logging.getLogger(__name__)

_FORMULA = r"'*\s*[=+\-@]"
"""A spreadsheet would run a cell that starts like this. Apostrophes count, so that the escape can be undone."""
_NEEDS_ESCAPE = re.compile(rf"(?!-[0-9]+(\.[0-9]+)?\Z){_FORMULA}")
_FIRST = {"source": str, "target": str, "status": str} | dict.fromkeys(("cost", "lower_bound", "gap"), float)
_LAST = dict.fromkeys(("job", "closed", "certificate", "error"), str)
_OF_A_TRIP = ("source", "target", "time_unit", "timezone", "job", "certificate")
_NOT_FLATTENED = ("settings", "bounds")
_COUNTS = ("format", "iterations", "subproblems", "observations", "days", "dropped")
_MOST_INCOMPLETE = 1000
_BYTES_AT_ONCE, _ROWS_IN_GROUP = 2**20, 20_000


def write_table(answers: "Iterable[Answer | Result | Job]", path: str | os.PathLike[str]) -> None:
    """Write a row for each answer to a trip, or for each result or job, to a file that ends in .csv or .parquet.

    A job's row has its tags, its settings and its result so far; this does not wait for it. An earlier file of that
    name is replaced only once all rows are there.
    """
    with Table(path) as table:
        rest = iter(answers if isinstance(answers, Iterable) else [answers])
        first = list(islice(rest, 1))
        if first and not isinstance(first[0], Answer):
            table.add_all(sweep_rows(chain(first, rest), _scalars))
        for answer in chain(first, rest) if first and isinstance(first[0], Answer) else ():
            if not isinstance(answer, Answer):
                raise InputError(f"a table of the answers to trips has no row for {answer!r}")
            table.add(answer)
        table.finish()


def require_table_format(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"cannot write {path}: the name of a table must end in .csv or .parquet")


class Table:
    """Writes rows to a draft in CSV, which `finish` turns into the table.

    If `finish` is never called, the draft is kept, and a warning says where it is.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        require_table_format(path)
        self._path, self._is_csv = Path(os.path.realpath(path)), Path(path).suffix.lower() == ".csv"
        self._draft = self._path.with_name(f"{self._path.stem}.partial-{secrets.token_hex(3)}.csv")
        try:
            self._file = self._draft.open("x", encoding="utf-8", newline="")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        self._writer = csv.writer(self._file, lineterminator="\n")
        self._columns: dict[str, type] = {}
        self._waiting: list[Document] = []
        self._rows = self._results = self._routed = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._file.closed:
            with self._file:
                self._write_header()
        if not self._rows:
            self._draft.unlink(missing_ok=True)
        elif self._draft.exists():
            log.warning(
                "%s is not written; the %s so far are in %s", self._path, counted(self._rows, "row"), self._draft
            )

    def add(self, answer: Answer) -> None:
        """Add the row of one trip, or with a profile a row for each of its departures."""
        whole = answer.to_dict()
        trip = {key: whole[key] for key in _OF_A_TRIP if key in whole}
        for keys in [trip | entry for entry in whole.get("profile", ())] or [whole | _riskiest(answer.result)]:
            self._add_row(dict(_scalars(keys), closed=";".join(answer.trip.closed) or None), answer)

    def _add_row(self, cells: Document, answer: Answer) -> None:
        if is_bare := answer.result is not None and answer.result.is_beyond_cutoff:
            cells = {key: cell for key, cell in cells.items() if cell is not None and key != "cutoff"}
        self._rows += 1
        self._results += answer.result is not None
        if self._columns:
            self._write_row(cells)
            return
        # The columns depend on the question, so the first rows wait for a result that has all of its parts.
        self._waiting.append(cells)
        if answer.result and not is_bare:
            self._routed += 1
            if self._routed >= _MOST_INCOMPLETE or None not in answer.result.extras.values():
                self._write_header()

    def add_all(self, rows: list[Document]) -> None:
        """Write a whole table whose rows all have the same keys. A column with cells of several types becomes text."""
        for key in rows[0]:
            kinds = {type(row[key]) for row in rows if row[key] is not None}
            self._columns[key] = kinds.pop() if len(kinds) == 1 else float if kinds == {int, float} else str
        self._writer.writerow(map(_as_cell, self._columns))
        for cells in rows:
            self._write_row(cells)
        self._rows = self._results = len(rows)

    def finish(self) -> None:
        """Turn the draft into the table. If every trip failed, an earlier table of that name is left as it is."""
        with self._file:
            self._write_header()
            self._file.flush()
            os.fsync(self._file.fileno())
        if not self._results and self._path.exists():
            return
        if self._is_csv:
            os.replace(self._draft, self._path)
        else:
            self._convert_to_parquet()
            self._draft.unlink()

    def _write_header(self) -> None:
        if self._columns:
            return
        model = max(self._waiting, key=len, default={})
        own = {key: _type_of(key, cell) for key, cell in model.items() if key not in _FIRST | _LAST}
        self._columns = _FIRST | own | _LAST
        self._writer.writerow(self._columns)
        for cells in self._waiting:
            self._write_row(cells)
        self._waiting.clear()

    def _write_row(self, cells: Document) -> None:
        self._writer.writerow([_as_cell(cells.get(column)) for column in self._columns])

    def _convert_to_parquet(self) -> None:
        require_polars()
        import polars as pl
        from polars.io.plugins import register_io_source

        types = {str: pl.String, float: pl.Float64, int: pl.Int64, bool: pl.Boolean}
        schema = {key: types[kind] for key, kind in self._columns.items()}

        def pieces(*_: object) -> Iterator[pl.DataFrame]:
            """Read the draft in pieces. Polars' own reader would map all of it into memory."""
            with self._draft.open("rb") as draft:
                draft.readline()
                while text := draft.read(_BYTES_AT_ONCE) + draft.readline():
                    while text.count(b'"') % 2 and (rest := draft.readline()):  # a quoted cell spans lines
                        text += rest
                    rows = pl.read_csv(text, has_header=False, schema=schema)
                    yield rows.with_columns(pl.col(pl.String).str.replace(f"^'({_FORMULA})", "$1"))

        try:
            with whole_file(self._path) as file:
                register_io_source(pieces, schema=schema).sink_parquet(file, row_group_size=_ROWS_IN_GROUP)
        except pl.exceptions.PolarsError as error:
            raise PierraError(f"cannot write {self._path}: {error}") from None


def _scalars(keys: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Flatten a result into cells. Lists are left out, and nested keys are joined, as in nominal_cost."""
    for key, value in keys.items():
        if isinstance(value, dict):
            if key not in _NOT_FLATTENED:
                yield from _scalars(value, f"{prefix}{key}_")
        elif not isinstance(value, list | tuple) and key not in ("arc_ids", "proved_for"):
            yield prefix + key, value.item() if hasattr(value, "dtype") else value


def _riskiest(result: Result | None) -> Document:
    """The arc with the largest share of the route's variance, by its id or else its number, and that share."""
    if result is None or "risk_shares" not in result.known_details():
        return {}
    share, arc = max(zip(result.risk_shares, result.arc_ids or result.arcs, strict=True), default=(0, None))
    return {"riskiest_arc": str(arc) if share else None, "riskiest_share": share or None}


def _type_of(key: str, cell: Any) -> type:
    if key == "riskiest_arc":
        return str
    return type(cell) if isinstance(cell, str | bool) else int if key.endswith(_COUNTS) else float


def _as_cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if _NEEDS_ESCAPE.match(value) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
