"""The journal of a run without a store. Its checkpoint need only outlast the workers, so it stays in memory."""

from typing import TYPE_CHECKING, Any

from pierra_dist.model.arrays import Document, Rows
from pierra_dist.sdp.blocks import Executor, Handle, Inline

if TYPE_CHECKING:
    from pierra_dist.store.scratch import Scratch


class TemporaryJournal:
    """Blocks on workers go to a temporary folder, made on first need."""

    def __init__(self) -> None:
        self._scratch: Scratch | None = None
        self._state: Document | None = None

    def keep(self, executor: Executor, blocks: list[Handle], *, proof: bool) -> list[Rows]:
        if isinstance(executor, Inline):
            return executor.fetch(*blocks)
        from pierra_dist.store.scratch import Scratch  # small runs are over before Zarr would have loaded

        self._scratch = self._scratch or Scratch()
        return self._scratch.write(executor, blocks)

    def load(self, executor: Executor, kept: Rows, block: int) -> Handle:
        if self._scratch is None:
            return executor.share(kept[:], block)
        return self._scratch.carrier.read(executor, kept, block)

    def commit(self, state: Document) -> None:
        self._state = _copy_containers(state)

    def latest(self) -> Document | None:
        if self._scratch is not None:
            self._scratch.carrier.forget_workers()
        state: Document | None = _copy_containers(self._state)
        return state


def _copy_containers(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _copy_containers(item) for key, item in value.items()}
    return [_copy_containers(item) for item in value] if isinstance(value, list) else value
