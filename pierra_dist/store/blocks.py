"""Row blocks between the workers and a store: a Zarr group for a matrix, and in it an array of one chunk a block."""

from dataclasses import replace

from pierra_dist.model.arrays import Matrix, Rows
from pierra_dist.sdp.blocks import Executor, Handle, WorkLost
from pierra_dist.store.arrays import StoredRows, write_array, write_group
from pierra_dist.store.places import DamagedError, Place, StoreError


class BlockCarrier:
    """Workers write and read their own blocks. For one that cannot see the store, this process does, block by block."""

    def __init__(self, landmark: Place) -> None:
        self._landmark = landmark
        """A file that exists wherever the store can be seen."""
        self._direct: dict[int, bool] = {}

    def write(self, executor: Executor, blocks: list[Handle], group: Place) -> list[StoredRows]:
        write_group(group)
        tasks = [
            executor.task("write_block", _write_block, block, group / str(number), self._landmark, block=number)
            for number, block in enumerate(blocks)
        ]
        written = executor.fetch(*tasks)
        self._direct = {number: rows is not None for number, rows in enumerate(written)}
        return [
            write_array(group / str(number), executor.fetch(blocks[number])[0], one_chunk=True)
            if rows is None
            else rows
            for number, rows in enumerate(written)
        ]

    def read(self, executor: Executor, kept: Rows, block: int) -> Handle:
        if isinstance(kept, StoredRows):
            if block not in self._direct:
                probe = executor.task("reach_store", _can_see, self._landmark, block=block)
                self._direct[block] = executor.fetch(probe)[0]
            if self._direct[block]:
                # A copy, so that a task graph does not keep the caller's object, and with it the files, alive.
                return executor.task("read_block", _read_block, replace(kept), block=block)
        return executor.share(_read_block(kept), block)

    def forget_workers(self) -> None:
        self._direct.clear()


def _can_see(landmark: Place) -> bool:
    try:
        return landmark.read() is not None
    except StoreError:
        return False


def _write_block(block: Matrix, place: Place, landmark: Place) -> StoredRows | None:
    return write_array(place, block, one_chunk=True) if _can_see(landmark) else None


def _read_block(kept: Rows) -> Matrix:
    try:
        block: Matrix = kept[:]
    except DamagedError as error:
        raise WorkLost(str(error)) from None
    return block
