"""The checker takes nothing for granted about a covariance that it has not factorised, or about closed arcs."""

import numpy as np
import pytest
import scipy.sparse as sp

from pierra_dist import CertificateError, Ellipsoid, Problem, Routes, save_network, solve, solve_pairs, verify
from pierra_dist.support.sparse import sparse_document

TRIANGLE = ["S", "S", "M"], ["T", "M", "T"], "S", "T"


def test_a_list_of_routes_is_not_complete_because_an_indefinite_covariance_hides_one():
    """The second route's arcs have the covariance 10⁶, which makes it dearer than all deviations together."""
    count, costs = 100_001, Ellipsoid([1.0, 1, 1], [1.0, 1, 1], omega=1)
    certificate = solve(Problem(Routes(*TRIANGLE), costs), alternatives=2).certificate
    feasible, claim = certificate["problem"]["feasible"], certificate["alternatives"]
    for ends in ("tails", "heads"):  # The further arcs are loops.
        feasible[ends] = np.pad(feasible[ends], (0, count - 3))
    matrix = sp.diags_array(np.arange(count) < 3, dtype=float) + sp.coo_array(
        ([1e6] * 2, ([1, 2], [2, 1])), (count,) * 2
    )
    covariance = {"form": "sparse", "matrix": sparse_document(sp.csr_array(matrix)), "defect": 1e-9}
    certificate["problem"]["uncertainty"] |= {"mean": np.pad(costs.mean, (0, count - 3)), "covariance": covariance}
    leaf = {"path": "", "items": None, "steps": [], "split": None}
    proof = {"format": 1, "solution": [1, 2], "cost": 2 + (2 + 2e6) ** 0.5, "lower_bound": 1000.0, "tree": [leaf]}
    certificate |= {"lower_bound": 1.9, "tree": [leaf | {"split": 0}, leaf | {"path": "0"}, leaf | {"path": "1"}]}
    parts = [("", 0, []), ("0", None, [proof | {"tolls": []}]), ("1", None, [])]
    claim |= {"routes": claim["routes"][:1], "complete": True}
    claim["tree"] = [{"path": path, "split": split, "proofs": proofs} for path, split, proofs in parts]
    with pytest.raises(CertificateError, match="not positive semidefinite"):
        verify(certificate)


def test_a_small_proof_must_avoid_the_arcs_that_its_network_closes(tmp_path):
    costs, files = Ellipsoid([1, 1, 1], [1, 1, 1]), [tmp_path / f"{arc}.pierra" for arc in range(2)]
    for arc, file in enumerate(files):
        save_network(Problem(Routes(*TRIANGLE, closed=[arc]), costs), file)
    trips = [("S", "T", None, [0]), ("S", "T")]
    detour, direct = solve_pairs(Problem(Routes(*TRIANGLE), costs), trips, certificates=tmp_path / "proofs")
    with pytest.raises(CertificateError, match="closed arc"):
        verify(direct.certificate, network=files[0])
    with pytest.raises(CertificateError, match="closed arc"):
        verify(detour.certificate, network=files[1])
    assert verify(direct.certificate, network=files[1]).cost == verify(direct.certificate).cost == 2
    assert verify(detour.certificate, network=files[0]).solution["route"] == ["S", "M", "T"]
