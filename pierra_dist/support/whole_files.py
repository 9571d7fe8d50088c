"""Write a user's file so that it appears whole or not at all, and so that a killed process leaves no litter."""

import os
import re
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import IO

_ABANDONED_SECONDS = 3600


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Yield a draft that takes the name `path` once it is whole and on the disk.

    Where the system allows it, the draft has no name until then, and vanishes with the process. Elsewhere it is a
    hidden file, which the next writer in that folder removes if this one dies.
    """
    folder = Path(path).absolute().parent
    _remove_abandoned(folder)
    draft = folder / f".{uuid.uuid4().hex}.partial"
    nameless = _nameless_file(folder)
    try:
        with nameless or draft.open("xb") as file:
            _lock(file)
            yield file
            file.flush()
            os.fsync(file.fileno())
            if nameless:
                _give_name(file, draft)
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


def _nameless_file(folder: Path) -> IO[bytes] | None:
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with suppress(OSError):
            return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "w+b")
    return None


def _give_name(file: IO[bytes], name: Path) -> None:
    try:
        # Python follows the link in /proc only if it is given a descriptor, which an absolute path leaves unused.
        os.link(f"/proc/self/fd/{file.fileno()}", name, src_dir_fd=file.fileno())
    except OSError:
        import shutil

        file.seek(0)
        with name.open("xb") as copy:
            shutil.copyfileobj(file, copy)
            copy.flush()
            os.fsync(copy.fileno())


def _lock(file: IO[bytes]) -> bool:
    """Try to lock a file until it is closed. The system unlocks the files of a process that dies."""
    with suppress(ImportError, OSError):
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False


@lru_cache(maxsize=64)  # once for a folder of many proofs
def _remove_abandoned(folder: Path) -> None:
    """Remove the drafts that have been idle for a minute and are not locked, or else for an hour."""
    for draft in folder.glob(".*.partial"):
        if re.fullmatch(r"\.[0-9a-f]{32}\.partial", draft.name):
            with suppress(OSError):
                idle = time.time() - draft.stat().st_mtime
                with draft.open("r+b") as file:
                    abandoned = idle > (60 if _lock(file) else _ABANDONED_SECONDS)
                if abandoned:
                    draft.unlink()
