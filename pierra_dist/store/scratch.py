"""A temporary Zarr folder for blocks. Each block goes when nothing refers to it any more, and the folder last."""

import shutil
import tempfile
import weakref
from itertools import count

from pierra_dist.model.arrays import Rows
from pierra_dist.sdp.blocks import Executor, Handle
from pierra_dist.store.arrays import write_group
from pierra_dist.store.blocks import BlockCarrier
from pierra_dist.store.places import Folder, StoreError


class Scratch:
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
