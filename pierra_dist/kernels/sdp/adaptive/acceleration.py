"""Anderson acceleration of a fixed-point iteration, with a restart whenever an extrapolation has done harm.

With f the map and g = f(x) − x, it finds the mix of the last few g that is shortest, and goes on from the same mix of
the last few f(x). A point is a list of arrays, of which each member of a crew holds its own.
"""

from collections import deque

import numpy as np

from pierra_dist.parallel.crew import Member
from pierra_dist.support.arrays import Matrix, Vector

_RIDGE = 1e-6
"""This times |g|² is added to the Gram matrix's diagonal, which keeps the mix moderate if it is nearly singular."""

Point = list[Matrix]


class Anderson:
    def __init__(self, depth: int, weights: list[float]) -> None:
        """It remembers `depth` differences. `weights` says how often each array counts in an inner product."""
        self._weights = weights
        self._changes: deque[tuple[Point, Point]] = deque(maxlen=depth)
        """How f(x) and g changed from call to call. Differences lose nothing that matters in float32."""
        self.restart()

    def restart(self) -> None:
        self._changes.clear()
        self._gram = np.zeros((0, 0))
        self._start: Point = []
        self._image: Point = []
        self._move: Point = []
        self._square = np.inf
        """|g|² before the last extrapolation."""

    def extrapolate(self, member: Member, point: Point) -> bool:
        """Take `point` = f(x) for the x that the last call left, and move it in place. False if it is not moved."""
        if not self._start:
            self._start = _copy(point)
            return False
        move = _difference(point, self._start)
        if self._image:
            self._changes.append((_difference(point, self._image), _difference(move, self._move)))
        shares = [self._inner(move, move), self._with_changes(move)]
        shares.append(self._with_changes(self._changes[-1][1]) if self._changes else np.zeros(0))
        square, mix = member.decide(shares, self._choose_mix)
        if mix is None:
            for array, earlier in zip(point, self._image, strict=True):
                array[:] = earlier
            self.restart()
        else:
            self._image, self._move, self._square = _copy(point), move, square if len(mix) else np.inf
            for share, (change, _) in zip(mix.tolist(), self._changes, strict=True):
                for array, part in zip(point, change, strict=True):
                    array -= share * part
        self._start = _copy(point)
        return mix is None or len(mix) > 0

    def _choose_mix(self, square: float, overlaps: Vector, newest: Vector) -> tuple[float, Matrix | None]:
        """Only member 0 runs this. None means that the last extrapolation is to be taken back."""
        if square > self._square:
            return square, None
        count = len(newest)
        if count:
            gram, older = np.empty((count, count)), slice(len(self._gram) - count + 1, None)
            gram[:-1, :-1], gram[-1], gram[:, -1] = self._gram[older, older], newest, newest
            self._gram = gram
        ridge = _RIDGE * (square + 0.1 * self._gram.diagonal()) + 1e-300
        return square, np.linalg.solve(self._gram + np.diag(ridge), overlaps)

    def _with_changes(self, point: Point) -> Vector:
        return np.array([self._inner(point, change) for _, change in self._changes])

    def _inner(self, first: Point, second: Point) -> float:
        return sum(weight * float(np.vdot(*pair)) for weight, *pair in zip(self._weights, first, second, strict=True))


def _copy(point: Point) -> Point:
    return [array.copy() for array in point]


def _difference(first: Point, second: Point) -> Point:
    return [np.asarray(one - other, dtype=np.float32) for one, other in zip(first, second, strict=True)]
