"""A problem keeps private copies of its data, and a large dense Σ stays out of memory."""

import shutil
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
import zarr

from pierra_dist import BinaryProgram, Ellipsoid, InputError, Problem, Routes, grid_problem, solve, verify
from pierra_dist.model.objective import Objective
from pierra_dist.support import memory


@pytest.fixture
def out_of_core(monkeypatch):
    """Every matrix counts as large, and has several panels."""
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "_PANEL_ROWS", 50)


def memory_map(matrix, folder):
    np.save(folder / "matrix.npy", matrix)
    return np.load(folder / "matrix.npy", mmap_mode="r+")


FORMS = {
    "array": lambda matrix, _: matrix.copy(),
    "float32": lambda matrix, _: matrix.astype(np.float32),
    "memory map": memory_map,
    "zarr": lambda matrix, folder: zarr.create_array(folder / "matrix.zarr", data=matrix),
    "sparse": lambda matrix, _: sp.csr_array(matrix),
    "variances": lambda matrix, _: matrix.diagonal().copy(),
    "diagonal": lambda matrix, _: np.diag(matrix.diagonal()),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_later_change_to_the_covariance_does_not_reach_the_problem(form, tmp_path):
    grid = grid_problem(3, 1, 3)
    mean, given = grid.uncertainty.mean.copy(), FORMS[form](grid.uncertainty.covariance.matrix, tmp_path)
    problem = Problem(grid.feasible, Ellipsoid(mean, given, 3))
    before = solve(problem)
    mean[:] = (given.data if sp.issparse(given) else given)[:] = -1
    assert solve(problem).cost == before.cost == pytest.approx(verify(before).cost)


def test_a_later_change_to_any_other_array_does_not_reach_the_problem():
    random = np.random.default_rng(0)
    factor, own, samples, rows = (random.random(shape) for shape in ((3, 2), 3, (5, 3), (1, 3)))
    limit, tails, heads = np.array([0.1]), np.array([0, 1, 0]), np.array([1, 2, 2])
    problems = [
        Problem(BinaryProgram(rows, lower=limit), Ellipsoid.from_factor(np.ones(3), factor, own)),
        Problem(Routes(tails, heads, 0, 2), Ellipsoid.from_samples(samples)),
    ]
    before = [solve(problem).cost for problem in problems]
    for array in (factor, own, samples, rows, limit, tails, heads):
        array[:] = 0
    assert [verify(solve(problem)).cost for problem in problems] == pytest.approx(before)


def test_the_grid_is_the_same_when_it_is_drawn_by_panels(out_of_core):
    random = np.random.default_rng(3)
    deviations = random.uniform(0, random.uniform(0, 100, 168))
    factor = np.linalg.qr(random.standard_normal((168, 168)))[0] * deviations
    problem = grid_problem(7, 3)
    np.testing.assert_allclose(problem.uncertainty.covariance.matrix, factor @ factor.T, atol=1e-8)
    result = solve(problem)
    assert verify(result).lower_bound == result.lower_bound


def test_a_large_covariance_is_drawn_and_checked_without_a_copy_in_memory(out_of_core):
    tracemalloc.start()
    try:
        drawn = grid_problem(15).uncertainty
        checked = Ellipsoid(drawn.mean, drawn.covariance.matrix).covariance
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.array_equal(checked.matrix, drawn.covariance.matrix)
    assert checked.defect == drawn.covariance.defect
    assert peak < checked.matrix.nbytes / 3


@pytest.mark.parametrize(("least", "refused"), [(1e-9, False), (0, False), (-1e-2, True)])
def test_the_check_by_panels_finds_one_negative_eigenvalue(least, refused, out_of_core, caplog):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(170, 170)))[0]
    matrix = axes * np.append(np.ones(169), least) @ axes.T
    if refused:
        with pytest.raises(InputError, match=r"least eigenvalue is -0\.01"):
            Ellipsoid(np.ones(170), matrix)
    else:
        np.testing.assert_allclose(Ellipsoid(np.ones(170), matrix).covariance.matrix, matrix, atol=1e-15)
        assert not caplog.text


def test_asymmetry_is_named_in_any_tile():
    matrix = np.eye(300) + 0.5
    matrix[290, 3] = 0.25
    with pytest.raises(InputError, match=r"row 3, column 290 \(from 0\) holds 0.5, but row 290, column 3 holds 0.25"):
        Ellipsoid(np.ones(300), matrix)


def test_with_no_room_in_the_temporary_folder_the_covariance_stays_in_memory(out_of_core, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _, real=shutil.disk_usage: real(".")._replace(free=0))
    assert grid_problem(3).uncertainty.covariance.matrix.flags.owndata
    monkeypatch.setattr(memory, "local_memory", lambda: 0)
    with pytest.raises(InputError, match=r"temporary folder \(TMPDIR\) has no room"):
        grid_problem(3)


@pytest.mark.parametrize(
    ("line", "folder", "limit", "usage", "prefix"),
    [
        ("0::/job/step", "job", "memory.max", "memory.current", ""),
        ("0::/", "", "memory.max", "memory.current", ""),
        ("4:memory:/docker/unseen", "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ],
)
def test_a_containers_limit_counts_what_is_in_use(line, folder, limit, usage, prefix, tmp_path, monkeypatch):
    (tmp_path / "own").write_text(f"5:cpu:/\n{line}\n")
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "job/step/memory.max").write_text("max\n")
    (tmp_path / folder).mkdir(exist_ok=True)
    for name, text in ((limit, "1000\n"), (usage, "900\n"), ("memory.stat", f"anon 850\n{prefix}inactive_file 50\n")):
        (tmp_path / folder / name).write_text(text)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.local_memory() == 150


@pytest.mark.parametrize("form", ["factor", "sparse factor", "sparse"])
@pytest.mark.parametrize("loading", [1.0, -1.0])
def test_the_part_of_a_covariance_that_is_sent_elsewhere_looks_no_simpler_than_the_whole(form, loading):
    factor, ones = np.array([[0, 0], [0, 0], [0, 2], [0, loading], [0, 0]]), np.ones(5)
    costs = Ellipsoid.from_factor(ones, factor if form == "factor" else sp.csr_array(factor), ones)
    if form == "sparse":
        costs = Ellipsoid(ones, sp.csr_array(factor @ factor.T + np.eye(5)))
    part = Objective.of(Problem(BinaryProgram([ones]), costs)).over(np.array([1, 4])).compact()
    assert not part.is_independent
    assert form == "sparse" or part.covariance.factor.min() == factor.min()
    assert part.std(np.arange(2)) == 2**0.5
