"""Delimited text, workbooks and Parquet, each read into a Table."""

import io
import logging
import zipfile

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.phrases import listed
from pierra_dist.readers.delimited import table_from_text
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
from pierra_dist.readers.table import Table

log = logging.getLogger(__name__)

_WORKBOOK, _PARQUET = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), b"PAR1"


def read_table(name: FileName, hints: Hints) -> Table:
    return table_from_content(read_bytes(name), name, hints)


def is_text_file(content: bytes) -> bool:
    return not content.startswith((*_WORKBOOK, _PARQUET))


def table_from_content(content: bytes, name: FileName, hints: Hints) -> Table:
    """The form is told from the content, whatever the file is called."""
    if is_text_file(content):
        return table_from_text(decode(content, name, hints), str(name), hints)
    if content.startswith(_PARQUET):
        with parsing(name, "Parquet"):
            return _parquet(content, str(name))
    with parsing(name, "a workbook"):
        return _workbook(content, str(name), hints)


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
