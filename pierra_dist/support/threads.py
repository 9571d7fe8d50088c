"""Limit the linear algebra libraries (BLAS) to one thread for a while.

NumPy and SciPy each bring a BLAS whose idle threads spin. Work that alternates quickly between the two, or whose
matrices are small, is several times slower on many threads than on one.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# The limit belongs to the process, so only the last of the threads that asked for it may lift it.
_lock, _limit, _holders = threading.Lock(), ExitStack(), list[None]()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _lock:
        if not _holders:
            _limit.enter_context(_libraries().limit(limits=1))
        _holders.append(None)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            if not _holders:
                _limit.close()


def blas_threads() -> int:
    """How many threads the BLAS may use now: all cores, unless OPENBLAS_NUM_THREADS or threadpoolctl say otherwise."""
    return max((int(library.num_threads) for library in _libraries().lib_controllers), default=os.cpu_count() or 1)


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")
