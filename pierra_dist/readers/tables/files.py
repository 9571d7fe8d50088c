"""Opening a user's file: its bytes, its text, and the limits on its size."""

import codecs
import gzip
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from pierra_dist.errors import InputError, PierraError
from pierra_dist.support.forks import require_polars
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import listed

log = Notes(__name__)

FileName = str | PathLike[str]

PARQUET = b"PAR1"
MOST_BYTES = 2**30
MOST_CELLS = 100_000_000
PIECE_BYTES = 2**22
_USE_AN_ARRAY = "give a large matrix as .npy, sparse .npz or Zarr, which have no limit"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's mark, which it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@dataclass(frozen=True)
class Hints:
    """The options that say how to read the files, for what their content does not show."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """For a role, its column's name or number from 1; an empty name leaves the role out."""
    decimal: str | None = None
    """'point' or 'comma'."""
    encoding: str | None = None
    undirected: bool = False
    adjacency: bool = False
    directions: Mapping[str, str] = field(default_factory=dict)
    """For each value of a network's direction column, 'forward', 'backward', 'both' or 'closed'."""
    crs: str | None = None
    length_unit: str | None = None
    speed_unit: str | None = None
    date_order: str | None = None
    """'dmy' or 'mdy'."""


def split_name(name: FileName) -> tuple[Path, str | None]:
    """The path, and the sheet, layer, member or array named after a '#'. '-' is the standard input."""
    if name == "-":
        return Path("/dev/stdin"), None
    path, mark, part = str(name).rpartition("#")
    if mark and not Path(name).exists() and Path(path).exists():
        return Path(path), part
    return Path(name), None


def parquet_parts(folder: Path) -> list[Path]:
    """The Parquet files that Spark or Dask has written into a folder as one table, in their order."""

    def is_part(path: Path) -> bool:
        hidden = any(name.startswith((".", "_")) and "=" not in name for name in path.relative_to(folder).parts)
        if hidden or not path.is_file():
            return False
        with suppress(OSError), path.open("rb") as file:
            return path.suffix.lower() == ".parquet" or file.read(4) == PARQUET
        return False

    def natural(path: Path) -> list[str]:
        return [word.zfill(20) if word.isdecimal() else word for word in re.split("([0-9]+)", str(path))]

    return sorted(filter(is_part, _within_partitions(folder)), key=natural) if folder.is_dir() else []


def _within_partitions(folder: Path) -> Iterator[Path]:
    for path in folder.iterdir():
        yield from _within_partitions(path) if "=" in path.name and path.is_dir() else [path]


class File:
    """An open file, pipe or folder. A gzipped file, or a table in a zip archive, is unpacked as it is read."""

    def __init__(self, name: FileName, hints: Hints, stack: ExitStack) -> None:
        require_polars()
        self.name, self.hints = str(name), hints
        self.path, self.part = split_name(name)
        self.members: list[str] = []
        """The names of the files within, if this is a zipped shapefile or a workbook."""
        self.member: str | None = None
        """The file that is read, if it lies in a zip archive."""
        self.head, self.whole, self.on_disk = b"", True, False
        """The first piece of the content; whether that is all; and whether a library can read it from `path`."""
        self.parts = parquet_parts(self.path)
        if self.parts:
            if (self.path / "_delta_log").is_dir():
                raise InputError(f"{name} is a Delta table, which keeps deleted rows too; export it as plain Parquet")
            self.head, self.whole = PARQUET, False
        elif not self.path.is_dir():
            with self._reading():
                self._raw = stack.enter_context(self.path.open("rb"))
                self._stream = self._unpacked(stack)
            self.on_disk = self._stream is self._raw and self.path.is_file()
            self.head = self._piece()
            self.whole = len(self.head) < PIECE_BYTES

    @cached_property
    def content(self) -> bytes:
        """The whole content, which must be within the limit. Use either this or `pieces`, not both."""
        if self.path.is_dir():
            raise InputError(f"cannot read {self.name}: it is a folder, and holds no Parquet table; name a file")
        too_big = InputError(f"{self.name} is larger than the limit of {MOST_BYTES / 2**30:g} GiB; {_USE_AN_ARRAY}")
        if self.on_disk and self.path.stat().st_size > MOST_BYTES:
            raise too_big
        content = bytearray(self.head)
        while len(content) <= MOST_BYTES and (piece := self._piece()):
            content += piece
        if len(content) > MOST_BYTES:
            raise too_big
        return bytes(content)

    @cached_property
    def text(self) -> str:
        return decode(self.content, self.name, self.hints)

    @cached_property
    def opening(self) -> str:
        """The ASCII characters at the start, whatever the encoding. They are enough to recognise a format."""
        return self.head[:200_000].replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")

    def pieces(self) -> Iterator[bytes]:
        """What follows `head`, in pieces that each end with a whole row of a table."""
        return iter(self._piece, b"")

    def share_read(self) -> float | None:
        """How much of the file has been read, from 0 to 1. For a pipe that is not known."""
        return self._raw.tell() / max(self.path.stat().st_size, 1) if self.path.is_file() else None

    def _piece(self) -> bytes:
        with self._reading():
            parts = [self._stream.read(PIECE_BYTES)]
            parts.append(self._stream.readline(8 * PIECE_BYTES))
            quotes = sum(part.count(b'"') for part in parts)
            while quotes % 2 and parts[-1].endswith(b"\n") and len(parts) < 1000:  # a quoted cell may hold line ends
                parts.append(self._stream.readline(PIECE_BYTES))
                quotes += parts[-1].count(b'"')
        return b"".join(parts)

    def _unpacked(self, stack: ExitStack) -> Any:
        start = self._raw.peek(4)[:4]
        if start[:2] == b"\x1f\x8b":
            return stack.enter_context(gzip.GzipFile(fileobj=self._raw))
        if start != b"PK\x03\x04" or not self.path.is_file() or not zipfile.is_zipfile(self.path):
            return self._raw
        archive = stack.enter_context(zipfile.ZipFile(self._raw))
        self.members = [name for name in archive.namelist() if not re.search(r"/$|(^|/)\._", name)]
        # Workbooks are zip archives too, and a shapefile's parts must be read together.
        if any(re.search(r"(?i)^(\[Content_Types\]\.xml|mimetype)$|\.shp$", name) for name in self.members):
            self._raw.seek(0)
            return self._raw
        links = [name for name in self.members if re.search(r"(?i)(^|/)link\.csv$", name)]
        if self.part is None and len(links) == 1:  # a zipped GMNS network
            self.part = links[0]
        if self.part not in self.members and (self.part is not None or len(self.members) != 1):
            example = f"{self.path}#{max(archive.infolist(), key=lambda member: member.file_size).filename}"
            raise InputError(f"{self.path} holds {listed(self.members, 8)}; name one, as in '{example}'")
        self.member, self.part, self.members = self.part or self.members[0], None, []
        return stack.enter_context(archive.open(self.member))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
            raise InputError(f"cannot read {self.name}: {getattr(error, 'strerror', None) or error}") from None


@contextmanager
def opened(name: FileName, hints: Hints) -> Iterator[File]:
    with ExitStack() as stack:
        yield File(name, hints, stack)


def read_bytes(name: FileName) -> bytes:
    with opened(name, Hints()) as file:
        return file.content


def decode(content: bytes, name: FileName, hints: Hints, first_line: int = 1) -> str:
    """The text, with plain line ends and with accents in one form, so that labels that look alike are alike."""
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:64] and content[:64].count(0) * 3 > len(content[:64]):
        encoding = "utf-16-be" if content[:64:2].count(0) > content[1:64:2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None and hints.encoding is None and not content.decode("utf-8", "ignore").isascii():
            raise _undecodable(content, error, name, first_line, "UTF-8, unlike other parts of the file") from None
        text = _decode_legacy(content, name, first_line, encoding or hints.encoding)
    if "\0" in text:
        raise _not_text(name)
    text = text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else normal_label(text)


def normal_label(text: str) -> str:
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", ""))


def require_cells(count: int, name: FileName) -> None:
    if count > MOST_CELLS:
        raise InputError(f"{name} makes a table of more than {MOST_CELLS:,} cells, which is the limit; {_USE_AN_ARRAY}")


@contextmanager
def blaming(name: FileName) -> Iterator[None]:
    """Put the file's name in front of an InputError from code that does not know where its data came from."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


@contextmanager
def parsing(name: FileName, form: str) -> Iterator[None]:
    """Report whatever a library raises on a damaged file as an InputError. The libraries share no base class."""
    try:
        yield
    except (PierraError, MemoryError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise InputError(f"cannot read {name} as {form}: {cause}") from None


def _decode_legacy(content: bytes, name: FileName, first_line: int, encoding: str | None) -> str:
    if encoding is None and b"\0" in content:
        raise _not_text(name)
    try:
        text = content.decode(encoding or "cp1252")
    except LookupError:  # such as 'hex', which is a codec but not one for text
        raise InputError(f"{encoding!r} is no encoding of text; try cp1252, cp1250 or shift_jis") from None
    except UnicodeDecodeError as error:
        raise _undecodable(content, error, name, first_line, encoding or "UTF-8 or Windows-1252") from None
    if encoding is None and (word := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)):
        log.warning("%s is not UTF-8. Read as Windows-1252 it has %r; if that is wrong, use --encoding.", name, word[0])
    return text


def _undecodable(content: bytes, error: UnicodeDecodeError, name: FileName, first_line: int, tried: str) -> InputError:
    line = content.count(b"\n", 0, error.start) + first_line
    return InputError(
        f"{name}, line {line}: the text is not {tried}; name its code page with --encoding, or save it as UTF-8"
    )


def _not_text(name: FileName) -> InputError:
    return InputError(f"{name} has NUL bytes, so it is not text; save it as plain text, and a table as CSV")
