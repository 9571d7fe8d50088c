"""Arrays in the formats of NumPy, SciPy, Matrix Market and Zarr.

A small file can declare any shape, so the shape is checked before a value is read.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.readers.tables.files import FileName, parquet_parts, parsing, split_name
from pierra_dist.support.memory import require_local_memory
from pierra_dist.support.phrases import listed

Shape = tuple[int, ...]
_Admit = Callable[[Shape, int | None], None]
"""Takes the declared shape, and for a sparse array the number of its entries. Raises if the array is not to be read."""

_BYTES_PER_SPARSE_ENTRY = 48
_SMALL = 10**6


def array_form(name: FileName) -> str | None:
    """The kind of array that a file's name announces: 'zarr', 'npy', 'npz', 'mtx' or 'mm'. Otherwise None."""
    path = split_name(name)[0]
    suffix = path.name.lower().removesuffix(".gz").rpartition(".")[2]
    if any((path / mark).is_file() for mark in ("zarr.json", ".zarray", ".zgroup")):
        return "zarr"
    return suffix if suffix in _READERS and not parquet_parts(path) else None


def read_array(
    name: FileName, require_shape: Callable[[Shape], None], *, copies: int = 1, keep_sparse: bool = True
) -> Any:
    """Read an array, or return None for any other file. A dense array stays on disk if it can.

    `require_shape` raises if the declared shape does not suit the caller. The array is also refused unless `copies`
    of it fit in memory. Without `keep_sparse` the caller will make a sparse array dense, so it counts as dense.
    """

    def admit(shape: Shape, entries: int | None) -> None:
        require_shape(shape := tuple(map(int, shape)))
        dense = 8 * copies * math.prod(shape) if entries is None or not keep_sparse else 0
        sparse = 0 if entries is None else _BYTES_PER_SPARSE_ENTRY * (entries + sum(shape))
        require_local_memory(dense + sparse, f"{name}: an array of {shape_text(shape)}")

    if (form := array_form(name)) is None:
        return None
    array = _READERS[form](name, admit)
    _require_real(array.dtype, name)
    return array


def shape_text(shape: Shape) -> str:
    return " × ".join(f"{length:,}" for length in shape) or "one number"


def _zarr(name: FileName, admit: _Admit) -> Any:
    import zarr

    path, part = split_name(name)
    with parsing(name, "a Zarr array (name one within a group as STORE#ARRAY)"):
        array = zarr.open_array(path, path=part or "", mode="r")
        chunk = array.shards or array.chunks
    admit(array.shape, None)
    require_local_memory(8 * math.prod(chunk), f"{name}: a chunk of {shape_text(chunk)}")
    # Zarr reads a missing chunk as zeros, so a store without data could keep the reader busy for hours.
    if math.prod(array.shape) > _SMALL:
        declared = math.prod(-(-length // step) for length, step in zip(array.shape, chunk, strict=True))
        stored = sum(file.name[-1].isdigit() and file.is_file() for file in (path / (part or "")).rglob("*"))
        if 1000 * stored < declared:
            raise InputError(f"{name} is {shape_text(array.shape)}, but holds {stored:,} of its {declared:,} chunks")
    return array


def _npy(name: FileName, admit: _Admit) -> Any:
    with parsing(name, "a NumPy array"):
        array = np.lib.format.open_memmap(split_name(name)[0], mode="r")
    admit(array.shape, None)
    return array


def _npz(name: FileName, admit: _Admit) -> Any:
    path, part = split_name(name)
    with parsing(name, "a NumPy archive"), path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
        if {"format", "shape", "data"} <= set(archive):
            headers = {member: _header(archive, member) for member in archive}
            unpacked = sum(math.prod(shape) * kind.itemsize for shape, kind in headers.values())
            if math.prod(headers["shape"][0]) * headers["shape"][1].itemsize > 512:
                raise InputError(f"{name} is damaged: the shape of its sparse array is not a pair of numbers")
            admit(tuple(archive["shape"]), unpacked // 12)
            return sp.load_npz(path)
        if part not in archive and (part is not None or len(archive) != 1):
            raise InputError(f"{path} holds {listed(archive.files)}; name one, as in '{path}#{archive.files[0]}'")
        shape, kind = _header(archive, member := part or archive.files[0])
        _require_real(kind, name)
        admit(shape, None)
        return archive[member]


def _header(archive: Any, member: str) -> tuple[Shape, np.dtype[Any]]:
    """The shape and the type that a member of a .npz file declares."""
    with archive.zip.open(member if member in archive.zip.namelist() else f"{member}.npy") as stream:
        first_version = np.lib.format.read_magic(stream) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
        shape, _, kind = read(stream)
    return shape, kind


def _matrix_market(name: FileName, admit: _Admit) -> Any:
    from scipy.io import mminfo, mmread

    path = split_name(name)[0]
    with parsing(name, "Matrix Market"):
        rows, columns, entries, layout, field, _ = mminfo(path)
        if field == "pattern":
            raise InputError(f"{name} holds only a pattern of entries, without their values")
        admit((rows, columns), entries if layout == "coordinate" else None)
        # Even a symmetric file takes a byte for each declared entry, and gzip packs at most 1,032 bytes into one.
        if entries > path.stat().st_size * (1100 if path.suffix == ".gz" else 2):
            raise InputError(f"{name} declares {entries:,} entries, but is too short for them; was it cut off?")
        return mmread(path)


def _require_real(kind: np.dtype[Any], name: FileName) -> None:
    if kind.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {kind}")


_READERS = {"zarr": _zarr, "npy": _npy, "npz": _npz, "mtx": _matrix_market, "mm": _matrix_market}
