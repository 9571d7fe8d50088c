"""The affine constraints Aⱼ•Z = bⱼ of SDP (18), in batches of one family. No Aⱼ is ever formed.

The letters O, C, Q, D and L are the paper's names for the families.
"""

from abc import ABC, abstractmethod

import numpy as np

from pierra_dist.papers.published.border import COLUMN, CONE_SLACK, DIAGONAL, RISK, SIGN_SLACK, Border, x_rows, y_rows
from pierra_dist.support.arrays import Matrix, Sparse, Vector


class Batch(ABC):
    """Some constraints of one family."""

    family: str
    squared_norms: Vector
    """Each ‖Aⱼ‖²."""
    right: Vector | float = 0.0
    """Each bⱼ."""

    @abstractmethod
    def measure(self, border: Border) -> Vector:
        """Each Aⱼ•Z."""

    @abstractmethod
    def add(self, weights: Vector, border: Border) -> None:
        """Add Σ weightⱼ·Aⱼ to `border`, in place."""


class Flow(Batch):
    """O: rows of Ax = b."""

    family = "flow"

    def __init__(self, matrix: Sparse, right: Vector) -> None:
        self._matrix, self.right = matrix, right
        self.squared_norms = (matrix * matrix).sum(axis=1) / 2

    def measure(self, border: Border) -> Vector:
        return np.asarray(self._matrix @ border[x_rows(len(border)), COLUMN])

    def add(self, weights: Vector, border: Border) -> None:
        border[x_rows(len(border)), COLUMN] += weights @ self._matrix / 2


class Covariance(Batch):
    """C: rows of y = Σ^½x."""

    family = "covariance"

    def __init__(self, root: Matrix, items: slice) -> None:
        self._root, self._items = root[items], items
        self.squared_norms = (1 + np.einsum("ij,ij->i", self._root, self._root)) / 2

    def measure(self, border: Border) -> Vector:
        x, y = border[x_rows(len(border)), COLUMN], border[y_rows(len(border)), COLUMN]
        return np.asarray(y[self._items] - self._root @ x)

    def add(self, weights: Vector, border: Border) -> None:
        border[x_rows(len(border)), COLUMN] -= weights @ self._root / 2
        border[y_rows(len(border)), COLUMN][self._items] += weights / 2


class Norm(Batch):
    """Q: y'y − z² + c₁² = 0."""

    family = "norm"

    def __init__(self, item_count: int) -> None:
        self.squared_norms = np.array([item_count + 2.0])

    def measure(self, border: Border) -> Vector:
        squares = border[:, DIAGONAL]
        return np.array([squares[y_rows(len(border))].sum() - squares[RISK] + squares[CONE_SLACK]])

    def add(self, weights: Vector, border: Border) -> None:
        border[y_rows(len(border)), DIAGONAL] += weights
        border[[RISK, CONE_SLACK], DIAGONAL] += weights * [-1, 1]


class Binary(Batch):
    """D: xᵢ² − xᵢ = 0."""

    family = "binary"

    def __init__(self, items: slice) -> None:
        self._rows = slice(items.start + 1, items.stop + 1)
        self.squared_norms = np.full(items.stop - items.start, 1.5)

    def measure(self, border: Border) -> Vector:
        return np.asarray(border[self._rows, DIAGONAL] - border[self._rows, COLUMN])

    def add(self, weights: Vector, border: Border) -> None:
        border[self._rows, DIAGONAL] += weights
        border[self._rows, COLUMN] -= weights / 2


class Sign(Batch):
    """L: z − c₂² = 0."""

    family = "sign"
    squared_norms = np.array([1.5])

    def measure(self, border: Border) -> Vector:
        return np.array([border[RISK, COLUMN] - border[SIGN_SLACK, DIAGONAL]])

    def add(self, weights: Vector, border: Border) -> None:
        border[RISK, COLUMN] += weights[0] / 2
        border[SIGN_SLACK, DIAGONAL] -= weights[0]


class Corner(Batch):
    """Z's top left entry is 1, as in the paper's (17). Its (18) leaves this out."""

    family = "corner"
    squared_norms = np.array([1.0])
    right = 1.0

    def measure(self, border: Border) -> Vector:
        return border[:1, DIAGONAL].copy()

    def add(self, weights: Vector, border: Border) -> None:
        border[0, DIAGONAL] += weights[0]
