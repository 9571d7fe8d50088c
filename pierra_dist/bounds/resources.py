"""What a method can use beyond this process: the workers, and the journal that keeps what must outlast them."""

from typing import Protocol

from pierra_dist.model.arrays import Document, Rows
from pierra_dist.model.memory import require_local_memory
from pierra_dist.sdp.blocks import Executor, Handle, Inline


class Journal(Protocol):
    def keep(self, executor: Executor, blocks: list[Handle], *, proof: bool) -> list[Rows]:
        """Write the row blocks of a matrix, each by the worker that holds it, and return once all are written.

        The blocks of a `proof` last as long as the run's result. Others belong to the next checkpoint, and go with it.
        """

    def load(self, executor: Executor, kept: Rows, block: int) -> Handle:
        """One block as an ndarray on its worker. `kept` came from `keep`, or is an ndarray."""

    def commit(self, state: Document) -> None:
        """Make `state` the newest checkpoint. Blocks from `keep` may appear in it, and are not written again."""

    def latest(self) -> Document | None:
        """The newest checkpoint that is whole."""


class Unsaved:
    """The journal of a run in one process with no store: proofs stay in memory, and there are no checkpoints."""

    def keep(self, executor: Executor, blocks: list[Handle], *, proof: bool) -> list[Rows]:
        return executor.fetch(*blocks)

    def load(self, executor: Executor, kept: Rows, block: int) -> Handle:
        return executor.share(kept[:], block)

    def commit(self, state: Document) -> None:
        """There is nowhere to write."""

    def latest(self) -> Document | None:
        return None


class Workers(Protocol):
    def executor(self, order: int) -> Executor:
        """Where an SDP of this order runs. This may start a cluster; `Inline` means this process."""

    def require_memory(self, executor: Executor, needed: int, what: str, in_one: int = 0) -> None:
        """Raise InputError, which names `what`, if the executor's processes lack `needed` bytes, or one `in_one`."""


class ThisProcess:
    def executor(self, order: int) -> Executor:
        return Inline()

    def require_memory(self, executor: Executor, needed: int, what: str, in_one: int = 0) -> None:
        require_local_memory(max(needed, in_one), what)
