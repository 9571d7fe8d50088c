"""A job's checkpoints. Each has a fresh prefix, its manifest is written last, and two generations are kept."""

import logging
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count

from pierra_dist.errors import PierraError
from pierra_dist.model.result import Result
from pierra_dist.parallel.panels import Savable
from pierra_dist.store.base.documents import paths_used, read_document, write_document
from pierra_dist.store.base.places import DamagedError, StoreError
from pierra_dist.store.base.shelves import write_panels
from pierra_dist.store.jobs import FIRST_STATE
from pierra_dist.store.leases import Turn
from pierra_dist.store.results import result_document
from pierra_dist.support.arrays import Document, Rows

log = logging.getLogger(__name__)

_SMALL_PROOF_ENTRIES = 2**14


class StoreJournal:
    """Writes a job's checkpoints and result during one turn.

    Every name starts with the turn's number, so a driver that has been replaced cannot overwrite its successor's files.
    """

    def __init__(self, turn: Turn) -> None:
        self._turn, self._root = turn, turn.job.place
        self._serials = count(1)
        self._generations: list[str] = []
        self._uses: dict[str, set[str]] = {}
        self._awaiting_commit: set[str] = set()
        self._proofs: weakref.WeakKeyDictionary[Rows, str] = weakref.WeakKeyDictionary()

    def keep(self, matrix: Savable, *, proof: bool = False) -> list[Rows]:
        if proof and not matrix.is_remote and matrix.entries <= _SMALL_PROOF_ENTRIES:
            return matrix.into_memory()  # A search has thousands of these, so they are packed with the checkpoint.
        self._turn.require_held()
        self._sweep("blocks")
        name = self._fresh("blocks")
        written = write_panels(matrix, self._root / name)
        if proof:
            self._proofs.update(dict.fromkeys(written, name))
        else:
            self._awaiting_commit.add(name)
        return written

    def commit(self, state: Document) -> None:
        name = self._write("checkpoints", state)
        self._generations = [*self._generations[-1:], name]
        self._awaiting_commit.clear()
        self._turn.note_checkpoint(state)
        self._sweep("checkpoints", "blocks")

    def latest(self) -> Document | None:
        """The newest whole checkpoint, or None. Call this before writing, since it finds the checkpoints to keep."""
        self._awaiting_commit.clear()
        names = [f"checkpoints/{name}" for name in (self._root / "checkpoints").names() if name[0].isdigit()]
        self._generations = [name for name in names if self._groups_used(name) is not None]
        first = [FIRST_STATE] if FIRST_STATE in self._root.names() else []
        for name in [*reversed(self._generations), *first]:
            try:
                return read_document(self._root, name, check=True)
            except DamagedError as error:
                log.warning("passing over a checkpoint that is not whole: %s", error)
                del self._generations[-1:]
        return None

    def finish(self, result: Result) -> None:
        self._turn.finish(result, self._write("results", result_document(result)))
        with suppress(StoreError):
            self._sweep("results", "blocks")

    @contextmanager
    def tidy_on_error(self) -> Iterator[None]:
        """If the run fails, give back the room that its unfinished checkpoint took."""
        try:
            yield
        except Exception:
            with suppress(PierraError):
                self._turn.require_held()  # a later driver may have taken up that checkpoint
                self._awaiting_commit.clear()
                self._sweep("blocks")
            raise

    def _fresh(self, kind: str) -> str:
        return f"{kind}/{self._turn.number:06}-{next(self._serials):09}"

    def _write(self, kind: str, document: Document) -> str:
        self._turn.require_held()
        name = self._fresh(kind)
        try:
            write_document(self._root, name, document, inline=self._turn.record.on_cluster)
        except StoreError:
            with suppress(StoreError):
                (self._root / name).remove()
            raise
        # If the turn is still held now, any later driver finds this document, so the older ones may be removed.
        self._turn.require_held()
        return name

    def _groups_used(self, name: str) -> set[str] | None:
        """The groups of blocks that a document refers to, or None if it has no sound manifest."""
        if name not in self._uses:
            try:
                self._uses[name] = {path.rpartition("/")[0] for path in paths_used(self._root, name)}
            except DamagedError as error:
                log.warning("passing over a document that is not whole: %s", error)
                return None
        return self._uses[name]

    def _sweep(self, *kinds: str) -> None:
        documents = [*self._generations, *filter(None, [self._turn.record.result])]
        self._uses = {name: self._groups_used(name) or set() for name in documents}
        wanted = {*documents, *self._awaiting_commit, *self._proofs.values()}.union(*self._uses.values())
        for kind in kinds:
            for name in (self._root / kind).names():
                turn = name.partition("-")[0]
                if turn.isdigit() and int(turn) <= self._turn.number and f"{kind}/{name}" not in wanted:
                    (self._root / kind / name).remove()
