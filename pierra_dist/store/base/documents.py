"""Records and documents, the two forms in which everything is stored.

A record is a JSON file that carries the store's format and a checksum. A document is a Zarr group whose record
`document.json`, written last, says what it holds. In that record an object with a single key that starts with "$"
stands for what JSON lacks:

    {"$float": "inf"}
    {"$packed": [dtype, offset, shape]}     a small array, within the one Zarr array that holds all those of its dtype
    {"$array": layout}                      a large array, read with the document
    {"$rows": layout}                       a matrix that is read on demand
    {"$dict": {...}}                        a dict that would be mistaken for one of these
"""

import base64
import json
import math
import re
import zlib
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.store.base.places import DamagedError, Place, StoreError
from pierra_dist.store.base.sharing import SHARED, SharedArrays
from pierra_dist.store.base.zarr_arrays import CHUNK_BYTES, DTYPES, StoredRows, storable_dtype, write_array, write_group
from pierra_dist.support.arrays import Document, Matrix, Rows

FORMAT = 2
"""The latest format that this release reads. Only a document with shared or inline arrays needs more than format 1."""
MANIFEST = "document.json"
_HEAD = b'{"crc32":"%08x",'
_HEAD_LENGTH = len(_HEAD % 0)
_INNER_PATH = re.compile(r"[\w-]+(/[\w-]+)*")
_SHARED_PATH = re.compile(rf"\.\./({SHARED}/[0-9a-f]+/[0-9a-f]+)")
_SMALL_BYTES = 2**16


def seal(content: Any, format: int = 1) -> bytes:
    """The bytes of a record: one JSON object, whose first member is the checksum of all the bytes that follow it."""
    rest = json.dumps({"format": format, "content": content}, allow_nan=False, separators=(",", ":")).encode()[1:]
    return _HEAD % zlib.crc32(rest) + rest


def read_record(place: Place) -> Any:
    data = place.read_required()
    if data[:_HEAD_LENGTH] != _HEAD % zlib.crc32(data[_HEAD_LENGTH:]):
        raise DamagedError(f"{place} is damaged: its checksum does not match")
    try:
        record = json.loads(data)
        if record["format"] not in range(1, FORMAT + 1):
            raise StoreError(
                f"{place} is in store format {record['format']!r:.20}, but this release reads up to {FORMAT}: "
                "upgrade pierra-dist"
            )
        return record["content"]
    except (ValueError, KeyError, RecursionError):
        raise DamagedError(f"{place} is damaged: it is not a record of Pierra's") from None


@dataclass(frozen=True)
class OnDemand:
    """Marks an array that `read_document` should leave in the store, and return as `Rows`."""

    matrix: Rows

    @property
    def shape(self) -> tuple[int, ...]:
        return self.matrix.shape

    def __getitem__(self, rows: Any, /) -> Any:
        return self.matrix[rows]


class Size(NamedTuple):
    """The bytes of a document's arrays: those that are read with it, and those that are read on demand."""

    at_once: int
    on_demand: int


def write_document(
    root: Place, name: str, document: Document, *, shared: SharedArrays | None = None, inline: bool = False
) -> Size:
    """Write at root/name. Matrices that are already stored under `root` are referred to, and others copied.

    With `inline`, the smallest arrays go into the record itself, which saves the time of a file. With `shared`, the
    larger ones are stored once for all jobs that have them.
    """
    writer = _Writer(root, name, shared)
    content = writer.encode(document)
    packs = {dtype: writer.pack(np.concatenate(arrays), dtype, inline) for dtype, arrays in writer.packs.items()}
    if writer.has_own_arrays or not inline:
        write_group(root / name)
    manifest = {"uses": sorted(writer.uses), "packs": packs, "document": content}
    (root / name / MANIFEST).write(seal(manifest, writer.format))
    return Size(writer.bytes_at_once, writer.bytes_on_demand)


def read_document(root: Place, name: str, *, check: bool = False) -> Document:
    """Read root/name. With `check`, the matrices that stay in the store are read once too, to find any damage."""
    place = root / name / MANIFEST
    manifest = read_record(place)
    try:
        return {**_Reader(root, manifest["packs"], check).decode(manifest["document"])}
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise DamagedError(f"{place} is malformed: {error!r:.200}") from None


def paths_used(root: Place, name: str) -> list[str]:
    """The matrices outside root/name that the document there refers to, as paths from `root`."""
    return list(read_record(root / name / MANIFEST)["uses"])


class _Writer:
    def __init__(self, root: Place, name: str, shared: SharedArrays | None) -> None:
        self._root, self._name, self._shared = root, name, shared
        self.format, self.has_own_arrays = 1, False
        self.bytes_at_once = self.bytes_on_demand = 0
        self._prefix = f"{root.path}/" if root.path else ""
        self._large = 0
        self._filled: dict[str, int] = {}
        self.packs: dict[str, list[Matrix]] = {}
        self.uses: set[str] = set()

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float):
            return value if math.isfinite(value) else {"$float": str(value)}
        if value is None or isinstance(value, str | int):
            return value
        if isinstance(value, list | tuple):
            return [self.encode(item) for item in value]
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            members = {key: self.encode(item) for key, item in value.items()}
            return {"$dict": members} if _tag(members) else members
        if not hasattr(value, "shape"):
            raise TypeError(f"{value!r:.80} is not plain data, and cannot be stored")
        return self._encode_array(value)

    def pack(self, values: Matrix, dtype: str, inline: bool) -> Document:
        if not inline or 8 * values.size >= _SMALL_BYTES:
            return self.store(values, dtype)
        self.format = 2
        return {"base64": base64.b64encode(values.astype(values.dtype.newbyteorder("<")).tobytes()).decode()}

    def store(self, source: Rows, name: str) -> Document:
        if self._shared is not None and 8 * math.prod(source.shape) >= _SMALL_BYTES:
            stored, self.format = self._shared.write(source), 2
        else:
            stored, self.has_own_arrays = write_array(self._root / self._name / name, source), True
        if isinstance(source, np.ndarray):
            self.bytes_at_once += stored.nbytes
        else:
            self.bytes_on_demand += stored.nbytes
        return self._layout(stored)

    def _encode_array(self, array: Rows) -> Document:
        if isinstance(array, StoredRows) and self._holds(array.place):
            layout = self._layout(array)
            self.uses.add(layout["path"])
            return {"$rows": layout}
        in_memory = isinstance(array, np.ndarray)
        if 8 * math.prod(array.shape) > CHUNK_BYTES:
            self._large += 1
            return {"$array" if in_memory else "$rows": self.store(array, f"array-{self._large}")}
        small = np.asarray(array if in_memory else array[:])
        dtype = _name_of(small.dtype)
        offset = self._filled.get(dtype, 0)
        self._filled[dtype] = offset + small.size
        self.packs.setdefault(dtype, []).append(small.astype(dtype, copy=False).ravel())
        return {"$packed": [dtype, offset, small.shape]}

    def _holds(self, place: Place) -> bool:
        return place.root == self._root.root and place.path.startswith(self._prefix)

    def _layout(self, rows: StoredRows) -> Document:
        path = rows.place.path.removeprefix(self._prefix) if self._holds(rows.place) else f"../{rows.place.path}"
        return {"path": path, "shape": rows.shape, "dtype": rows.dtype.name, "chunk_rows": rows.chunk_rows}


class _Reader:
    def __init__(self, root: Place, packs: Document, check: bool) -> None:
        self._root, self._check = root, check
        self._loaded = 0
        self._packs = {dtype: self._unpack(dtype, layout) for dtype, layout in packs.items()}

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        tag = _tag(value)
        if tag is None or tag == "$dict":
            return {key: self.decode(item) for key, item in (value[tag] if tag else value).items()}
        if tag == "$float":
            return float(value[tag])
        if tag == "$packed":
            dtype, offset, shape = value[tag]
            _require_counts(offset, *shape)
            return self._packs[dtype][offset : offset + math.prod(shape)].reshape(shape)
        if tag == "$array":
            return self._load(value[tag])
        rows = self._open(value["$rows"])
        if self._check:
            rows.check()
        return rows

    def _unpack(self, dtype: str, layout: Document) -> Matrix:
        if "base64" not in layout or dtype not in DTYPES:
            return self._load(layout)
        return np.frombuffer(base64.b64decode(layout["base64"]), np.dtype(dtype).newbyteorder("<")).astype(dtype)

    def _load(self, layout: Document) -> Matrix:
        rows = self._open(layout)
        self._loaded += rows.nbytes
        if not self._root.can_hold(self._loaded):
            raise ValueError("the arrays are larger than the file")
        return rows[:]

    def _open(self, layout: Document) -> StoredRows:
        path, shape, chunk_rows = layout["path"], tuple(layout["shape"]), layout["chunk_rows"]
        _require_counts(chunk_rows - 1, *shape)
        shared = _SHARED_PATH.fullmatch(path) if self._root.path else None  # only a job lies within a store
        if not (shared or _INNER_PATH.fullmatch(path)) or layout["dtype"] not in DTYPES:
            raise ValueError("an array has a path or a type that is not allowed")
        rows = StoredRows(
            self._root.parent / shared[1] if shared else self._root / path, shape, np.dtype(layout["dtype"]), chunk_rows
        )
        too_many_chunks = shape[0] // chunk_rows > 1 + 4 * rows.nbytes // CHUNK_BYTES
        if too_many_chunks or not self._root.can_hold(rows.nbytes):
            raise ValueError(f"the array {path} cannot be as large as is claimed")
        return rows


@cache
def _name_of(dtype: np.dtype[Any]) -> str:
    """NumPy takes microseconds to name a type, and a checkpoint may hold thousands of arrays."""
    return storable_dtype(np.empty(0, dtype)).name


def _tag(members: Document) -> str | None:
    return next((key for key in members if key.startswith("$")), None) if len(members) == 1 else None


def _require_counts(*numbers: Any) -> None:
    if not all(type(number) is int and number >= 0 for number in numbers):
        raise ValueError("an array's shape or offset is not a count")
