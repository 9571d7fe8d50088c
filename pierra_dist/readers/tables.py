"""Delimited text, workbooks and Parquet, each read into a Table."""

import csv
import io
import logging
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.files import (
    MOST_BYTES,
    FileName,
    Hints,
    decode,
    normal_label,
    parsing,
    read_bytes,
    require_cells,
    split_name,
)
from pierra_dist.readers.numbers import is_number
from pierra_dist.readers.table import Table, listed

log = logging.getLogger(__name__)

_WORKBOOK, _PARQUET = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), b"PAR1"
_SEPARATORS = "\t;|,"  # a tie goes to the first, because a comma may be a decimal mark
_SNIFFED_LINES, _SNIFFED_CHARACTERS = 60, 500_000


def read_table(name: FileName, hints: Hints) -> Table:
    return table_from_content(read_bytes(name), name, hints)


def is_text(content: bytes) -> bool:
    return not content.startswith((*_WORKBOOK, _PARQUET))


def table_from_content(content: bytes, name: FileName, hints: Hints) -> Table:
    """The form is told from the content, whatever the file is called."""
    if is_text(content):
        return table_from_text(decode(content, name, hints), str(name), hints)
    if content.startswith(_PARQUET):
        with parsing(name, "Parquet"):
            return _parquet(content, str(name))
    with parsing(name, "a workbook"):
        return _workbook(content, str(name), hints)


def table_from_text(text: str, name: str, hints: Hints, *, spaces: bool = True) -> Table:
    """`spaces` says whether they too may separate the cells."""
    lines = ["" if line.startswith("```") else line for line in text.split("\n")]
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0]):
        separator, lines[0] = declared[1], ""
    else:
        separator = _separator(lines, spaces)
    require_cells(len(lines) + (0 if separator == " " else text.count(separator)), name)
    decimal = hints.decimal or ("either" if separator == ";" else None)
    return Table.from_rows(name, _split(lines, separator, name), decimal=decimal)


def _separator(lines: list[str], spaces: bool) -> str:
    """The one that cuts most of the first lines into equally many cells."""
    sample, size = [], 0
    for line in islice((line for line in lines if line.strip() and not line.startswith("#")), _SNIFFED_LINES):
        sample.append(re.sub(r'"[^"]*"', "x", line))
        if (size := size + len(line)) > _SNIFFED_CHARACTERS and len(sample) > 8:
            break

    def agreeing(counts: Iterable[int]) -> int:
        return max(Counter(count for count in counts if count).values(), default=0)

    def occurrences(line: str, separator: str) -> int:
        if separator == "," and re.search(r"[\t;|]\s*\S", line):
            return len(re.findall(r"(?<!\d),|,(?!\d)", line))
        return line.count(separator)

    scores = {mark: agreeing(occurrences(line, mark) for line in sample) for mark in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    if spaces and 2 * scores[best] <= len(sample) < 2 * agreeing(len(line.split()) - 1 for line in sample):
        return " "
    return best


def _split(lines: list[str], separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    _uncomment_header(lines, separator)
    kept = ("" if _is_comment(line, separator) else line + "\n" for line in lines)
    reader = csv.reader(kept, delimiter=separator, skipinitialspace=True, strict=True)
    number = 1
    try:
        for row in reader:
            yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {number}: {error}; look for a quote that is stray or never closed") from None


def _is_comment(line: str, separator: str) -> bool:
    """A '#' begins a comment only where a space follows it or no separator does: '#7' is a label."""
    return line[:1] == "#" and (line[1:2] == " " or separator not in line)


def _uncomment_header(lines: list[str], separator: str) -> None:
    """NumPy and others write the header as a comment, right above the numbers."""
    first = next((row for row, line in enumerate(lines) if line.strip() and not _is_comment(line, separator)), 0)
    if first and _is_comment(lines[first - 1], separator):
        header = lines[first - 1].lstrip("# ")
        above, below = (line.split(separator.strip(" ") or None) for line in (header, lines[first]))
        if len(above) == len(below) > 1 and is_number(pl.Series(below).str.strip_chars()).any():
            lines[first - 1] = header


def _parquet(content: bytes, name: str) -> Table:
    scan = pl.scan_parquet(io.BytesIO(content))
    schema = scan.collect_schema()
    names = [column for column, kind in schema.items() if not (kind.is_nested() or kind == pl.Binary)]
    names.sort(key=lambda column: not column.startswith("__index_level_"))  # pandas stores its index last
    height, width = scan.select(pl.len()).collect().item(), len(names)
    require_cells(height * width, name)
    frame = scan.collect()
    by_column = pl.concat([_as_text(frame[column]) for column in names]).fill_null("").str.normalize("NFC")
    by_row = by_column.rechunk().gather(np.arange(height * width, dtype=np.uint32).reshape(width, height).T.ravel())
    header = ["" if column.startswith("__index_level_") else normal_label(column) for column in names]
    cells = pl.concat([pl.Series(header, dtype=pl.String), by_row])
    return Table.from_cells(name, cells, np.full(height + 1, width), np.arange(height + 1), "row", None)


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Duration:
        return column.dt.to_string()
    text = column.cast(pl.String)
    return text.str.strip_suffix(".0") if column.dtype.is_float() else text


def _workbook(content: bytes, name: str, hints: Hints) -> Table:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise InputError(f"{name} unpacks to more than the limit of {MOST_BYTES / 2**30:g} GiB; use Parquet")
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    path, chosen = split_name(name)
    if chosen is None:
        visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        widths = {sheet: book.get_sheet_by_name(sheet).width for sheet in visible}
        used = [sheet for sheet in visible if widths[sheet]] or book.sheet_names[:1]
        tables = [sheet for sheet in used if widths.get(sheet, 0) > 1] or used  # a single column is a page of notes
        if len(tables) > 1:
            raise InputError(f"{name} has the sheets {listed(used, 8)}; name one, as in '{path}#{tables[0]}'")
        chosen = tables[0]
        if len(used) > 1:
            log.info("%s: only the sheet %r has several columns, and is read", name, chosen)
    elif chosen not in book.sheet_names:
        raise InputError(f"{path} has no sheet {chosen!r}, only {listed(book.sheet_names, 8)}")
    sheet = book.get_sheet_by_name(chosen)
    require_cells(sheet.height * sheet.width, name)
    rows = enumerate(sheet.to_python(skip_empty_area=True), 1 + (sheet.start or (0, 0))[0])
    cells = ((number, [cell_text(cell, hints.decimal) for cell in row]) for number, row in rows)
    return Table.from_rows(name, cells, "row", hints.decimal)


def cell_text(cell: object, decimal: str | None = None) -> str:
    """A stored value as it would be typed, with every digit."""
    if isinstance(cell, float):
        text = str(cell).removesuffix(".0")
        return text.replace(".", ",") if decimal == "comma" else text
    return "" if cell is None else normal_label(str(cell))
