import logging
from pathlib import Path

import pytest


@pytest.fixture
def write(tmp_path, monkeypatch, caplog):
    """Write a file in the test's own working folder, and return its name."""
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "pierra_dist")

    def write(content, name="file.csv"):
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return write


@pytest.fixture
def workbook(write):
    """Write sheets, given as name=rows."""
    import xlsxwriter

    def workbook(corner=(0, 0), **sheets):
        with xlsxwriter.Workbook("book.xlsx", {"default_date_format": "yyyy-mm-dd"}) as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for number, row in enumerate(rows):
                    sheet.write_row(corner[0] + number, corner[1], row)
        return "book.xlsx"

    return workbook
