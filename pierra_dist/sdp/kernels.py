"""The compiled loops of a large SDP. They release the GIL. Importing this module takes a while, so small SDPs don't."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from pierra_dist.model.arrays import Matrix

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def _compiled(function: Kernel) -> Kernel:
    options: dict[str, Any] = {"nogil": True, "fastmath": {"contract", "nnan", "nsz"}}
    try:
        return cast(Kernel, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write a cache, as in a read-only container
        return cast(Kernel, numba.njit(**options)(function))


@_compiled
def reflect_and_clip(cone: Matrix, iterate: Matrix, cost: Matrix, relaxation: np.float32) -> None:
    """Overwrite R = `cone` with W + relaxation·(max(2R − W − C, 0) − R)."""
    for i in range(cone.shape[0]):
        for j in range(cone.shape[1]):
            r, w = cone[i, j], iterate[i, j]
            cone[i, j] = w + relaxation * (max(r + r - w - cost[i, j], np.float32(0)) - r)


@_compiled
def add_product(total: Matrix, starts: Matrix, columns: Matrix, entries: Matrix, dense: Matrix) -> None:
    """total += A·dense for a CSR matrix A, row by row in float64.

    Where `total` is `dense` and A is strictly lower triangular, this is a forward substitution.
    """
    row = np.empty(total.shape[1])
    for i in range(total.shape[0]):
        for k in range(len(row)):
            row[k] = total[i, k]
        for place in range(starts[i], starts[i + 1]):
            entry, other = entries[place], dense[columns[place]]
            for k in range(len(row)):
                row[k] += entry * other[k]
        for k in range(len(row)):
            total[i, k] = row[k]


def warm_up() -> None:
    """Compile or load every kernel for the types in use."""
    single, double, index = np.zeros((1, 1), np.float32), np.zeros((1, 1)), np.zeros(2, np.int32)
    reflect_and_clip(single, single, single, np.float32(1))
    for total, dense in ((double, single), (double, double), (single, double)):
        add_product(total, index, index, double[0], dense)
