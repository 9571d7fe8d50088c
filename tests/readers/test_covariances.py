"""Σ in every form gives the same matrix."""

import re
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from pierra_dist import InputError, read_problem, solve

ARCS = "id,tail,head,mean\nx,A,B,10\ny,B,C,20\nz,A,C,40\n"
FACTOR, OWN = np.array([[1.0, 0.0], [2.0, -1.5], [0.0, 3.0]]), np.array([0.5, 1.0, 2.0])
SIGMA = FACTOR @ FACTOR.T + np.diag(OWN)
BARE = "1.5,2,0\n2,7.25,-4.5\n0,-4.5,11\n"


@pytest.fixture
def sigma(write):
    def sigma(arcs=ARCS, **options):
        return read_problem(write(arcs, "arcs.csv"), "A", "C", **options).uncertainty.covariance.block(
            *2 * [np.arange(3)]
        )

    return sigma


@pytest.mark.parametrize(
    "content",
    [
        BARE,
        BARE.replace(",", " "),
        BARE.replace(",", ";").replace(".", ","),
        BARE.replace("-", "−"),
        "x,y,z\n" + BARE,
        "z,x,y\n11,0,-4.5\n0,1.5,2\n-4.5,2,7.25\n",
        ",z,x,y\nz,11,0,-4.5\nx,0,1.5,2\ny,-4.5,2,7.25\n",
        "id,z,x,y\nx,0,1.5,2\ny,-4.5,2,7.25\nz,11,0,-4.5\n",
        "z,11,0,-4.5\nx,0,1.5,2\ny,-4.5,2,7.25\n",
        ",0,1,2\n0,1.5,2,0\n1,2,7.25,-4.5\n2,0,-4.5,11\n",
        "Covariances\n\n,x,y,z\nx,1.5,,\ny,2,7.25,\nz,0,-4.5,11\n",
        "1.5,,\n2,7.25,\n0,-4.5,11\n",
    ],
)
def test_tables(sigma, write, content):
    assert sigma(covariance=write(content)).tolist() == SIGMA.tolist()


def test_ids_that_are_numbers(sigma, write):
    arcs = "id,tail,head,mean\n3,A,B,10\n1,B,C,20\n2,A,C,40\n"
    for content in ("1,2,3\n7.25,-4.5,2\n-4.5,11,0\n2,0,1.5\n", ",1,2,3\n1,7.25,-4.5,2\n2,-4.5,11,0\n3,2,0,1.5\n"):
        assert sigma(arcs, covariance=write(content)).tolist() == SIGMA.tolist()
    assert sigma(arcs, covariance=write("1,2,3\n2,5,6\n3,6,10\n"))[0].tolist() == [1, 2, 3]


def test_arrays(sigma):
    import zarr

    np.save("dense.npy", SIGMA)
    np.save("single.npy", SIGMA.astype(np.float32))
    np.savez("dense.npz", SIGMA)
    np.savez("both.npz", mean=OWN, sigma=SIGMA)
    sp.save_npz("sparse.npz", sp.coo_array(SIGMA))
    scipy.io.mmwrite("sparse.mtx", sp.coo_array(SIGMA), symmetry="symmetric")
    scipy.io.mmwrite("dense.mtx", SIGMA)
    zarr.create_array("dense.zarr", data=SIGMA, chunks=(2, 2))
    zarr.open_group("group.zarr").create_array("sigma", data=SIGMA)
    files = "dense.npy single.npy dense.npz both.npz#sigma sparse.npz sparse.mtx dense.mtx dense.zarr group.zarr#sigma"
    for name in files.split():
        assert sigma(covariance=name).tolist() == SIGMA.tolist(), name
    with pytest.raises(InputError, match=r"holds 'mean', 'sigma'; name one, as in 'both.npz#mean'"):
        sigma(covariance="both.npz")


def test_factor_and_diagonal(sigma, write):
    np.save("factor.npy", FACTOR)
    np.save("own.npy", OWN)
    sp.save_npz("factor.npz", sp.csr_array(FACTOR))
    factors = [
        "factor.npy",
        "factor.npz",
        write("id,rain,works\nz,0,3\nx,1,0\ny,2,-1.5\n", "a"),
        write("1,0\n2,-1.5\n0,3", "b"),
    ]
    diagonals = ["own.npy", write("0.5\n1\n2\n", "c"), write("arc,variance\ny,1\nz,2\nx,0.5\n", "d"), "own.npy"]
    for factor, diagonal in zip(factors, diagonals, strict=True):
        assert sigma(factor=factor, diagonal=diagonal).tolist() == SIGMA.tolist()
    assert sigma(factor="factor.npy").tolist() == (FACTOR @ FACTOR.T).tolist()
    assert sigma(diagonal="own.npy").tolist() == np.diag(OWN).tolist()


def test_cv_and_correlation(sigma):
    std = np.array([1, 2, 4])
    np.testing.assert_allclose(sigma(cv=0.1), np.diag(std**2))
    np.testing.assert_allclose(sigma(cv=0.1, correlation=0.3), np.outer(std, std) * (0.3 + 0.7 * np.eye(3)))


@pytest.mark.parametrize(
    ("option", "content", "message"),
    [
        ("covariance", "1,0\n0,1\n", "has 2 columns of numbers, but arcs.csv has 3 arcs"),
        ("covariance", "1.5,0,0\n0,1,0\n", "has 2 rows and 3 columns of numbers, but the matrix is square"),
        ("covariance", BARE.replace("1.5,2", "1.5,1"), "symmetric"),
        ("covariance", "1,2,0\n2,1,0\n0,0,1\n", "semidefinite"),
        ("covariance", BARE.replace("7.25", "NaN"), "line 2, column 2: 'NaN' is not a number"),
        ("covariance", "x,y,w\n" + BARE, "no column for the arc 'z'; it has 'w'"),
        ("diagonal", "id,std\nx,1\ny,1\nz,1\n", "a diagonal holds variances, so square it"),
        ("diagonal", "1\n-1\n1\n", "is negative"),
        ("factor", "1,2.5\n3,4\n", "has 2 rows of numbers, but arcs.csv has 3 arcs"),
    ],
)
def test_messages(sigma, write, option, content, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        sigma(**{option: write(content)})
    assert "file.csv" in str(raised.value)


def test_wrong_arrays(sigma, write):
    np.save("small.npy", np.eye(2))
    np.save("text.npy", np.full((3, 3), "a"))
    np.save("pickled.npy", np.full((3, 3), None))
    messages = {"small.npy": "is 2 × 2, but arcs.csv has 3", "text.npy": "real numbers", "pickled.npy": "cannot read"}
    for name in (write("no", "bad.npy"), write("no", "bad.npz"), write("no", "bad.mtx"), "absent.zarr", *messages):
        with pytest.raises(InputError, match=messages.get(name, f"cannot read {name}")):
            sigma(covariance=name)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "nothing says how the costs in arcs.csv vary"),
        ({"cv": 0.1, "samples": "times.csv"}, "--samples and --cv each say how the costs vary"),
        ({"cv": -1}, "--cv must be"),
        ({"cv": 0.1, "correlation": 0.6}, "between 0 and 0.5"),
        ({"cv": 0.1, "shrinkage": 0.5}, "--shrinkage applies to"),
    ],
)
def test_wrong_options(sigma, options, message):
    with pytest.raises(InputError, match=message):
        sigma(**options)


@pytest.mark.parametrize("options", [{}, {"samples": "times.npy"}, {"cv": 0.2, "correlation": 0.3}])
def test_a_large_network_never_gets_a_square_matrix(write, options):
    size = 20_000
    spokes = "".join(f"hub,{node},{1 + node % 7},1\n{node},end,{1 + node},1\n" for node in range(size // 2))
    np.save("times.npy", np.repeat(np.arange(size // 2), 2) + np.random.default_rng(0).random((5, size)))
    name = write("tail,head,mean,std\n" + spokes)
    tracemalloc.start()
    try:
        assert solve(read_problem(name, "hub", "end", **options)).status == "optimal"
        assert tracemalloc.get_traced_memory()[1] < size**2 / 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("digits", ["%.2f", "%.3g", "%.2e"])
def test_rounding_is_judged_by_the_digits_in_the_file(sigma, caplog, digits):
    exact = np.outer(*2 * [[1.317, 0.846, -2.093]])
    np.savetxt("rounded.csv", exact, digits, ",")
    rounded = np.loadtxt("rounded.csv", delimiter=",")
    assert np.linalg.eigvalsh(rounded)[0] < -1e-3
    scipy.io.mmwrite("rounded.mtx", sp.coo_array(rounded))
    for name in ("rounded.csv", "rounded.mtx"):
        repaired = sigma(covariance=name)
        assert np.linalg.eigvalsh(repaired)[0] > -1e-12
        np.testing.assert_allclose(repaired, exact, atol=0.03)
    assert "looks like rounding" in caplog.text
    np.savetxt("precise.csv", rounded + 1e-6, "%.6f", ",")
    with pytest.raises(InputError, match="more than rounding"):
        sigma(covariance="precise.csv")
