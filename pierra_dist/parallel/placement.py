"""Where an SDP runs and how it is cut up, with every threshold on its order. docs/performance.md has the figures."""

import math
from collections.abc import Callable

from pierra_dist.parallel.crew import Crew, Threads
from pierra_dist.support.memory import require_local_memory
from pierra_dist.support.threads import blas_threads

SMALL_ORDER = 800
"""Below this order an SDP is not shared and uses no compiled code. Whole subproblems go to the workers instead."""
LARGE_ORDER = 2000
"""From this order an SDP is worth sharing among workers, and is too slow to certify after a stop."""
_ENTRIES_FOR_A_THREAD, _ENTRIES_FOR_A_WORKER = 320_000, 750_000
"""A further member joins only if each then has at least this many of the matrix's entries."""
_MOST_TILE_ROWS = 512


def bytes_needed(order: int) -> int:
    """The memory of an SDP on all members: triangles of W, C and N in float32, one in float64, and thin matrices."""
    return (12 if order >= LARGE_ORDER else 24) * order**2


def members_for(needed: int, block_rows: int | None) -> int:
    """About how many workers an SDP can use, given the bytes that it needs."""
    order = math.sqrt(needed / bytes_needed(LARGE_ORDER)) * LARGE_ORDER
    return math.ceil(order / block_rows if block_rows else order**2 / _ENTRIES_FOR_A_WORKER)


def tile_rows(order: int, members: int, block_rows: int | None) -> int:
    """The rows of a tile: `block_rows` if given, else a size that fits the cache and gives each member about ten."""
    if block_rows is not None:
        return block_rows
    blocks = max(math.ceil(order / _MOST_TILE_ROWS), 1 if members == 1 else math.ceil(4.5 * math.sqrt(members)))
    return math.ceil(order / blocks)


class Placement:
    """Runs everything in this process, on as many threads as the BLAS may use. cluster/choice.py adds workers.

    A chosen `block_rows` forces an SDP of any order to be shared.
    """

    def crew(self, order: int, block_rows: int | None = None, stopped: Callable[[], object] = bool) -> Crew:
        """A new crew for an SDP."""
        if self._goes_to_workers(order, block_rows):
            return self._hire(self._useful_members(order, block_rows), bytes_needed(order), stopped)
        return Threads(self.crew_size(order, block_rows))

    def crew_size(self, order: int, block_rows: int | None = None) -> int:
        """How many members a new crew would have now. It is 0 if the workers have no room for one."""
        useful = self._useful_members(order, block_rows)
        if self._goes_to_workers(order, block_rows):
            return self._offered(useful, bytes_needed(order))
        return 1 if useful == 1 else min(blas_threads(), useful)

    def should_replace(self, crew: Crew, order: int, block_rows: int | None) -> bool:
        """Whether an SDP should move to a new crew, because workers have joined or other jobs want some."""
        return crew.remote and self.crew_size(order, block_rows) not in (0, crew.size)

    def members_for_subproblems(self, most: int, each: int) -> int:
        """How many of the workers' threads could now take a subproblem that needs `each` bytes, up to `most`."""
        size = self._offered(most, 0)
        while size > 1 and self._offered(size, size * each) < size:
            size = size * 3 // 4
        return size

    def crew_for_subproblems(self, size: int, each: int, stopped: Callable[[], object]) -> Crew:
        return self._hire(size, size * each, stopped)

    def require_memory(self, crew: Crew, needed: int, what: str, in_one: int = 0) -> None:
        """Raise an InputError that names `what` if the crew lacks `needed` bytes in all, or `in_one` in one place."""
        require_local_memory(max(needed, in_one), what)

    @property
    def has_workers(self) -> bool:
        return False

    def _goes_to_workers(self, order: int, block_rows: int | None) -> bool:
        return self.has_workers and (block_rows is not None or order >= LARGE_ORDER)

    def _useful_members(self, order: int, block_rows: int | None) -> int:
        if block_rows is not None:
            return math.ceil(order / block_rows)
        return max(
            order**2 // (_ENTRIES_FOR_A_WORKER if self._goes_to_workers(order, None) else _ENTRIES_FOR_A_THREAD), 1
        )

    def _offered(self, most: int, needed: int) -> int:
        """The size of the crew that `_hire` would give now."""
        raise NotImplementedError

    def _hire(self, most: int, needed: int, stopped: Callable[[], object]) -> Crew:
        """A crew of at most `most` members on workers, who have room for `needed` bytes in even parts."""
        raise NotImplementedError
