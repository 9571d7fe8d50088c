"""What the engine asks of a way to bound a problem."""

from typing import Any, Protocol

from pierra_dist.model.arrays import Document
from pierra_dist.model.result import Status


class Search(Protocol):
    @property
    def iterations(self) -> int: ...

    @property
    def subproblems(self) -> int: ...

    @property
    def items_left(self) -> int: ...

    @property
    def lower_bound(self) -> float:
        """Certified, and never falling."""

    @property
    def ended(self) -> Status | None:
        """Why more work is of no use, if it is not."""

    @property
    def bounds(self) -> dict[str, float | None]:
        """Its entries of the result's `bounds`."""

    @property
    def extras(self) -> dict[str, Any]: ...

    def advance(self) -> None:
        """One unit of work: about a second at most, and never past the iteration limit."""

    def conclude(self, hurried: bool) -> None:
        """On a stop, prove what the last steps gained. If `hurried`, only where that is quick."""

    def document(self) -> Document:
        """The state for a checkpoint. Its blocks are written to the journal."""

    def tree(self) -> list[Document]:
        """The certificate's nodes."""
