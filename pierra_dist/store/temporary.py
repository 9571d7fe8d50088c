"""The journal of a run without a store. Its checkpoint has to survive only the loss of workers, so it is in memory."""

from typing import TYPE_CHECKING, Any

from pierra_dist.parallel.panels import Savable
from pierra_dist.support.arrays import Document, Rows

if TYPE_CHECKING:
    from pierra_dist.store.base.shelves import Scratch

_MOST_ENTRIES_IN_MEMORY = 2**22


class TemporaryJournal:
    """Large matrices, and all those on workers, go to a temporary folder that is made on first need."""

    def __init__(self) -> None:
        self._scratch: Scratch | None = None
        self._state: Document | None = None

    def keep(self, matrix: Savable, *, proof: bool = False) -> list[Rows]:
        if not matrix.is_remote and matrix.entries <= _MOST_ENTRIES_IN_MEMORY:
            return matrix.into_memory()
        from pierra_dist.store.base.shelves import Scratch  # Small runs are over before Zarr would have loaded.

        self._scratch = self._scratch or Scratch()
        return self._scratch.write(matrix)

    def commit(self, state: Document) -> None:
        self._state = _copy_containers(state)

    def latest(self) -> Document | None:
        state: Document | None = _copy_containers(self._state)
        return state


def _copy_containers(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _copy_containers(item) for key, item in value.items()}
    return [_copy_containers(item) for item in value] if isinstance(value, list) else value
