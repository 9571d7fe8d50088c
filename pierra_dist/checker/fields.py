"""Read a certificate without trusting it: every value's type, shape and range is checked as it is taken."""

import reprlib
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NoReturn, TypeVar

import numpy as np
import scipy.sparse as sp

from pierra_dist.checker.rounding import Indices, Sparse, Vector
from pierra_dist.errors import CertificateError

LARGEST = 1e120
"""The limit on the problem's numbers and on scales, which keeps their squares finite."""
_FINITE = sys.float_info.max

Choice = TypeVar("Choice")
Shape = tuple[int | None, ...]


@dataclass(frozen=True)
class Fields:
    """One dict of a certificate, and the `place` where it was found. A list's keys are its positions."""

    values: Mapping[Any, Any]
    place: str = ""

    def reject(self, key: Any, reason: str) -> NoReturn:
        raise CertificateError(self._place_of(key), reason)

    def __getitem__(self, key: Any) -> Any:
        if key not in self.values:
            self.reject(key, "it is missing")
        return self.values[key]

    def __len__(self) -> int:
        return len(self.values)

    def part(self, key: Any) -> "Fields":
        return Fields(self.typed(key, Mapping, "a mapping"), self._place_of(key))

    def sequence(self, key: Any) -> "Fields":
        return Fields(dict(enumerate(self.typed(key, list | tuple, "a list"))), self._place_of(key))

    def parts(self, key: Any) -> list["Fields"]:
        entries = self.sequence(key)
        return [entries.part(position) for position in range(len(entries))]

    def typed(self, key: Any, kind: Any, wanted: str) -> Any:
        if not isinstance(self[key], kind):
            self._refuse(key, wanted)
        return self[key]

    def flag(self, key: Any) -> bool:
        return bool(self.typed(key, bool | np.bool_, "true or false"))

    def choice(self, key: Any, table: Mapping[str, Choice]) -> Choice:
        if not (isinstance(self[key], str) and self[key] in table):
            self._refuse(key, " or ".join(map(repr, table)))
        return table[self[key]]

    def number(self, key: Any, least: float = -_FINITE, most: float = _FINITE) -> float:
        value = self[key].item() if isinstance(self[key], np.generic) else self[key]
        if isinstance(value, bool) or not (isinstance(value, Real) and least <= value <= most):  # type: ignore[operator]
            self._refuse(key, f"a number from {least:g} to {most:g}")
        return float(value)

    def index(self, key: Any, count: int) -> int:
        value = self[key]
        if isinstance(value, bool) or not (isinstance(value, Integral) and 0 <= int(value) < count):
            self._refuse(key, f"a whole number from 0 to {count - 1}")
        return int(value)

    def array(self, key: Any, shape: Shape, kinds: str = "fiu") -> Any:
        """An ndarray of the stored type, whose values are still unchecked. None in `shape` allows any length."""
        value = self[key]
        try:
            array = np.asarray(value[:] if getattr(value, "shape", ()) else value)
        except (TypeError, ValueError):
            self._refuse(key, "an array")
        if array.size and array.dtype.kind not in kinds:
            self.reject(key, f"it must hold {'real' if 'f' in kinds else 'whole'} numbers, not {array.dtype}")
        if array.ndim != len(shape) or any(n not in (None, found) for n, found in zip(shape, array.shape, strict=True)):
            self.reject(key, f"its shape must be {str(shape).replace('None', 'any')}, not {array.shape}")
        return array

    def reals(self, key: Any, shape: Shape, least: float = -_FINITE, most: float = _FINITE) -> Vector:
        array = np.ascontiguousarray(self.array(key, shape), dtype=np.float64)
        self._require_range(key, array, least, most)
        return array

    def indices(self, key: Any, count: int, length: int | None = None) -> Indices:
        array = self.array(key, (length,), "iu")
        self._require_range(key, array, 0, count - 1)
        return np.asarray(array, dtype=np.intp)

    def distinct(self, key: Any, count: int) -> Indices:
        indices = self.indices(key, count)
        if (np.diff(np.sort(indices)) == 0).any():
            self.reject(key, "it names an entry twice")
        return indices

    def ascending(self, key: Any, count: int) -> Indices:
        """Read a set of numbers below `count`, stored as an ascending list or as a bit mask (highest bit first)."""
        if isinstance(self[key], Mapping):
            members = np.flatnonzero(np.unpackbits(self.part(key).indices("bits", 256).astype(np.uint8)))
            self._require_range(key, members, 0, count - 1)
            return members
        indices = self.indices(key, count)
        if (np.diff(indices) <= 0).any():
            self.reject(key, "its entries must ascend, with none twice")
        return indices

    def sparse(self, key: Any, rows: int | None = None, columns: int | None = None) -> Sparse:
        """Read a CSR matrix. Every index is checked, since SciPy's compiled code would read out of bounds."""
        stored = self.part(key)
        shape = tuple(stored.indices("shape", 2**31, 2).tolist())
        if rows not in (None, shape[0]) or columns not in (None, shape[1]):
            stored.reject("shape", f"it must be {str((rows, columns)).replace('None', 'any')}, not {shape}")
        data = stored.reals("data", (None,), -LARGEST, LARGEST)
        starts = stored.indices("indptr", len(data) + 1, shape[0] + 1)
        if starts[0] != 0 or starts[-1] != len(data) or (np.diff(starts) < 0).any():
            stored.reject("indptr", "it must rise from 0 to the number of entries")
        matrix = sp.csr_array((data, stored.indices("indices", shape[1], len(data)), starts), shape=shape, copy=True)
        matrix.sum_duplicates()
        if matrix.nnz != len(data):
            stored.reject("indices", "a row names a column twice")
        return matrix

    def _require_range(self, key: Any, array: Any, least: float, most: float) -> None:
        if array.size and not least <= array.min() <= array.max() <= most:
            found = array[~((array >= least) & (array <= most))][0]
            self.reject(key, f"it holds {found}, but its entries must lie from {least:g} to {most:g}")

    def _refuse(self, key: Any, wanted: str) -> NoReturn:
        self.reject(key, f"it must be {wanted}, not {reprlib.repr(self[key])}")

    def _place_of(self, key: Any) -> str:
        return f"{self.place}[{key}]" if isinstance(key, int) else f"{self.place}.{key}".lstrip(".")
