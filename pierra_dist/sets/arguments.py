"""Check what users hand to a feasible set: counts, names, rows and start solutions."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pierra_dist.errors import InputError
from pierra_dist.support.arrays import LARGEST, Indices, Sparse, Vector, as_numbers
from pierra_dist.support.scalars import as_label


def as_count(value: Any, name: str, least: int, most: float = np.inf) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or not least <= int(value) <= most:
        limits = f"of at least {least}" if most == np.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {limits}, not {value!r}")
    return int(value)


def as_names(names: Iterable[str] | None, count: int, noun: str, *, distinct: bool = True) -> list[str] | None:
    if names is None:
        return None
    if isinstance(names, str):
        raise InputError(f"the names must be a list with one for each {noun}, not the single text {names!r}")
    texts = [as_label(name) for name in names]
    if len(texts) != count:
        raise InputError(f"there are {count} {noun}s, but {len(texts)} names for them")
    if distinct and len(set(texts)) < count:
        raise InputError(f"two {noun}s have the same name")
    return texts


def as_matrix(matrix: Any) -> Sparse:
    given = matrix if sp.issparse(matrix) else as_numbers(matrix, "the constraints' coefficients", 2)
    rows = sp.csr_array(given, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    as_numbers(rows.data, "the constraints' stored coefficients", 1)
    if rows.ndim != 2 or not rows.shape[1]:
        raise InputError("the model needs a matrix with a column for each variable, and at least one variable")
    return rows


def as_limits(values: ArrayLike, name: str, count: int, absent: float, noun: str = "constraint") -> Vector:
    try:
        limits = np.broadcast_to(np.asarray(values, dtype=np.float64), count).copy()
    except (TypeError, ValueError):
        raise InputError(f"the {name} limits must be one number, or {count}: one for each {noun}") from None
    for row in np.flatnonzero(~(abs(limits) <= LARGEST) & (limits != absent))[:1]:
        raise InputError(f"the {name} limit of {noun} {row} (from 0) is {limits[row]}; give a number or {absent}")
    return limits


def listed_in(solution: Any, key: str) -> list[Any]:
    """Return a start solution as a list. A dict, such as an earlier result, has the list under `key`."""
    values = solution.get(key) if isinstance(solution, dict) else solution
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, str) or not isinstance(values, Sequence | set):
        raise InputError(f"the start solution must be a list like a result's {key!r}")
    return list(values)


def numbers_in(solution: Any, key: str, count: int) -> Indices:
    """Return a start solution as whole numbers below `count`. They may be given as text, as a file has them."""
    values = [int(value) if str(value).isdecimal() else value for value in listed_in(solution, key)]
    return np.array([as_count(value, f"each of the start's {key!r}", 0, count - 1) for value in values], dtype=np.intp)


def chosen_in(solution: Any, names: list[str] | None, count: int) -> Indices:
    """The 0/1 variables that a start solution lists, by their names if they have any."""
    if names is None:
        return numbers_in(solution, "chosen", count)
    numbers = {name: number for number, name in enumerate(names)}
    listed = [as_label(name) for name in listed_in(solution, "chosen")]
    for name in (name for name in listed if name not in numbers):
        raise InputError(f"the start solution has {name!r}, which is no 0/1 variable of the model")
    return np.array([numbers[name] for name in listed], dtype=np.intp)


def require_distinct_labels(graph: Any) -> None:
    if len({as_label(node) for node in graph}) < len(graph):
        raise InputError("two of the graph's nodes have the same label as text, such as 7 and '7'; relabel them")
