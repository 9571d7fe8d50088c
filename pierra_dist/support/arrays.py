"""Names for the kinds of array in use, and the checks that turn a user's numbers into them."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pierra_dist.errors import InputError

Vector = NDArray[np.float64]
Matrix = NDArray[Any]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Sparse = Any  # a SciPy sparse array; SciPy ships no type stubs
Point = tuple[float, float]

Document = dict[str, Any]
"""The form of all that is stored: nested dicts and lists of JSON scalars, NumPy arrays and `Rows`."""

EPS = float(np.finfo(np.float64).eps)
LARGEST = 1e100
"""No input may exceed this, so that no sum of squares overflows."""
NEGLIGIBLE = 1e-115
"""A cost below this counts as zero, because the rounding margins on its square would underflow."""


class Rows(Protocol):
    """A matrix that may live outside memory. `matrix[rows]` takes a slice or an index array, and gives an ndarray."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: Any, /) -> Any: ...


def spans(length: int, step: int) -> Iterator[slice]:
    """Consecutive slices of at most `step` that cover range(length)."""
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def as_numbers(values: ArrayLike, name: str, dimensions: int) -> Vector:
    """`values` as a finite float64 array, or an error that says where it is not."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex numbers have no order")
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers: {error}") from None
    if array.ndim != dimensions:
        wanted = "a vector" if dimensions == 1 else "a matrix"
        raise InputError(f"{name} must be {wanted}, but the shape is {array.shape}")
    require_finite(array, name)
    return array


def require_finite(array: Matrix, name: str, first_row: int = 0) -> None:
    if array.size == 0 or (array.min() >= -LARGEST and array.max() <= LARGEST):
        return
    place = np.argwhere(~(np.abs(array) <= LARGEST))[0]
    value = array[tuple(place)]
    where = f"entry {place[0]}" if array.ndim == 1 else f"row {place[0] + first_row}, column {place[1]}"
    found = "NaN" if np.isnan(value) else f"{value:g}"
    raise InputError(f"{name}: {where} (from 0) is {found}; every value must be finite and within ±{LARGEST:g}")
