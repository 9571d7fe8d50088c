"""Arrays in Zarr: chunks of whole rows, uncompressed, each with a CRC32C.

Zarr takes milliseconds for each array, and a third of a second to load. So a small array, whose single chunk is just
its bytes and their checksum, is read and written here without it.
"""

import json
import math
from dataclasses import dataclass, replace
from typing import Any

import google_crc32c
import numpy as np

from pierra_dist.store.base.places import DamagedError, Place
from pierra_dist.support.arrays import Matrix, Rows, spans
from pierra_dist.support.memory import require_local_memory

DTYPES = frozenset(
    ["bool", "float32", "float64"] + [f"{sign}int{8 << size}" for sign in ("", "u") for size in range(4)]
)
CHUNK_BYTES = 2**20
"""Chunks are small enough that scattered rows of Σ are cheap to read, and large enough to suit an object store."""
_CHUNKS_AT_ONCE = 32


@dataclass(frozen=True, eq=False)
class StoredRows:
    """A Zarr array that is read on demand. It implements `Rows`, and is cheap to send to a worker."""

    place: Place
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunk_rows: int

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any, /) -> Matrix:
        if isinstance(rows, slice):
            count = len(range(len(self))[rows])
        else:
            rows = np.asarray(rows) if np.size(rows) else np.empty(0, np.intp)
            count = rows.size
        require_local_memory(self.nbytes // max(len(self), 1) * count, f"reading {self.place}")
        if not count or not self.nbytes:
            return np.empty((count, *self.shape[1:]), self.dtype)
        try:
            return np.asarray(self._read_chunk()[rows] if self._is_small else self._open(read_only=True).oindex[rows])
        except (ValueError, TypeError):
            raise DamagedError(f"{self.place} is damaged: a chunk fails its checksum or has the wrong size") from None

    def check(self) -> None:
        """Raise DamagedError unless every chunk is there and sound."""
        for rows in self._slabs():
            self[rows]

    @property
    def _is_small(self) -> bool:
        return self.chunk_rows == len(self) and 0 < self.nbytes <= 2 * CHUNK_BYTES

    @property
    def _chunk(self) -> Place:
        return self.place / ("c" + ".0" * len(self.shape))

    def _read_chunk(self) -> Matrix:
        data = self._chunk.read_required()
        if _checksum(body := data[:-4]) != data[-4:]:
            raise ValueError("the checksum is wrong")
        return np.frombuffer(body, self.dtype.newbyteorder("<")).reshape(self.shape).astype(self.dtype)

    def _open(self, *, read_only: bool) -> Any:
        from pierra_dist.store.base.zarr_store import open_array

        return open_array(self.place, self._metadata(), read_only=read_only)

    def _slabs(self) -> list[slice]:
        chunk_bytes = max(self.nbytes // max(len(self), 1) * self.chunk_rows, CHUNK_BYTES)
        return list(spans(len(self), self.chunk_rows * max(_CHUNKS_AT_ONCE * CHUNK_BYTES // chunk_bytes, 1)))

    def _metadata(self) -> dict[str, Any]:
        chunk_shape = [self.chunk_rows, *(max(length, 1) for length in self.shape[1:])]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": self.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": self.dtype.type(0).item(),
            "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}],
        }


def describe_array(place: Place, source: Rows, *, one_chunk: bool = False) -> StoredRows:
    """The array that `write_array` makes of `source`."""
    shape, dtype = tuple(map(int, source.shape)), storable_dtype(source[:0])
    if isinstance(source, StoredRows):
        return StoredRows(place, shape, dtype, source.chunk_rows)
    chunks = 1 if one_chunk else max(math.prod(shape) * dtype.itemsize // CHUNK_BYTES, 1)
    return StoredRows(place, shape, dtype, max(-(-shape[0] // chunks), 1))


def write_array(place: Place, source: Rows, *, one_chunk: bool = False) -> StoredRows:
    """Copy `source` a few chunks at a time, so that it need not fit in memory."""
    stored = describe_array(place, source, one_chunk=one_chunk)
    if stored._is_small:
        body = np.asarray(source[:], stored.dtype.newbyteorder("<")).tobytes()
        stored._chunk.write(body + _checksum(body))
    else:
        array = stored._open(read_only=False)
        for rows in stored._slabs():
            array[rows] = np.asarray(source[rows], stored.dtype)
    _for_other_readers(place).write(json.dumps(stored._metadata()).encode())
    return stored


def write_group(place: Place) -> None:
    """Let other Zarr readers list the arrays under `place`."""
    _for_other_readers(place).write(b'{"zarr_format": 3, "node_type": "group"}')


def _for_other_readers(place: Place) -> Place:
    """The place of zarr.json. Pierra never reads an array's layout from it, so writing it need not be durable."""
    return replace(place / "zarr.json", durable=False)


def _checksum(body: bytes) -> bytes:
    return int(google_crc32c.value(body)).to_bytes(4, "little")


def storable_dtype(array: Matrix) -> np.dtype[Any]:
    if array.dtype.kind == "f" and array.dtype.name not in DTYPES:
        return np.dtype(np.float64)
    if array.dtype.name not in DTYPES:
        raise TypeError(f"an array of {array.dtype} cannot be stored")
    return np.dtype(array.dtype.name)
