"""Whatever a certificate holds, the checker answers with a CertificateError or with a true bound."""

import copy
import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from pierra_dist import CertificateError, verify
from pierra_dist.support.sparse import sparse_document
from tests.known.small_graphs import draw
from tests.known.without_search import solve

UNREAD = re.compile(r"arc_ids$|value$|labels \d|risk_\w+ (kind|kept)")
"""The places that are no part of the proof."""


def places(value, place=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 2)):
            if not UNREAD.search(" ".join(map(str, (*place, key)))):
                yield (*place, key), value[key]
                yield from places(value[key], (*place, key))


def with_value(holder, place, value):
    if not place:
        return value
    changed = copy.copy(holder)
    changed[place[0]] = with_value(holder[place[0]], place[1:], value)
    return changed


def with_first(array, value):
    changed = array.astype(type(value))
    changed.flat[0] = value
    return changed


def nonsense(value):
    yield from ("nonsense", {"a": None}, np.nan, np.inf, 1j)
    if isinstance(value, np.ndarray) and value.size:
        yield from (value[None], value.astype(complex), value.astype(str), value.astype(object), [[1], [1, 2]])
        yield from (with_first(value, bad) for bad in (np.nan, np.inf, -np.inf))
        if value.dtype.kind == "i":
            yield from (with_first(value, -1), with_first(value, 2**40), value.astype(float), value.astype(bool))


@pytest.fixture(scope="module", params=[("dual", "dense"), ("tangent", "sparse"), ("envelope", "factor")], ids="-".join)
def certificate(request):
    kind, form = request.param
    family = {"dual": "full rank grid", "tangent": "low rank, mixed signs", "envelope": "independent"}[kind]
    settings = {"screening": False, "branching": False} if kind == "dual" else {"max_iterations": 0}
    result = solve(replace(draw(family, 1), form=form).problem(), **settings)
    assert list(verify(result).steps) == [kind]
    return result.certificate


def test_nonsense_anywhere_is_rejected(certificate):
    accepted = []
    for place, value in places(certificate):
        for wrong in nonsense(value):
            try:
                verify(with_value(certificate, place, wrong))
                accepted.append((place, wrong))
            except CertificateError:
                pass
    assert not accepted


@pytest.mark.parametrize("key", ["format", "problem", "solution", "cost", "lower_bound", "tree"])
def test_a_missing_part_is_named(certificate, key):
    with pytest.raises(CertificateError, match=f"at {key}: it is missing"):
        verify({name: value for name, value in certificate.items() if name != key})


def test_short_or_repeating_arrays_are_rejected(certificate):
    for place, value in places(certificate):
        if place[-1] in ("solution", "items", "support", "rows", "indices") and len(value) > 1:
            with pytest.raises(CertificateError, match="twice"):
                verify(with_value(certificate, place, with_first(value, value[1])))
        if place[-1] in ("mean", "heads", "weights", "values", "scales", "zeta", "own", "indptr") and len(value):
            with pytest.raises(CertificateError, match="shape"):
                verify(with_value(certificate, place, value[:-1]))


def test_a_negative_omega_is_rejected(certificate):
    with pytest.raises(CertificateError, match="omega"):
        verify(with_value(certificate, ("problem", "uncertainty", "omega"), -3.0))


def test_multipliers_that_overflow_prove_nothing(certificate):
    place, values = next((place, value) for place, value in places(certificate) if place[-1] == "values")
    with pytest.raises(CertificateError, match="overflows"):
        verify(with_value(certificate, place, np.full(len(values), 1.7e308)))


def with_covariance(form, change, **claims):
    certificate = solve(replace(draw("low rank, mixed signs", 0), form="dense").problem(), time_limit=0).certificate
    stored = certificate["problem"]["uncertainty"]["covariance"]
    matrix = change(stored["matrix"].copy())
    entries = matrix if form == "dense" else sparse_document(sp.csr_array(matrix))
    changed = stored | {"form": form, "matrix": entries, "diagonal": matrix.diagonal()} | claims
    return with_value(certificate, ("problem", "uncertainty", "covariance"), changed)


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize(
    ("change", "claims", "reason"),
    [
        (lambda matrix: matrix + 1e-12 * np.eye(len(matrix), k=-30), {}, "not symmetric"),
        (lambda matrix: matrix - 1e-11 * np.diag(matrix.diagonal()), {}, "not positive semidefinite"),
        (lambda matrix: matrix - np.diag(matrix.diagonal()), {}, "not positive semidefinite"),
        (lambda matrix: -matrix, {}, "negative variance"),
        (lambda matrix: matrix, {"defect": 0.0}, "not positive semidefinite"),
        (lambda matrix: matrix - 0.1 * np.diag(matrix.diagonal()), {"defect": 1.0}, "defect: it must be"),
    ],
)
def test_a_false_covariance_is_rejected(form, change, claims, reason):
    with pytest.raises(CertificateError, match=reason):
        verify(with_covariance(form, change, **claims))


def test_a_false_diagonal_is_rejected():
    certificate = with_covariance("dense", lambda matrix: matrix)
    stored = certificate["problem"]["uncertainty"]["covariance"]
    stored["diagonal"] = 0 * stored["diagonal"]
    with pytest.raises(CertificateError, match="diagonal"):
        verify(certificate)
