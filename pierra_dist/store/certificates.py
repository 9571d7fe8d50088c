"""A certificate with its problem as one file: a stored document, zipped."""

import os
import threading
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pierra_dist.errors import InputError
from pierra_dist.model.arrays import Document
from pierra_dist.model.memory import require_local_memory
from pierra_dist.store.arrays import write_group
from pierra_dist.store.documents import MANIFEST, read_document, write_document
from pierra_dist.store.places import Bytes, DamagedError, Place, StoreError, atomic_file
from pierra_dist.store.problems import for_storing, load_covariance_if_small

_NAME = "certificate"
_MOST_COMPRESSION = 100


def write_certificate(certificate: Document, path: str | os.PathLike[str]) -> None:
    """The file appears whole or not at all."""
    if "problem" in certificate:
        certificate = certificate | {"problem": for_storing(certificate["problem"])}
    try:
        with atomic_file(Path(path)) as file, zipfile.ZipFile(file, "w") as archive:
            root = _Archive(f"{path} (new)", archive=archive)
            write_group(root)
            write_document(root, _NAME, certificate)
    except OSError as error:
        raise StoreError(f"cannot write the certificate to {path}: {error.strerror or error}") from None


def read_certificate(path: str | os.PathLike[str]) -> Document:
    """Large matrices are read on demand, and raise DamagedError then if they are not whole."""
    root = _open_archive(os.path.abspath(path))
    if (root / _NAME / MANIFEST).read() is None:
        raise DamagedError(f"{path} is not a certificate: it is a zip file without {_NAME}/{MANIFEST}")
    certificate = read_document(root, _NAME)
    load_covariance_if_small(certificate.get("problem", {}))
    return certificate


@dataclass(frozen=True)
class _Archive(Place):
    archive: zipfile.ZipFile = field(kw_only=True, compare=False)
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
        return _open_archive, (self.root, self.path)


def _open_archive(file: str, path: str = "") -> _Archive:
    try:
        Path(file).open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read the certificate {file}: {error.strerror}") from None
    try:
        return _Archive(file, path, archive=zipfile.ZipFile(file))
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError) as error:
        raise DamagedError(f"{file} is not a certificate, or is damaged or cut short: {error}") from None
