"""Delimited text: finding its separator, and cutting it into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.tables.files import MOST_BYTES, Hints, require_cells
from pierra_dist.readers.tables.numbers import is_number
from pierra_dist.readers.tables.quantities import refuse_row_of_units
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted

log = Notes(__name__)

_SEPARATORS = "\t;|,"  # a tie goes to the first, because a comma may be a decimal mark
_SNIFFED_LINES, _SNIFFED_CHARACTERS = 60, 500_000


def table_from_text(text: str, name: str, hints: Hints, *, spaces: bool = True) -> Table:
    """Find the separator, and cut the text at it. `spaces` says whether spaces may be the separator."""
    if "```" in text:
        text = re.sub(r"(?m)^```.*", "", text)
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator((line[0] for line in re.finditer(r"(?m)^[^#\n].*", text)), spaces)
    return refuse_row_of_units(cut_text(text, separator, name, hints))


def cut_text(text: str, separator: str, name: str, hints: Hints, first_line: int = 1) -> Table:
    require_cells(text.count("\n") + (0 if separator == " " else text.count(separator)), name)
    decimal = hints.decimal or ("either" if separator == ";" else None)
    if separator == " " or '"' in text or text.startswith("#") or "\n#" in text:
        table = Table.from_rows(name, _split(text.split("\n"), separator, name, first_line - 1), decimal=decimal)
    else:  # without quotes and comments, Polars cuts it with no Python object for a line or a cell
        rows = pl.Series([text]).str.split("\n")[0].str.split(separator)
        lengths, lines = rows.list.len().to_numpy().astype(np.intp), np.arange(len(rows)) + first_line
        table = Table.from_cells(name, rows.explode().fill_null(""), lengths, lines, "line", decimal)
    return replace(table, separator=separator)


def _separator(lines: Iterable[str], spaces: bool) -> str:
    """The separator that the header shows, or else the one that cuts most lines into equally many cells."""
    sample, size = [], 0
    for line in islice(filter(str.strip, lines), _SNIFFED_LINES):
        sample.append(re.sub(r'"[^"]*"', "x", line))
        if (size := size + len(line)) > _SNIFFED_CHARACTERS and len(sample) > 8:
            break
    if shown := _separator_of_header(sample):
        return shown

    def agreeing(counts: Iterable[int]) -> int:
        return max(Counter(count for count in counts if count).values(), default=0)

    def occurrences(line: str, separator: str) -> int:
        if separator == "," and any(mark in line for mark in "\t;|") and re.search(r"[\t;|]\s*\S", line):
            return len(re.findall(r"(?<!\d),|,(?!\d)", line))
        return line.count(separator)

    scores = {mark: agreeing(occurrences(line, mark) for line in sample) for mark in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    if spaces and 2 * scores[best] <= len(sample) < 2 * agreeing(len(line.split()) - 1 for line in sample):
        return " "
    return best


def _separator_of_header(sample: list[str]) -> str | None:
    """The separator that a header shows, or None.

    A header is a line of words with only one kind of separator, which most lines below have equally often. Their cells
    may then contain the other kinds.
    """
    for row, line in enumerate(sample[:-1]):
        marks, below = [mark for mark in _SEPARATORS if mark in line], sample[row + 1 :]
        if len(marks) == 1 and re.search(r"[^\W\d]", line) and (count := line.count(marks[0])):
            matching = sum(other.count(marks[0]) == count for other in below) > 0.6 * len(below)
            # A title such as 'Roads, March' may stand above rows with one decimal comma each.
            if matching and (count > 1 or marks[0] != "," or " " not in line.strip()):
                return marks[0]
    return None


def _split(lines: list[str], separator: str, name: str, above: int) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its first line. `above` lines of the file come before these."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    else:
        padding = re.compile(f'(?<=[^ {re.escape(separator)}]") +(?={re.escape(separator)}|$)')
        lines = [padding.sub("", line) if '" ' in line else line for line in lines]
    if not above:
        _uncomment_header(lines, separator)
    _warn_of_hashes(lines, separator, name, above)
    csv.field_size_limit(MOST_BYTES)  # a road's geometry can be long
    start = 1
    kept = ("" if at == start and _is_comment(line, separator) else line + "\n" for at, line in enumerate(lines, 1))
    reader = csv.reader(kept, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            yield above + start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {above + start}: {error}; look for a quote that is stray or never closed"
        ) from None


def _is_comment(line: str, separator: str) -> bool:
    """A '#' begins a comment only where a space follows it or no separator does: '#7' is a label."""
    return line[:1] == "#" and (line[1:2] == " " or separator not in line)


def _uncomment_header(lines: list[str], separator: str) -> None:
    """Take the '#' off a header that is written as a comment right above the numbers, as NumPy writes it."""
    first = next((row for row, line in enumerate(lines) if line.strip() and not _is_comment(line, separator)), 0)
    if first and _is_comment(lines[first - 1], separator):
        header = lines[first - 1].lstrip("# ")
        above, below = (line.split(separator.strip(" ") or None) for line in (header, lines[first]))
        if len(above) == len(below) > 1 and is_number(pl.Series(below).str.strip_chars()).any():
            lines[first - 1] = header


def _warn_of_hashes(lines: list[str], separator: str, name: str, above: int) -> None:
    """Say how rows that begin with '#' are read, since each may be switched off or may have such a label."""
    usual = next((line.count(separator) for line in reversed(lines) if line.strip() and line[0] != "#"), 0)
    rows = [at for at, line in enumerate(lines) if at and line[:1] == "#" and line.count(separator) == usual]
    if not usual:  # in a single column, any phrase looks like a row, but '#7' or '#N/A' may well be one
        rows = [at for at in rows if lines[at].lstrip("#")[:1].strip()]
    for comment, fate in ((True, "left out as a comment"), (False, "read as data; a comment begins with '# '")):
        if found := [at for at in rows if _is_comment(lines[at], separator) == comment]:
            line = above + found[0] + 1
            log.warning("%s: %s with '#', from line %d, %s.", name, counted(len(found), "row"), line, fate)
