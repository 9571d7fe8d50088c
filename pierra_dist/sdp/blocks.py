"""A matrix in row blocks, and the small interface through which all work on it is done.

The mathematics is written once, as pure functions handed to an Executor. `Inline` calls them at once; the cluster's
executor turns the same calls into a Dask graph.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import accumulate, pairwise
from typing import Any, Protocol

import numpy as np

from pierra_dist.model.arrays import Matrix, Rows, spans

Handle = Any
"""A value that may live on a worker, and may not be computed yet. Only its executor can look inside."""

_MOST_BLOCK_ENTRIES = 2**24


class WorkLost(Exception):
    """Values behind handles are gone for good, with their worker. The caller goes back to its last checkpoint."""


class Abandoned(Exception):
    """The tasks at hand were given up, because the run is to stop. The values from before them are as they were."""


class Executor(Protocol):
    stopped: Callable[[], object] | None
    """While it is set, a true answer raises Abandoned instead of more work or more waiting."""

    @property
    def width(self) -> int:
        """How many tasks can run at once."""

    def task(self, name: str, function: Callable[..., Any], *arguments: Any, block: int | None = None) -> Handle:
        """function(*arguments), where an argument may be a handle or a list of handles.

        The function must not change its arguments. `name` is one lower-case word or several joined by "_", and shows
        in the dashboard. Tasks of one `block` run on one worker, so that large values stay where they are.
        """

    def share(self, value: Any, block: int | None = None) -> Handle:
        """Send a value once, for many tasks."""

    def fetch(self, *handles: Handle) -> list[Any]:
        """Run all tasks so far, and bring these values back. Raises WorkLost."""


class Inline:
    """Runs each task at once, in this process. A handle is the value itself."""

    width = 1
    stopped: Callable[[], object] | None = None

    def task(self, name: str, function: Callable[..., Any], *arguments: Any, block: int | None = None) -> Handle:
        if self.stopped is not None and self.stopped():
            raise Abandoned
        return function(*arguments)

    def share(self, value: Any, block: int | None = None) -> Handle:
        return value

    def fetch(self, *handles: Handle) -> list[Any]:
        return list(handles)


@contextmanager
def abandoned_if(executor: Executor, stopped: Callable[[], object] | None) -> Iterator[None]:
    executor.stopped = stopped
    try:
        yield
    finally:
        executor.stopped = None


def partition(order: int, width: int, block_rows: int | None = None) -> list[slice]:
    """The row blocks of a square matrix: of `block_rows`, or else as few as give each worker an equal number."""
    if block_rows is not None:
        return list(spans(order, block_rows))
    count = min(order, width * -(-order * order // (width * _MOST_BLOCK_ENTRIES)))
    return [slice(*ends) for ends in pairwise(order * part // count for part in range(count + 1))]


def recut(executor: Executor, kept: list[Rows], load: Callable[[Rows, int], Handle], rows: list[slice]) -> list[Handle]:
    """Stored row blocks as the blocks `rows`, which may be cut at other places."""
    stored = [slice(*ends) for ends in pairwise(accumulate((block.shape[0] for block in kept), initial=0))]
    if stored == rows:
        return [load(block, i) for i, block in enumerate(kept)]
    blocks = []
    for i, new in enumerate(rows):
        pieces = [
            executor.task(
                "recut", _rows_of, load(block, i), max(new.start - old.start, 0), new.stop - old.start, block=i
            )
            for block, old in zip(kept, stored, strict=True)
            if old.start < new.stop and new.start < old.stop
        ]
        blocks.append(executor.task("recut", np.concatenate, pieces, block=i))
    return blocks


def _rows_of(block: Matrix, start: int, stop: int) -> Matrix:
    return block[start:stop].copy()
