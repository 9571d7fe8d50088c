"""The model of float64 arithmetic behind every margin here.

An operation returns its exact result times 1 + δ, |δ| ≤ u = 2⁻⁵³; a product or quotient that underflows errs by at
most 2⁻¹⁰⁷⁴ more. Overflow gives ±inf or NaN, so each test is written to fail on NaN.
"""

from typing import Any

import numpy as np
import scipy.linalg as la
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Sparse = Any  # a SciPy sparse array; SciPy ships no type stubs

FLOOR = 1e-140
"""Deviations and norms are raised to this. Then u times a product of two of them still covers any underflow."""
TINY = 1e-200
"""Covers the underflow in a formula, even if a factor of up to 1e120 follows it."""


def gamma(operations: Any) -> Any:
    """More than the relative error of so many operations in a row, with room to compute and subtract the margin."""
    return 1.01 * 2.0**-53 * (operations + 2)


def below(value: Any, size: Any, operations: Any) -> Any:
    """A lower bound on a sum computed as `value`, where `size` adds up the absolute values of its terms.

    No term may have passed through more than `operations` roundings.
    """
    return value - (gamma(operations) * size + TINY)


def above(value: Any, size: Any, operations: Any) -> Any:
    """An upper bound on a computed sum. The arguments are as for `below`."""
    return -below(-value, size, operations)


def factorises(matrix: Matrix) -> bool:
    """Whether Cholesky's method runs to its end on the lower triangle A, which it overwrites.

    If so, a semidefinite matrix lies within gamma(order + 4)·sqrt(AᵢᵢAⱼⱼ) of A in every entry (Demmel; Rump).
    """
    factor, failure = la.lapack.dpotrf(matrix.T, lower=False, overwrite_a=True, clean=False)
    # Not every LAPACK stops at NaN, but one anywhere in the factor reaches its diagonal.
    return bool(failure == 0 and np.isfinite(factor.diagonal()).all())
