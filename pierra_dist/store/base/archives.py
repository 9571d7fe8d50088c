"""One stored document as a zip file. Certificates and saved networks are kept in this way."""

import os
import threading
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pierra_dist.errors import InputError
from pierra_dist.store.base.documents import MANIFEST, read_document, write_document
from pierra_dist.store.base.places import Bytes, DamagedError, Place, StoreError
from pierra_dist.store.base.zarr_arrays import write_group
from pierra_dist.support.arrays import Document
from pierra_dist.support.memory import require_local_memory
from pierra_dist.support.whole_files import whole_file

FileName = str | os.PathLike[str]

_MOST_COMPRESSION = 100


def write_archive(path: FileName, kind: str, document: Document) -> None:
    """The file appears whole or not at all. `kind` names the document, both within the file and in messages."""
    try:
        with whole_file(path) as file, zipfile.ZipFile(file, "w") as archive:
            root = _Archive(f"{path} (new)", archive=archive, kind=kind)
            write_group(root)
            write_document(root, kind, document)
    except OSError as error:
        raise StoreError(f"cannot write the {kind} to {path}: {error.strerror or error}") from None


def read_archive(path: FileName, kind: str) -> Document:
    """Large matrices are read on demand, and raise DamagedError then if they are not whole."""
    root = _open_archive(os.path.abspath(path), kind)
    if (root / kind / MANIFEST).read() is None:
        raise DamagedError(f"{path} is not a {kind}: it is a zip file without {kind}/{MANIFEST}")
    return read_document(root, kind)


@dataclass(frozen=True)
class _Archive(Place):
    archive: zipfile.ZipFile = field(kw_only=True, compare=False)
    kind: str = field(kw_only=True)
    lock: threading.Lock = field(default_factory=threading.Lock, compare=False)

    def read(self) -> bytes | None:
        try:
            size = self.archive.getinfo(self.path).file_size
        except KeyError:
            return None
        if not self.can_hold(size):
            raise DamagedError(f"{self} is damaged: it cannot be as large as is claimed")
        require_local_memory(size, f"reading {self}")
        try:
            with self.lock, self.archive.open(self.path) as file:
                return file.read(size)
        except Exception as error:  # each of zipfile's decompressors raises errors of its own
            raise DamagedError(f"{self} is damaged: {error}") from None

    def write(self, data: Bytes) -> None:
        with self.lock:
            self.archive.writestr(zipfile.ZipInfo(self.path), memoryview(data).cast("B"))

    def can_hold(self, size: int) -> bool:
        return size <= _MOST_COMPRESSION * self.archive.start_dir

    def __reduce__(self) -> tuple[Any, ...]:
        return _open_archive, (self.root, self.kind, self.path)


def _open_archive(file: str, kind: str, path: str = "") -> _Archive:
    try:
        Path(file).open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read the {kind} {file}: {error.strerror}") from None
    try:
        return _Archive(file, path, archive=zipfile.ZipFile(file), kind=kind)
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError) as error:
        raise DamagedError(f"{file} is not a {kind}, or is damaged or cut short: {error}") from None
