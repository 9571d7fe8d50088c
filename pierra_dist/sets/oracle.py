"""A set that is known only by a user's routine for linear costs."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pierra_dist.errors import InputError
from pierra_dist.model.feasible import FeasibleSet
from pierra_dist.model.region import LinearBound, Region
from pierra_dist.sets.arguments import as_count, numbers_in
from pierra_dist.support.arrays import EPS, Document, Indices, Vector

_REMEMBERED = 20


class Oracle(FeasibleSet):
    """The 0/1 solutions over `size` variables that `cheapest` searches.

    `cheapest(cost)` takes a vector of any signs, and returns a solution of least total cost: the numbers of its
    variables that are 1, or a boolean mask. It must be exact, because the bound rests on it. For the same reason a
    result has no certificate. With `maximize` the uncertain numbers are gains, and `cheapest` gets their negatives.
    """

    checkable = False

    def __init__(self, size: int, cheapest: Callable[[Vector], ArrayLike], *, maximize: bool = False) -> None:
        if not callable(cheapest):
            raise InputError(f"an Oracle takes the number of variables and then a function, not {cheapest!r}")
        self._size, self._cheapest, self.maximize = as_count(size, "the size", 1), cheapest, bool(maximize)

    @property
    def cost_count(self) -> int:
        return self._size

    @property
    def cost_index(self) -> Indices:
        return np.arange(self._size)

    def region(self, items: Indices | None = None) -> Region:
        return _Answers(self._size, self._cheapest)

    def describe(self, solution: Indices) -> dict[str, Any]:
        return {"chosen": np.sort(solution).tolist()}

    def parse(self, solution: Any, mean: Vector) -> Indices:
        """Read the variables that are 1, and check that the oracle returns them when only they have negative costs."""
        chosen = np.unique(numbers_in(solution, "chosen", self._size))
        answer = _Answers(self._size, self._cheapest).cheapest(np.where(np.isin(self.cost_index, chosen), -1.0, 1.0))
        if not np.array_equal(answer, chosen):
            raise InputError("the start solution is not one of the oracle's")
        return chosen

    def document(self) -> Document:
        raise InputError("an Oracle is a function, which cannot be stored: solve it without a store, or give its rows")

    def __repr__(self) -> str:
        return f"Oracle({self._size} variables)"


class _Answers(Region):
    """This region is always the whole set, because an oracle cannot be told to leave items out."""

    def __init__(self, size: int, oracle: Callable[[Vector], ArrayLike]) -> None:
        self.items, self._oracle = np.arange(size), oracle
        self._last_cost: Vector | None = None
        self._answers: deque[Indices] = deque(maxlen=_REMEMBERED)

    def cheapest(self, cost: Vector) -> Indices:
        if self._last_cost is None or not np.array_equal(cost, self._last_cost):
            answer = self._as_solution(self._oracle(cost.copy()))
            for earlier in self._answers:
                if cost[earlier].sum() < cost[answer].sum() - 1e-9 * abs(cost[np.append(earlier, answer)]).sum():
                    raise InputError(
                        f"the oracle is not exact: it gave a solution of cost {cost[answer].sum():.9g}, where an "
                        f"earlier answer costs {cost[earlier].sum():.9g}. Costs may be negative"
                    )
            self._last_cost = cost.copy()
            self._answers.append(answer)
        return self._answers[-1]

    def bound(self, cost: Vector) -> LinearBound:
        terms = cost[self.cheapest(cost)]
        value = math.fsum(terms.tolist()) - 4 * EPS * (len(terms) + 2) * abs(terms).sum()
        return LinearBound(float(value), np.zeros(len(cost)), {})

    def _as_solution(self, answer: Any) -> Indices:
        values, size = np.asarray(sorted(answer) if isinstance(answer, set) else answer), len(self.items)
        if values.dtype == bool and values.shape == (size,):
            return np.flatnonzero(values)
        if values.ndim == 1 and (values.dtype.kind in "iu" or not len(values)):
            chosen = np.unique(values).astype(np.intp)
            if len(chosen) == len(values) and ((chosen >= 0) & (chosen < size)).all():
                return chosen
        raise InputError(
            f"the oracle must return different whole numbers below {size}, or {size} booleans, not {answer!r:.80}"
        )
