"""Opening a user's file: its bytes, its text, and the limits on its size."""

import codecs
import gzip
import logging
import re
import unicodedata
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from pierra_dist.errors import InputError

log = logging.getLogger(__name__)

FileName = str | PathLike[str]

MOST_BYTES = 2**30
MOST_CELLS = 100_000_000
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
    """What the user has said about the files, where they do not tell by themselves."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """For a role, its column's name or number from 1; an empty name leaves the role out."""
    decimal: str | None = None
    """'point' or 'comma'."""
    encoding: str | None = None


def split_name(name: FileName) -> tuple[Path, str | None]:
    """The path, and the sheet or array named after a '#'. '-' is the standard input."""
    if name == "-":
        return Path("/dev/stdin"), None
    path, mark, part = str(name).rpartition("#")
    if mark and not Path(name).exists() and Path(path).exists():
        return Path(path), part
    return Path(name), None


def read_bytes(name: FileName) -> bytes:
    """The file's content, unzipped if it is gzipped. It may be a pipe."""
    path = split_name(name)[0]
    too_big = InputError(f"{name} is larger than the limit of {MOST_BYTES / 2**30:g} GiB; {_USE_AN_ARRAY}")
    try:
        if path.stat().st_size > MOST_BYTES:
            raise too_big
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            content = bytearray()
            while len(content) <= MOST_BYTES and (piece := stream.read(2**22)):
                content += piece
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {name}: {getattr(error, 'strerror', None) or error}") from None
    if len(content) > MOST_BYTES:
        raise too_big
    return bytes(content)


def decode(content: bytes, name: FileName, hints: Hints) -> str:
    """The text, with plain line ends and with accents in one form, so that labels that look alike are alike."""
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:64] and content[:64].count(0) * 3 > len(content[:64]):
        encoding = "utf-16-be" if content[:64:2].count(0) > content[1:64:2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None and hints.encoding is None and not content.decode("utf-8", "ignore").isascii():
            raise _undecodable(content, error, name, "UTF-8, unlike other parts of the file") from None
        text = _decode_legacy(content, name, encoding or hints.encoding)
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
    """Name the file in errors about its content that come from code that knows no files."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


@contextmanager
def parsing(name: FileName, form: str) -> Iterator[None]:
    """Report whatever a library raises on a damaged file as bad input: they share no base class."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise InputError(f"cannot read {name} as {form}: {cause}") from None


def _decode_legacy(content: bytes, name: FileName, encoding: str | None) -> str:
    if encoding is None and b"\0" in content:
        raise _not_text(name)
    try:
        text = content.decode(encoding or "cp1252")
    except LookupError:
        raise InputError(f"there is no encoding called {encoding!r}; try cp1252, cp1250 or shift_jis") from None
    except UnicodeDecodeError as error:
        raise _undecodable(content, error, name, encoding or "UTF-8 or Windows-1252") from None
    if encoding is None and (word := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)):
        log.warning("%s is not UTF-8. Read as Windows-1252 it has %r; if that is wrong, use --encoding.", name, word[0])
    return text


def _undecodable(content: bytes, error: UnicodeDecodeError, name: FileName, tried: str) -> InputError:
    line = content.count(b"\n", 0, error.start) + 1
    return InputError(
        f"{name}, line {line}: the text is not {tried}; name its code page with --encoding, or save it as UTF-8"
    )


def _not_text(name: FileName) -> InputError:
    return InputError(f"{name} has NUL bytes, so it is not text; save it as plain text, and a table as CSV")
