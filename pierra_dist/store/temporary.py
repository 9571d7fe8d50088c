"""The journal of a run without a store. Its checkpoint need only outlast the workers, so it stays in memory."""

import shutil
import tempfile
import weakref
from itertools import count
from typing import Any

from pierra_dist.model.arrays import Document, Rows
from pierra_dist.sdp.blocks import Executor, Handle, Inline
from pierra_dist.store.arrays import write_group
from pierra_dist.store.blocks import BlockCarrier
from pierra_dist.store.places import Folder, StoreError


class TemporaryJournal:
    """Blocks on workers go to a temporary folder, made on first need. Each goes when nothing refers to it any more."""

    def __init__(self) -> None:
        self._scratch: _Scratch | None = None
        self._state: Document | None = None

    def keep(self, executor: Executor, blocks: list[Handle], *, proof: bool) -> list[Rows]:
        if isinstance(executor, Inline):
            return executor.fetch(*blocks)
        self._scratch = self._scratch or _Scratch()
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


class _Scratch:
    def __init__(self) -> None:
        try:
            self._folder = Folder(tempfile.mkdtemp(prefix="pierra-"))
        except OSError as error:
            raise StoreError(f"cannot make a temporary folder ({error}): set TMPDIR, or give a store") from None
        weakref.finalize(self, shutil.rmtree, self._folder.root, ignore_errors=True)
        write_group(self._folder)
        self.carrier = BlockCarrier(self._folder / "zarr.json")
        self._serials = count()

    def write(self, executor: Executor, blocks: list[Handle]) -> list[Rows]:
        written = self.carrier.write(executor, blocks, self._folder / f"blocks-{next(self._serials)}")
        for rows in written:
            # The bound method keeps this object, and so the folder, alive for as long as the block is in use.
            weakref.finalize(rows, self._discard, str(rows.place))
        return list(written)

    def _discard(self, path: str) -> None:
        shutil.rmtree(path, ignore_errors=True)


def _copy_containers(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _copy_containers(item) for key, item in value.items()}
    return [_copy_containers(item) for item in value] if isinstance(value, list) else value
