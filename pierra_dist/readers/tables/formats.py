"""The forms in which tables and arrays come: delimited text, workbooks, Parquet, NumPy, Matrix Market and Zarr."""

import io
import logging
import zipfile
from typing import Any

import numpy as np
import polars as pl
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.readers.tables.delimited import table_from_text
from pierra_dist.readers.tables.files import (
    MOST_BYTES,
    File,
    FileName,
    Hints,
    normal_label,
    opened,
    parsing,
    require_cells,
    split_name,
)
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.phrases import listed

log = logging.getLogger(__name__)

_WORKBOOK, PARQUET = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), b"PAR1"
_PANDAS_INDEX = "__index_level_"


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
    scan = pl.scan_parquet(file.path.resolve() if file.on_disk else io.BytesIO(file.content), glob=False)
    names = [name for name, kind in scan.collect_schema().items() if not (kind.is_nested() or kind == pl.Binary)]
    return scan.select(sorted(names, key=_is_no_index))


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
    return not title.startswith(_PANDAS_INDEX)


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
    return Table.from_rows(name, cells, "row", hints.decimal)


def cell_text(cell: object, decimal: str | None = None) -> str:
    """A stored value as it would be typed, with every digit."""
    if isinstance(cell, float):
        text = str(cell).removesuffix(".0")
        return text.replace(".", ",") if decimal == "comma" else text
    return "" if cell is None else normal_label(str(cell))


def array_form(name: FileName) -> str | None:
    """The kind of array that a file's name announces: 'zarr', 'npy', 'npz', 'mtx' or 'mm'. Otherwise None."""
    path = split_name(name)[0]
    suffix = path.name.lower().removesuffix(".gz").rpartition(".")[2]
    if path.is_dir() and not (path / "link.csv").exists():
        return "zarr"
    return suffix if suffix in ("zarr", "npy", "npz", "mtx", "mm") else None


def read_array(name: FileName) -> Any:
    """A .npy, .npz, Matrix Market or Zarr array, or None for any other file. A dense one stays on disk if it can."""
    (path, part), suffix = split_name(name), array_form(name)
    if suffix == "zarr":
        import zarr

        with parsing(name, "a Zarr array (name one within a group as STORE#ARRAY)"):
            array: Any = zarr.open_array(path, path=part or "", mode="r")
    elif suffix == "npy":
        with parsing(name, "a NumPy array"):
            array = np.lib.format.open_memmap(path, mode="r")
    elif suffix == "npz":
        with parsing(name, "a NumPy archive"), path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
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
