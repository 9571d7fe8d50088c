"""What all sets that are given by linear rows have in common."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from pierra_dist.errors import InfeasibleError, InputError
from pierra_dist.model.arrays import Indices, Mask, Sparse, Vector
from pierra_dist.model.feasible import FeasibleSet
from pierra_dist.sets.polytope import Polytope
from pierra_dist.sets.standard_form import StandardForm


class LinearSet(FeasibleSet):
    """The x in {0, 1}ⁿ with lower ≤ matrix·x ≤ upper. Variable i bears the uncertain cost `costs[i]`, or none (-1)."""

    def __init__(self, matrix: Sparse, lower: Vector, upper: Vector, costs: Indices) -> None:
        self.form = StandardForm.of(sp.csr_array(matrix), lower, upper)
        self._costs = costs

    @property
    def cost_count(self) -> int:
        return int(self._costs.max()) + 1

    @cached_property
    def cost_index(self) -> Indices:
        return np.concatenate([self._costs, np.full(len(self.form.binary) - len(self._costs), -1)])

    @cached_property
    def leading(self) -> Mask:
        """The variables that settle most, and so are rounded and branched on first."""
        return np.zeros(self.form.variable_count, dtype=bool)

    def nearest(self, point: Vector) -> Mask:
        """The variables to set to 1 at a fractional point, in which those that must be 0 are negative."""
        return point > 0.5

    def region(self, items: Indices | None = None) -> Polytope:
        if items is not None:
            return Polytope(self, items)
        everything = np.ones(len(self.form.binary), dtype=bool)
        if (region := Polytope(self, np.flatnonzero(everything)).keep(everything)) is None:
            raise InfeasibleError("the model is infeasible: no choice of zeros and ones meets all its constraints")
        return region

    def _solution(self, variables: Indices) -> Indices:
        """The items of the solution with these variables."""
        chosen = np.zeros(self.form.variable_count, dtype=bool)
        chosen[variables] = True
        if (solution := self.form.completed(chosen)) is None:
            raise InputError(f"the start solution {self._breach(int(self.form.broken_rows(chosen)[0]))}")
        return solution

    def _breach(self, row: int) -> str:
        return f"breaks constraint {row} (from 0)"


def as_count(value: Any, name: str, least: int, most: float = np.inf) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or not least <= int(value) <= most:
        limits = f"of at least {least}" if most == np.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {limits}, not {value!r}")
    return int(value)


def as_names(names: Iterable[str] | None, count: int, noun: str, *, distinct: bool = True) -> list[str] | None:
    if names is None:
        return None
    texts = [str(name) for name in names]
    if len(texts) != count:
        raise InputError(f"there are {count} {noun}s, but {len(texts)} names for them")
    if distinct and len(set(texts)) < count:
        raise InputError(f"two {noun}s have the same name")
    return texts


def listed_in(solution: Any, key: str) -> list[Any]:
    """A start solution's list. A dict, such as an earlier result, has it under `key`."""
    values = solution.get(key) if isinstance(solution, dict) else solution
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, str) or not isinstance(values, Sequence | set):
        raise InputError(f"the start solution must be a list like a result's {key!r}")
    return list(values)


def numbers_in(solution: Any, key: str, count: int) -> Indices:
    """That list, if it holds numbers below `count`. A file gives them as text."""
    values = [int(value) if str(value).isdecimal() else value for value in listed_in(solution, key)]
    return np.array([as_count(value, f"each of the start's {key!r}", 0, count - 1) for value in values], dtype=np.intp)
