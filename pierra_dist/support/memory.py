"""Refuse work that cannot fit in memory before it allocates, and keep very large matrices out of memory."""

import mmap
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from pierra_dist.errors import InputError
from pierra_dist.support.arrays import Matrix, Rows, spans

_ALWAYS_FITS = 2**26
_PANEL_ROWS = 512
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


class _OwnMapping(mmap.mmap):
    """A mapping that is known to write through to its file, so that evicting its pages loses nothing."""


def require_memory(needed: int, available: int, what: str, where: str) -> None:
    if needed > available:
        raise InputError(
            f"{what} needs {needed / 2**30:.2f} GiB of memory, but {where} {available / 2**30:.2f} GiB available"
        )


def require_local_memory(needed: int, what: str) -> None:
    if needed > _ALWAYS_FITS:
        require_memory(needed, local_memory(), what, "this machine has")


def local_memory() -> int:
    """The bytes that this process can still take, within the limit of its container or batch job if it has one."""
    return max(min([int(psutil.virtual_memory().available), *_room_in_control_groups()]), 0)


def _room_in_control_groups() -> Iterator[int]:
    """What is left under the limit of each Linux control group that holds this process. Cached files count as free."""
    with suppress(OSError, ValueError):
        for _, controllers, path in (line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()):
            if not controllers:
                root, limit, usage, prefix = _GROUPS, "memory.max", "memory.current", ""
            elif "memory" in controllers.split(","):  # the first version of control groups
                root, limit, usage, prefix = (
                    _GROUPS / "memory",
                    "memory.limit_in_bytes",
                    "memory.usage_in_bytes",
                    "total_",
                )
            else:
                continue
            own = Path(path.lstrip("/"))
            for group in (root / level for level in (own, *own.parents)):
                with suppress(OSError, ValueError):  # a group with no limit says "max"
                    room = int((group / limit).read_text()) - int((group / usage).read_text())
                    uses = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
                    yield room + sum(int(uses.get(prefix + kind, 0)) for kind in ("active_file", "inactive_file"))


def square_matrix(order: int, what: str) -> Matrix:
    """A new matrix of zeros. A large one is mapped from a nameless temporary file, which goes when the matrix does.

    Work on it by `panels`, and call `evict` after each, so that only a small part of it is in memory at a time.
    """
    size = 8 * order**2
    if size > _ALWAYS_FITS:
        with suppress(OSError), tempfile.TemporaryFile(prefix="pierra-") as file:
            if 2 * size <= shutil.disk_usage(tempfile.gettempdir()).free:
                file.truncate(size)
                if hasattr(os, "posix_fallocate"):  # else a disk that fills up later would kill the process
                    os.posix_fallocate(file.fileno(), 0, size)
                return np.ndarray((order, order), buffer=_OwnMapping(file.fileno(), size))
        require_local_memory(size, f"{what}, for which the temporary folder (TMPDIR) has no room,")
    return np.zeros((order, order))


def panels(order: int) -> list[slice]:
    """The ranges of rows by which to work on a `square_matrix`. A matrix that is in memory has just one."""
    return list(spans(order, _PANEL_ROWS if 8 * order**2 > _ALWAYS_FITS else order))


def evict(*matrices: Rows) -> None:
    """Hand the pages of a `square_matrix` or of a read-only memory map back to the system. No value changes."""
    for matrix in matrices:
        is_read_only = isinstance(matrix, np.memmap) and matrix.mode == "r"
        mapping = getattr(matrix, "base", None)
        if isinstance(mapping, mmap.mmap if is_read_only else _OwnMapping) and hasattr(mmap, "MADV_DONTNEED"):
            mapping.madvise(mmap.MADV_DONTNEED)
