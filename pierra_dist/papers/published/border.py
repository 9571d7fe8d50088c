"""The first column and the diagonal of Z, which are all that the objective and the affine constraints touch.

Z = [1 u'; u U] with u = (x, y, z, c₁, c₂) has order 2m + 4. A *border* has Z's rows and two columns: COLUMN holds u
below a 0, and DIAGONAL the diagonal. It also stands for the symmetric matrix that is 0 everywhere else.
"""

import numpy as np

from pierra_dist.support.arrays import Matrix

Border = Matrix

COLUMN, DIAGONAL = 0, 1
RISK, CONE_SLACK, SIGN_SLACK = -3, -2, -1
"""The rows of z, c₁ and c₂."""


def order_for(item_count: int) -> int:
    return 2 * item_count + 4


def x_rows(order: int) -> slice:
    return slice(1, order // 2 - 1)


def y_rows(order: int) -> slice:
    return slice(order // 2 - 1, order - 3)


def empty_border(order: int) -> Border:
    return np.zeros((order, 2))


def inner(first: Border, second: Border) -> float:
    """The Frobenius product, in which the column counts twice: it is also the first row."""
    return float(2 * first[:, COLUMN] @ second[:, COLUMN] + first[:, DIAGONAL] @ second[:, DIAGONAL])


def border_of_product(factor: Matrix) -> Border:
    """The border of factor·factor'."""
    border = np.stack([factor @ factor[0], np.einsum("ij,ij->i", factor, factor)], axis=1)
    border[0, COLUMN] = 0
    return border


def add_border(matrix: Matrix, border: Border) -> None:
    """Add a border's matrix to a whole matrix, in place."""
    matrix[:, 0] += border[:, COLUMN]
    matrix[0] += border[:, COLUMN]
    matrix[np.diag_indices_from(matrix)] += border[:, DIAGONAL]
