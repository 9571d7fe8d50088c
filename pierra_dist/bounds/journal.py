"""The interface through which a run saves its checkpoints and matrices, so that they outlast the workers."""

from typing import Protocol

from pierra_dist.parallel.panels import Savable
from pierra_dist.support.arrays import Document, Rows


class Journal(Protocol):
    def keep(self, matrix: Savable, *, proof: bool = False) -> list[Rows]:
        """Save a crew's matrix, and return its panels once all are written.

        The panels of a `proof` last as long as the run's result. Others belong to the next checkpoint, and go with it.
        """

    def commit(self, state: Document) -> None:
        """Make `state` the newest checkpoint. Panels from `keep` may appear in it, and are not written again."""

    def latest(self) -> Document | None:
        """The newest checkpoint that is whole."""


class Unsaved:
    """The journal of a run in one process with no store: proofs stay in memory, and there are no checkpoints."""

    def keep(self, matrix: Savable, *, proof: bool = False) -> list[Rows]:
        return matrix.into_memory()

    def commit(self, state: Document) -> None:
        """There is nowhere to write."""

    def latest(self) -> Document | None:
        return None
