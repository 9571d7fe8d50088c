"""A Place as Zarr sees it, with one difference from Zarr's own stores: a missing chunk is an error, not zeros."""

import asyncio
from typing import Any, NoReturn

import zarr
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import StorePath

from pierra_dist.store.base.places import Place


def open_array(place: Place, metadata: Any, *, read_only: bool) -> Any:
    """Open an array with the given metadata. It is not read from the store, so a hostile file cannot choose codecs."""
    path = StorePath(_Chunks(place, read_only))
    return zarr.Array(zarr.AsyncArray(metadata, path, config={"write_empty_chunks": True, "order": "C"}))


class _Chunks(Store):
    supports_writes = True
    supports_deletes = False
    supports_listing = False

    def __init__(self, place: Place, read_only: bool) -> None:
        super().__init__(read_only=read_only)
        self._place = place

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Chunks) and self._place == other._place

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        if not self.read_only:
            return None  # each chunk is written once, so there is nothing to merge with
        return prototype.buffer.from_bytes(await asyncio.to_thread((self._place / key).read_required))

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread((self._place / key).write, value.as_numpy_array().data)

    def _unused(self, *arguments: Any, **options: Any) -> NoReturn:
        raise NotImplementedError("whole chunks are read and written, and nothing else")

    get_partial_values = exists = delete = list = list_prefix = list_dir = _unused
