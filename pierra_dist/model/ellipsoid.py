"""Uncertain costs: their mean, their covariance, and the weight Ω on the standard deviation."""

import math
from numbers import Real
from statistics import NormalDist
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pierra_dist.errors import InputError
from pierra_dist.model.background import Observations
from pierra_dist.model.covariance import Covariance, FactorCovariance, covariance_from_document
from pierra_dist.model.definiteness import admit_dense, admit_sparse
from pierra_dist.model.quadratic import Quadratic
from pierra_dist.support.arrays import Document, Matrix, Sparse, Vector, as_numbers


class Ellipsoid:
    """Costs with a mean and a covariance. A solution's robust cost is its mean + omega · its standard deviation.

    `covariance` is a dense matrix (a memory map and a Zarr array are read by blocks), a SciPy sparse matrix, or a
    vector of variances for independent costs. It is copied, so a later change to it has no effect. Give at most one of:

    - `omega`, Ω itself (1 by default);
    - `on_time`, a probability P: Ω = Φ⁻¹(P), so that the cost is the P-quantile of normal costs;
    - `confidence`, a probability P: the ellipsoid holds the whole vector of normal costs with probability P.
    """

    def __init__(
        self,
        mean: ArrayLike,
        covariance: ArrayLike | Sparse | Covariance,
        omega: float | None = None,
        *,
        on_time: float | None = None,
        confidence: float | None = None,
    ) -> None:
        self.mean = as_numbers(mean, "the means", 1).copy()
        self.omega = _choose_omega(len(self.mean), omega, on_time, confidence)
        self.covariance = _admit(covariance, len(self.mean))
        self.on_time = None if on_time is None else float(on_time)
        self.observations: Observations | None = None

    @classmethod
    def from_samples(cls, samples: ArrayLike, omega: float | None = None, **level: float | None) -> Self:
        """The sample mean and covariance (divisor n − 1) of a row for each observation and a column for each cost."""
        observed = as_numbers(samples, "the samples", 2)
        if len(observed) < 2:
            raise InputError(f"a covariance needs at least 2 observations, but the samples have {len(observed)}")
        mean, factor = sample_moments(observed)
        costs = cls.from_factor(mean, factor.T, omega=omega, **level)
        costs.observations = Observations(observed.copy())
        return costs

    @classmethod
    def from_factor(
        cls,
        mean: ArrayLike,
        factor: ArrayLike | Sparse,
        diagonal: ArrayLike | None = None,
        omega: float | None = None,
        **level: float | None,
    ) -> Self:
        """Σ = factor·factor' + diag(diagonal). The factor, dense or sparse, has a row for each cost."""
        loadings: Any
        if sp.issparse(factor):
            loadings = sp.csr_array(factor, dtype=np.float64, copy=True)
            loadings.sum_duplicates()
            as_numbers(loadings.data, "the factor's stored entries", 1)
        else:
            loadings = np.array(as_numbers(factor, "the factor", 2), order="C")
        own = np.zeros(loadings.shape[0]) if diagonal is None else _variances(diagonal)
        if len(own) != loadings.shape[0]:
            raise InputError(f"the factor has {loadings.shape[0]} rows, but the diagonal has {len(own)} entries")
        return cls(mean, FactorCovariance(loadings, own), omega, **level)

    def with_omega(self, omega: float) -> Self:
        """The same costs under another Ω. The covariance is shared, and not checked again."""
        costs = type(self)(self.mean, self.covariance, omega)
        costs.observations = self.observations
        return costs

    def __repr__(self) -> str:
        return f"Ellipsoid({len(self.mean)} costs, omega={self.omega:g})"


def sample_moments(samples: Matrix) -> tuple[Vector, Matrix]:
    """Return the means, and F with Σ = F'F. A NaN is a missing value, and each column needs two known values."""
    present = ~np.isnan(samples)
    counts = present.sum(axis=0)
    # Centring on an observation first leaves a constant cost with no variance at all.
    first = samples[present.argmax(axis=0), np.arange(len(counts))]
    factor = np.where(present, samples - first, 0)
    drift = factor.sum(axis=0) / counts
    np.subtract(factor, drift, out=factor, where=present)
    factor /= np.sqrt(counts - 1)
    return first + drift, factor


def ellipsoid_document(ellipsoid: Ellipsoid | Quadratic) -> Document:
    if isinstance(ellipsoid, Quadratic):
        return ellipsoid.document()
    return {"mean": ellipsoid.mean, "omega": ellipsoid.omega, "covariance": ellipsoid.covariance.document()}


def ellipsoid_from_document(document: Document) -> Ellipsoid | Quadratic:
    if "quadratic" in document:
        return Quadratic.from_document(document)
    return Ellipsoid(document["mean"], covariance_from_document(document["covariance"]), document["omega"])


def _admit(covariance: Any, size: int) -> Covariance:
    if isinstance(covariance, Covariance):
        _require_size(covariance.variances.shape, size)
        return covariance
    if sp.issparse(covariance):
        _require_size(covariance.shape, size)
        return admit_sparse(covariance)
    if isinstance(covariance, np.matrix | np.ma.MaskedArray):
        covariance = np.asarray(covariance)
    has_rows = isinstance(covariance, np.ndarray) or hasattr(covariance, "chunks")  # so it need not be read at once
    if not (has_rows and len(covariance.shape) == 2 and covariance.dtype.kind == "f"):
        try:
            independent = np.ndim(covariance) == 1
        except ValueError:
            raise InputError("the covariance's rows differ in length") from None
        if independent:
            own = _variances(covariance)
            _require_size(own.shape, size)
            return FactorCovariance(np.zeros((size, 0)), own)
        covariance = as_numbers(covariance, "the covariance", 2)
    _require_size(covariance.shape, size)
    if isinstance(covariance, np.ndarray) and _holds_only_variances(covariance):
        return _admit(covariance.diagonal(), size)
    return admit_dense(covariance)


def _holds_only_variances(matrix: Matrix) -> bool:
    """Whether the matrix is diagonal, so that the exact method for independent costs applies.

    The first row is tested first, because it rules out most matrices.
    """
    return not matrix[:1, 1:].any() and bool(np.count_nonzero(matrix) == (matrix.diagonal() > 0).sum())


def _require_size(shape: tuple[int, ...], size: int) -> None:
    if any(length != size for length in shape):
        found = " × ".join(map(str, shape if len(shape) > 1 else 2 * shape))
        raise InputError(f"there are {size} means, but the covariance is {found}")


def _variances(values: ArrayLike) -> Vector:
    variances = as_numbers(values, "the variances", 1).copy()
    if (variances < 0).any():
        raise InputError(f"variance {variances.argmin()} (from 0) is negative: {variances.min():g}")
    return variances


def _choose_omega(size: int, omega: float | None, on_time: float | None, confidence: float | None) -> float:
    levels = {"omega": omega, "on_time": on_time, "confidence": confidence}
    given = {name: value for name, value in levels.items() if value is not None}
    if len(given) > 1:
        raise InputError(f"give only one of omega, on_time and confidence, not {' and '.join(given)}")
    for name, value in given.items():
        if not isinstance(value, Real):
            raise InputError(f"{name} must be a number, not {value!r}")
    if on_time is not None:
        if not 0.5 <= on_time < 1:
            raise InputError(f"the on-time probability must be at least 0.5 and below 1 (say 0.95), not {on_time}")
        return NormalDist().inv_cdf(float(on_time))
    if confidence is not None:
        if not 0 < confidence < 1:
            raise InputError(f"the confidence must lie between 0 and 1 (say 0.95), not {confidence}")
        from scipy.special import gammaincinv

        return math.sqrt(2 * gammaincinv(size / 2, float(confidence)))
    if omega is not None and not 0 <= omega <= 1e12:
        raise InputError(f"omega must lie between 0 and 1e12, not {omega}")
    return 1.0 if omega is None else float(omega)
