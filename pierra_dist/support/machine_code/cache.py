"""The files of machine code. Each has a checksum, so a damaged file counts as missing and is written anew."""

import hashlib
import os
import pickle
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from pierra_dist.support.machine_code.linker import ObjectCode

_SUFFIX = ".kernel"
_LONGEST_WAIT = 180
"""A process that has held a lock for so many seconds may be frozen, so others go on without the lock."""


@dataclass(frozen=True)
class Cache:
    folders: list[Path]
    """Where to look for files."""
    writable: Path | None
    """Where to put them."""

    @classmethod
    def near(cls, source: Path) -> "Cache":
        """The cache for a source file's kernels. It searches the candidate folders up to the first writable one."""
        folders = []
        for folder in _candidates(source):
            folders.append(folder)
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                if os.access(folder, os.W_OK | os.X_OK):
                    return cls(folders, folder)
        return cls(folders, None)

    def read(self, name: str) -> ObjectCode | None:
        for folder in self.folders:
            if (content := _checked_content(folder / (name + _SUFFIX))) is not None:
                return ObjectCode(*pickle.loads(content))
        return None

    def has_any(self, prefix: str) -> bool:
        """Whether there is a sound file whose name starts like this."""
        for folder in self.folders:
            with suppress(OSError):
                if any(_checked_content(path) for path in folder.glob(f"{prefix}*{_SUFFIX}")):
                    return True
        return False

    def write(self, name: str, code: ObjectCode) -> None:
        if self.writable is None:
            raise OSError(f"none of these folders can be written: {', '.join(map(str, self.folders))}")
        path, content = self.writable / (name + _SUFFIX), pickle.dumps(tuple(code))
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            draft.write_bytes(_checksum(path, content) + content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    @contextmanager
    def locked(self, name: str, patience: float = _LONGEST_WAIT) -> Iterator[list[int] | None]:
        """Hold a lock against other processes. Gives None if another one still holds it after `patience` seconds.

        Otherwise it gives the file descriptors through which a child process can keep the lock. There are none where
        files cannot be locked.
        """
        descriptor = None
        if self.writable is not None and sys.platform != "win32":
            with suppress(OSError):
                descriptor = os.open(self.writable / f"{name}.lock", os.O_RDWR | os.O_CREAT, 0o666)
        if descriptor is None:
            yield []
            return
        try:
            yield _lock(descriptor, time.monotonic() + patience)
        finally:
            os.close(descriptor)


def _lock(descriptor: int, deadline: float) -> list[int] | None:
    import fcntl

    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return None
            time.sleep(0.1)
        except OSError:
            return []
        else:
            return [descriptor]


def _candidates(source: Path) -> Iterator[Path]:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    yield Path(chosen, "pierra").absolute() if chosen else source.parent / "__pycache__"
    with suppress(RuntimeError):  # A container's user may have no home.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pierra").absolute()
    if sys.platform != "win32":
        with suppress(OSError):
            # Anyone can make a folder of this name, and what it holds would be run.
            folder = Path(tempfile.gettempdir(), f"pierra-kernels-{os.getuid()}")
            folder.mkdir(mode=0o700, exist_ok=True)
            if (found := folder.lstat()).st_uid == os.getuid() and not found.st_mode & 0o022:
                yield folder


def _checked_content(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[32:] if stored[:32] == _checksum(path, stored[32:]) else None


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
