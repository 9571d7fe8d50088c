"""Refuse work that cannot fit, before it allocates."""

from pathlib import Path

import psutil

from pierra_dist.errors import InputError

_ALWAYS_FITS = 2**26


def require_memory(needed: int, available: int, what: str, where: str) -> None:
    if needed > available:
        raise InputError(
            f"{what} needs {needed / 2**30:.2f} GiB of memory, but {where} {available / 2**30:.2f} GiB available"
        )


def require_local_memory(needed: int, what: str) -> None:
    if needed > _ALWAYS_FITS:
        require_memory(needed, local_memory(), what, "this machine has")


def local_memory() -> int:
    """The bytes that this process can still take, within its container's limit if it has one."""
    available = int(psutil.virtual_memory().available)
    try:
        return min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return available
