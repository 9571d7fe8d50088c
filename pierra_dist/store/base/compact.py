"""A small document as one JSON text, for when there are too many of them to give each a Zarr group.

A list of whole numbers is written as such, and comes back as a list. An object with a single key stands for the rest:

    {"$float": "inf"}
    {"$array": [dtype, shape, base64]}      in little-endian order
"""

import base64
import hashlib
import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pierra_dist.store.base.zarr_arrays import CHUNK_BYTES, DTYPES, storable_dtype
from pierra_dist.support.arrays import Document, Rows, spans

_TIGHT = (",", ":")


def to_json(document: Document) -> bytes:
    try:
        text = json.dumps(document, separators=_TIGHT, allow_nan=False, default=_array_as_json)
    except ValueError:  # Only a number that is not finite needs this slower way.
        text = json.dumps(_plain(document, _array_as_json), separators=_TIGHT)
    return text.encode()


def from_json(text: bytes) -> Any:
    """Raises ValueError, TypeError or RecursionError if the text is malformed."""
    return json.loads(text, object_hook=_decoded)


def sha256_of(document: Document) -> str:
    """The SHA-256 of the document's JSON with sorted keys, in which each array is replaced by its own hash."""
    text = json.dumps(_plain(document, _array_as_hash), sort_keys=True, separators=_TIGHT)
    return hashlib.sha256(text.encode()).hexdigest()


def _plain(value: Any, convert: Callable[[Rows], Any]) -> Any:
    """The value as strict JSON can hold it, with `convert` applied to each array."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict):
        return {key: _plain(item, convert) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if isinstance(item, str) else _plain(item, convert) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    return convert(value) if hasattr(value, "shape") else value


def _little_endian(array: Any) -> Any:
    return np.ascontiguousarray(array, storable_dtype(array).newbyteorder("<"))


def _array_as_hash(array: Rows) -> Document:
    digest, row_bytes = hashlib.sha256(), max(8 * math.prod(array.shape[1:]), 1)
    for rows in spans(array.shape[0], max(32 * CHUNK_BYTES // row_bytes, 1)):
        digest.update(_little_endian(array[rows]))
    return {"$array": [storable_dtype(array[:0]).name, array.shape, digest.hexdigest()]}


def _array_as_json(given: Any) -> Any:
    if isinstance(given, np.generic):
        return given.item()
    array = given[:]
    if array.ndim == 1 and array.dtype.kind in "iu":
        return array.tolist()
    if array.dtype != "<f8":
        array = _little_endian(array)
    name = "float64" if array.dtype == "<f8" else array.dtype.name  # NumPy takes microseconds to name a type
    return {"$array": [name, array.shape, base64.b64encode(array.tobytes()).decode()]}


def _decoded(members: Document) -> Any:
    if len(members) == 1 and "$float" in members:
        return float(members["$float"])
    if len(members) != 1 or "$array" not in members:
        return members
    dtype, shape, text = members["$array"]
    if dtype not in DTYPES:
        raise ValueError("an array has a type that is not allowed")
    return np.frombuffer(bytearray(base64.b64decode(text)), np.dtype(dtype).newbyteorder("<")).reshape(shape)
