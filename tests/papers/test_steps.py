"""Each projection, and whole steps of both methods, against the dense transcription."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from pierra_dist import grid_problem
from pierra_dist.model.objective import Objective
from pierra_dist.model.region import Equations, bound_from_multipliers
from pierra_dist.papers.published.border import add_border
from pierra_dist.papers.published.extrapolated import Extrapolated, project
from pierra_dist.papers.published.formulation import Program
from pierra_dist.papers.published.iteration import ITERATE, Iteration
from pierra_dist.papers.published.multipliers import best_multiple
from pierra_dist.papers.published.splitting import Splitting
from pierra_dist.papers.settings import PaperSettings
from pierra_dist.parallel.crew import Threads, on_held
from pierra_dist.parallel.panels import Saving, load, readers_of
from pierra_dist.parallel.tiles import Layout
from tests.kernels.test_sdp import whole
from tests.papers import transcription
from tests.papers.transcription import both_programs


def border_of(matrix):
    border = np.column_stack([matrix[:, 0], matrix.diagonal()])
    border[0, 0] = 0
    return border


def matrix_of(border):
    matrix = np.zeros((len(border), len(border)))
    add_border(matrix, border)
    return matrix


class Stepper:
    """A method on a crew of threads."""

    def __init__(self, method, program, *settings, block_rows=10**6, members=1):
        self.crew, self.layout = Threads(members), Layout.of(program.order, block_rows, members)

        def prepare(member):
            member.held = method(program, self.layout, member.rank, *settings)
            member.held.start(member)

        self.crew.run("prepare", prepare)

    @property
    def iterate(self):
        return whole(Saving(self.crew, self.layout, ITERATE).into_memory())

    def step(self, matrix, number=1):
        load(self.crew, ITERATE, np.float64, readers_of([matrix]), portable=True)
        (report,) = self.crew.run("project", on_held(Iteration.steps, [number]))[0]
        return self.iterate, report


@pytest.mark.parametrize("count", [1, 2, 5, 100])
def test_each_batch_gives_the_projections_on_its_constraints(count):
    program, dense = both_programs(3, seed=1, omega=2.0)
    z, pull = dense.random_matrix(0), -0.01 * dense.cost
    assert_allclose(matrix_of(program.cost()), dense.cost)
    for batches, (family, constraints) in zip(program.batches(count), dense.families.items(), strict=True):
        assert {batch.family for batch in batches} == {family}
        assert len(batches) <= count
        # Pierra numbers the nodes as the arcs first name them.
        if family == "flow":
            nodes = dict.fromkeys(transcription.grid_arcs(3)[0].tolist())
            constraints = [constraints[node] for node in nodes]
        waiting = iter(constraints)
        for batch in batches:
            found = project(batch, border_of(z), border_of(pull))
            mine = [next(waiting) for _ in found.weights]
            copies = [transcription.project(z + pull, a, b) for a, b in mine]
            for weight, (a, _), copy in zip(found.weights, mine, copies, strict=True):
                assert_allclose(z + pull + weight * a, copy, atol=1e-10)
            assert_allclose(matrix_of(found.move), sum(copy - z - pull for copy in copies), atol=1e-10)
            assert found.spread == pytest.approx(sum(np.sum((copy - z) ** 2) for copy in copies), rel=1e-10)
        assert next(waiting, None) is None


@pytest.mark.parametrize(("block_rows", "members"), [(52, 1), (17, 3), (1, 2), (10, 12)])
@pytest.mark.parametrize(
    "settings",
    [PaperSettings(), PaperSettings(objective_weight=3.0, centering_step=0.3, centering_every=2)],
    ids=["the paper's", "others"],
)
def test_steps_of_algorithm_3_are_the_papers(block_rows, members, settings):
    program, dense = both_programs(3, omega=1.5)
    iteration = Stepper(Extrapolated, program, settings, block_rows=block_rows, members=members)
    z = dense.random_matrix(1)
    for number in range(1, 7):
        expected = dense.step(z, number, settings)
        z, report = iteration.step(z, number)
        assert_allclose(z, expected, atol=1e-9)
        assert report.estimate == pytest.approx(np.sum(dense.cost * expected), rel=1e-9)


@pytest.mark.parametrize(("share", "moves"), [(0.99, True), (1.01, False)])
def test_alpha_stops_algorithm_3_where_the_paper_does(share, moves):
    program, dense = both_programs(2)
    z = dense.random_matrix(2)
    moved, report = Stepper(Extrapolated, program, PaperSettings()).step(z)
    settings = PaperSettings(least_move=share * np.sum((moved - z) ** 2) / report.length**2)
    moved, report = Stepper(Extrapolated, program, settings).step(z)
    assert report.moved == moves == (dense.step(z, 1, settings) is not None)
    assert np.array_equal(moved, z) != moves


def test_beta_survives_moves_far_below_the_rounding_of_z():
    """Inside the feasible set every move is proportional to ε, so β does not depend on it."""
    two_parallel_arcs = Equations(np.arange(1), sp.csr_array([[1.0, 1.0]]), np.ones(1))
    program = Program(np.array([3.0, 5.0]), two_parallel_arcs, np.array([[2.0, 1.0], [1.0, 2.0]]), 3.0)
    u = np.array([1, 0.5, 0.5, 1.5, 1.5, 1, 0, 0])
    z = np.outer(u, u)
    np.fill_diagonal(z, [1, 0.5, 0.5, 1024, 1024, 4096, 2048, 1])
    lengths = [
        Stepper(Extrapolated, program, PaperSettings(objective_weight=weight, least_move=0)).step(z)[1]
        for weight in (1e-2, 1e-20)
    ]
    assert lengths[0].length > 1
    assert lengths[1].length == pytest.approx(lengths[0].length, rel=1e-12)


def test_the_random_start_depends_on_the_seed_alone():
    program, _ = both_programs(2)

    def start(seed, block_rows):
        return Stepper(Extrapolated, program, PaperSettings(start_seed=seed), block_rows=block_rows).iterate

    assert np.array_equal(start(4, 20), start(4, 3))
    assert not np.array_equal(start(4, 20), start(5, 20))


def test_a_step_takes_no_memory_for_each_constraint():
    problem = grid_problem(6)
    tracemalloc.start()
    try:
        program = Program.of(Objective.of(problem), problem.feasible.untrimmed_region().equations)
        iteration = Stepper(Extrapolated, program, PaperSettings(), block_rows=program.order // 2)
        iteration.crew.run("project", on_held(Iteration.steps, [1]))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 6 * 8 * program.order**2  # the paper's 280 copies of Z would take 280


@pytest.mark.parametrize(("block_rows", "members"), [(52, 1), (7, 3)])
def test_a_step_of_the_splitting_projects_on_all_the_papers_constraints_at_once(block_rows, members):
    unit = both_programs(3)[0].largest_deviation
    program, dense = both_programs(3, omega=1 / unit)  # so that the splitting's unit of risk is 1
    w = dense.random_matrix(3)
    values, vectors = np.linalg.eigh(w)
    cone = vectors * np.maximum(values, 0) @ vectors.T
    reflected = (2 * cone - w - dense.cost / np.median(program.mean)).ravel()
    normals, right = np.array([a.ravel() for a, _ in dense.constraints]), [b for _, b in dense.constraints]
    affine = (reflected + np.linalg.lstsq(normals, right - normals @ reflected)[0]).reshape(w.shape)
    moved, report = Stepper(Splitting, program, block_rows=block_rows, members=members).step(w)
    assert_allclose(moved, w + 1.6 * (affine - cone), atol=1e-9)
    assert report.estimate == pytest.approx(np.sum(dense.cost * affine))


@pytest.mark.parametrize("seed", range(20))
def test_no_other_multiple_of_the_multipliers_proves_more(seed):
    random = np.random.default_rng(seed)
    equations = grid_problem(3).feasible.untrimmed_region().equations
    mean = random.integers(-1 if seed % 2 else 0, 6, 24).astype(float)
    direction = grid_problem(3).feasible.untrimmed_region().bound(mean).multipliers["values"] + random.normal(size=8)

    def proved(multipliers):
        return bound_from_multipliers(equations, mean, multipliers).value

    best = proved(best_multiple(equations, mean, 1e6 * direction))
    assert best >= max(proved(scale * direction) for scale in np.linspace(0, 3, 61)) - 1e-9
