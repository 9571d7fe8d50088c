"""Named files in a folder or an S3 bucket. Each file appears whole or not at all."""

import errno
import os
import re
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from http import HTTPStatus
from pathlib import Path
from typing import IO, Any, ClassVar, Self, TypeVar

from pierra_dist.errors import InputError, PierraError, install_command

Bytes = bytes | memoryview
_SECRET_VARIABLE = re.compile(r"(AWS|FSSPEC)_.*(KEY|KEY_ID|SECRET|TOKEN)")
_MOST_CONFLICTS = 7
_MOST_STALE_HANDLES = 6

Value = TypeVar("Value")


class StoreError(PierraError):
    """The store cannot be read or written just now. What it holds may be sound."""


class DamagedError(PierraError):
    """Something stored is missing, or is not what was written."""


@dataclass(frozen=True)
class Place(ABC):
    """A file, or a prefix of files. It can be sent to a worker, and holds no credentials."""

    root: str
    path: str = ""
    durable: bool = field(default=True, compare=False)
    """Whether a write waits for the disk. That takes most of its time, and is needless if the file may be lost."""

    @property
    def parent(self) -> Self:
        return replace(self, path=self.path.rpartition("/")[0])

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=f"{self.path}/{name}" if self.path else name)

    def __str__(self) -> str:
        return f"{self.root}/{self.path}" if self.path else self.root

    @abstractmethod
    def read(self) -> bytes | None:
        """None if there is no such file."""

    @abstractmethod
    def write(self, data: Bytes) -> None: ...

    def read_required(self) -> bytes:
        data = self.read()
        if data is None:
            raise DamagedError(f"{self} is missing")
        return data

    def can_hold(self, size: int) -> bool:
        """Whether a claim that this many bytes are stored here is plausible."""
        return True

    @contextmanager
    def _explained(self, verb: str, failures: type[Exception] = OSError) -> Iterator[None]:
        try:
            yield
        except failures as error:
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise StoreError(without_secrets(f"cannot {verb} {self}: {cause}")) from None


class Store(Place):
    """A place where jobs can live."""

    poll_seconds: ClassVar[float] = 0.5
    """The time between two heartbeats of a job, and the basis of all intervals at which the store is polled."""

    @abstractmethod
    def create(self, data: Bytes) -> bool:
        """Write the file unless it exists. Of several who try at once, exactly one gets True."""

    @abstractmethod
    def names(self) -> list[str]:
        """What lies directly under this prefix, sorted."""

    @abstractmethod
    def remove(self) -> None:
        """Remove this file, or everything under this prefix."""

    def remove_if_empty(self) -> None:
        """Remove a folder that has nothing in it. An object store has no such thing."""


class Folder(Store):
    def read(self) -> bytes | None:
        def attempt(path: Path) -> bytes | None:
            with suppress(FileNotFoundError, NotADirectoryError):
                return path.read_bytes()
            return None

        return self._patiently("read", attempt)

    def write(self, data: Bytes) -> None:
        def attempt(path: Path) -> None:
            with atomic_file(_with_parents(path), durable=self.durable) as file:
                file.write(data)

        self._patiently("write", attempt)

    def create(self, data: Bytes) -> bool:
        attempts = 0

        def attempt(path: Path) -> bool:
            nonlocal attempts
            attempts += 1
            _with_parents(path)
            with suppress(FileExistsError):
                with atomic_file(path, exclusive=True, durable=self.durable) as file:
                    file.write(data)
                return True
            return attempts > 1 and path.read_bytes() == data  # an attempt that seemed to fail may have succeeded

        return self._patiently("write", attempt)

    def names(self) -> list[str]:
        def attempt(path: Path) -> list[str]:
            with suppress(FileNotFoundError, NotADirectoryError):
                return sorted(os.listdir(path))
            return []

        return self._patiently("list", attempt)

    def remove(self) -> None:
        def attempt(path: Path) -> None:
            with suppress(FileNotFoundError):
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                else:
                    path.unlink()

        self._patiently("remove", attempt)

    def remove_if_empty(self) -> None:
        with suppress(OSError):
            os.rmdir(str(self))

    def _patiently(self, verb: str, attempt: Callable[[Path], Value]) -> Value:
        """Call `attempt`, and retry if NFS reports a stale file handle because another host has replaced the file."""
        path = Path(str(self))
        with self._explained(verb):
            for failures in range(_MOST_STALE_HANDLES):
                try:
                    return attempt(path)
                except OSError as error:
                    if error.errno != errno.ESTALE:
                        raise
                time.sleep(0.02 * 2**failures)
            return attempt(path)


def _with_parents(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


class Bucket(Store):
    """A store on S3. Each process finds its own credentials and endpoint, as every AWS client does."""

    poll_seconds = 2.0  # each request is billed

    def read(self) -> bytes | None:
        with self._files("read") as files, suppress(FileNotFoundError):
            return bytes(files.cat_file(str(self)))
        return None

    def write(self, data: Bytes) -> None:
        with self._files("write") as files:
            files.pipe_file(str(self), bytes(data))

    def create(self, data: Bytes) -> bool:
        for attempt in range(_MOST_CONFLICTS):
            with self._files("write") as files:
                try:
                    files.pipe_file(str(self), bytes(data), mode="create")
                    return True
                except OSError as error:
                    # s3fs knows a lost race only in AWS's wording, so we go by the HTTP status.
                    if _http_status(error) not in (HTTPStatus.PRECONDITION_FAILED, HTTPStatus.CONFLICT):
                        raise
            if (winner := self.read()) is not None:
                return winner == data  # a request that was repeated, because its answer got lost, finds its own file
            time.sleep(0.05 * 2**attempt)  # a rival's write is under way, and may yet fail
        raise StoreError(f"cannot write {self}: the server keeps reporting a conflicting write")

    def names(self) -> list[str]:
        with self._files("list") as files, suppress(FileNotFoundError):
            return sorted(name.rstrip("/").rpartition("/")[2] for name in files.ls(str(self), detail=False))
        return []

    def remove(self) -> None:
        with self._files("remove") as files, suppress(FileNotFoundError):
            if found := files.find(str(self)):
                files.rm(found)
                # s3fs ignores the server's refusals within a batch. A single deletion raises, and gives the reason.
                for left in sorted(set(found) & set(files.find(str(self)))):
                    with suppress(FileNotFoundError):
                        files.rm_file(left)

    @contextmanager
    def _files(self, verb: str) -> Iterator[Any]:
        try:
            from s3fs import S3FileSystem
        except ImportError:
            raise StoreError(f"a store on S3 needs s3fs: {install_command('s3')}") from None
        with self._explained(verb, Exception):  # botocore's errors share no narrower base with s3fs's
            yield S3FileSystem(use_listings_cache=False)


def _http_status(error: OSError) -> int | None:
    """The status of the server's answer, for an error that s3fs has translated from botocore's."""
    status: int | None = getattr(error.__cause__, "response", {}).get("ResponseMetadata", {}).get("HTTPStatusCode")
    return status


def open_store(location: str | os.PathLike[str]) -> Store:
    text = os.fspath(location)
    scheme, is_url, rest = text.partition("://")
    if not text or "\0" in text:
        raise InputError("the store must be a folder or an s3:// URL")
    if not is_url or scheme == "file":
        return Folder(os.path.abspath(os.path.expanduser(rest if is_url else text)))
    # Neither message repeats the URL, which may hold a password.
    if scheme != "s3":
        raise InputError("the store must be a folder or an s3:// URL; other kinds of URL are not supported")
    if not re.fullmatch(r"[\w.-]+(/[^@?*\[\]#]*)?", rest):
        raise InputError(
            "a store's URL must be s3://BUCKET/PREFIX, without any of @?*[]#. Give credentials and the endpoint in "
            "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL, or in AWS's own files"
        )
    return Bucket(text.rstrip("/"))


@contextmanager
def atomic_file(path: Path, *, exclusive: bool = False, durable: bool = True) -> Iterator[IO[bytes]]:
    """Yield a file that gets its name only once it is complete and, if `durable` is set, flushed to the disk.

    With `exclusive`, it raises FileExistsError instead of replacing a file.
    """
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        (_rename_unless_taken if exclusive else os.replace)(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink()


def _rename_unless_taken(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except FileExistsError:
        raise
    except OSError:  # no hard links, as on SMB: still one winner, but readers may glimpse an empty file
        target.touch(exist_ok=False)
        os.replace(source, target)


def without_secrets(text: str) -> str:
    """Mask credentials in a message. A server's error may quote a key, and a URL may hold a password."""
    for name, value in os.environ.items():
        if len(value) >= 4 and _SECRET_VARIABLE.fullmatch(name):
            text = text.replace(value, "***")
    return re.sub(r"://[^/\s@]*@", "://***@", text)
