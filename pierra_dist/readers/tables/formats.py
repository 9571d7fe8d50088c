"""The forms in which tables come: delimited text, workbooks and Parquet."""

import io
import zipfile
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.tables.delimited import table_from_text
from pierra_dist.readers.tables.files import (
    MOST_BYTES,
    PARQUET,
    File,
    FileName,
    Hints,
    normal_label,
    opened,
    parsing,
    require_cells,
)
from pierra_dist.readers.tables.quantities import refuse_row_of_units
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import listed

log = Notes(__name__)

_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INDEX_TITLES = ("__index_level_", "__null_dask_index__")


def read_table(name: FileName, hints: Hints) -> Table:
    with opened(name, hints) as file:
        return table_of(file)


def is_text_file(file: File) -> bool:
    return not file.head.startswith((*_WORKBOOK, PARQUET))


def table_of(file: File) -> Table:
    """Read a whole table. Its form is told from the content, whatever the file is called."""
    if is_text_file(file):
        return table_from_text(file.text, file.name, file.hints)
    if file.head.startswith(PARQUET):
        with parsing(file.name, "Parquet"):
            scan = scan_parquet(file)
            require_cells(scan.select(pl.len()).collect().item() * len(scan.collect_schema()), file.name)
            return table_from_frame(scan.collect(), file.name)
    with parsing(file.name, "a workbook"):
        return _workbook(file)


def scan_parquet(file: File) -> pl.LazyFrame:
    """The columns that hold plain values, with pandas' index first."""
    if file.parts:
        scan = _scan_parts(file)
    else:
        scan = pl.scan_parquet(file.path.resolve() if file.on_disk else io.BytesIO(file.content), glob=False)
    names = [name for name, kind in scan.collect_schema().items() if not (kind.is_nested() or kind == pl.Binary)]
    return scan.select(sorted(names, key=_is_no_index))


def _scan_parts(file: File) -> pl.LazyFrame:
    """The parts in a folder as one table. A subfolder such as `day=2025-03-01` gives a column to the parts within."""
    root, source = file.path.resolve(), "__part__"
    keys = {str(root / part): _partitions(part) for part in (part.relative_to(file.path) for part in file.parts)}
    scan = pl.scan_parquet(list(keys), glob=False, hive_partitioning=False, include_file_paths=source)
    stored = set(scan.collect_schema())
    partitions = [
        pl.col(source)
        .replace_strict(
            {part: own.get(key, "").replace("__HIVE_DEFAULT_PARTITION__", "") for part, own in keys.items()}
        )
        .alias(key)
        for key in dict.fromkeys(key for own in keys.values() for key in own if key not in stored)
    ]
    return scan.select(*partitions, pl.exclude(source))


def _partitions(part: Path) -> dict[str, str]:
    pairs = (name.partition("=") for name in part.parts[:-1])
    return {unquote(key): unquote(value) for key, equals, value in pairs if equals}


def table_from_frame(frame: pl.DataFrame, name: str) -> Table:
    """A data frame as a Table of text, with the columns' names as its first row."""
    titles = [normal_label(title) if _is_no_index(title) else "" for title in frame.columns]
    columns = [pl.concat([pl.Series([title]), as_text(column)]) for title, column in zip(titles, frame, strict=True)]
    table = Table.from_columns(name, columns, np.arange(frame.height + 1), "row", None)
    return Table.from_cells(name, table.cells, table.lengths, table.lines, "row", None)  # drops the blank rows


def as_text(column: pl.Series) -> pl.Series:
    """Stored values as they would be typed, with every digit."""
    if column.dtype == pl.Duration:
        return column.dt.to_string()
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    text = column.cast(pl.String)
    return text if column.dtype.is_numeric() or column.dtype.is_temporal() else text.str.normalize("NFC")


def _is_no_index(title: str) -> bool:
    return not title.startswith(_INDEX_TITLES)


def _workbook(file: File) -> Table:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    content, name, hints, path, chosen = file.content, file.name, file.hints, file.path, file.part
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise InputError(f"{name} unpacks to more than the limit of {MOST_BYTES / 2**30:g} GiB; use Parquet")
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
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
    return refuse_row_of_units(Table.from_rows(name, cells, "row", hints.decimal))


def cell_text(cell: object, decimal: str | None = None) -> str:
    """A stored value as it would be typed, with every digit."""
    if isinstance(cell, float):
        text = str(cell).removesuffix(".0")
        return text.replace(".", ",") if decimal == "comma" else text
    return "" if cell is None else normal_label(str(cell))
