"""Algorithm 3 of the paper: Pierra's extrapolated mean of the projections on every constraint.

With J constraints and h = ε/2J, each projects Y = Z − hM. An affine one moves Y by aⱼAⱼ, and the cone by a
semidefinite S. Only these moves are computed, never the projected matrices: late in a run they are many orders of
magnitude below Z, and β is a ratio of their squares, which a subtraction of Z would leave to rounding.
"""

from dataclasses import dataclass

import numpy as np

from pierra_dist.model.arrays import Matrix, Vector
from pierra_dist.papers.published.border import Border, add_border, border_of_product, empty_border, inner
from pierra_dist.papers.published.families import Batch, Flow
from pierra_dist.papers.published.iteration import Iteration, Report, cone_factor
from pierra_dist.papers.published.program import Program
from pierra_dist.papers.settings import PaperSettings
from pierra_dist.sdp.blocks import Executor, Handle


@dataclass(frozen=True)
class Projections:
    """The projections Zⱼ = Y + aⱼAⱼ on one batch of constraints."""

    weights: Vector
    """Each aⱼ."""
    move: Border
    """Σ aⱼAⱼ."""
    spread: float
    """Σ ‖Zⱼ − Z‖²."""


@dataclass(frozen=True)
class Extrapolation(Report):
    length: float = 0.0
    """β, or λβ on a centering step: the next iterate is Z + length·(B' − Z)."""


@dataclass(frozen=True)
class _Constants:
    """What the reductions need of the program and the settings."""

    cost: Border
    constraint_count: int
    flow_batches: int
    equation_count: int
    settings: PaperSettings

    @property
    def pull(self) -> Border:
        """−hM, which takes Z to Y."""
        return self.cost * (-self.settings.objective_weight / (2 * self.constraint_count))


class Extrapolated(Iteration):
    def __init__(self, program: Program, settings: PaperSettings, executor: Executor, rows: list[slice]) -> None:
        super().__init__(executor, rows)
        # The cone's task has the first block's worker, so each family is dealt from the last block.
        batches = [
            (batch, len(rows) - 1 - place)
            for family in program.batches(len(rows))
            for place, batch in enumerate(family)
        ]
        self._batches = [(batch.family, executor.share(batch, block), block) for batch, block in batches]
        constraint_count = sum(len(batch.squared_norms) for batch, _ in batches) + 1
        flow_batches = sum(isinstance(batch, Flow) for batch, _ in batches)
        constants = _Constants(program.cost(), constraint_count, flow_batches, len(program.equations.right), settings)
        self._constants, self._pull = executor.share(constants), executor.share(constants.pull)
        self._seed = settings.start_seed

    def start(self) -> list[Handle]:
        order = self._rows[-1].stop
        return [
            self._executor.task("random_start", _random_rows, order, rows, self._seed, block=place)
            for place, rows in enumerate(self._rows)
        ]

    def step(self, blocks: list[Handle], number: int) -> tuple[list[Handle], Handle]:
        task, constants, pull = self._executor.task, self._constants, self._pull
        borders = self._borders(blocks)
        affine = [
            task(f"project_{family}", project, batch, borders, pull, block=block)
            for family, batch, block in self._batches
        ]
        cone = task("project_cone", cone_factor, blocks, -1, pull, block=0)
        moves = [
            task("mean", _mean_move, affine, cone, rows, constants, block=place)
            for place, rows in enumerate(self._rows)
        ]
        distances = [task("distance", _squared_norm, move, block=place) for place, move in enumerate(moves)]
        report = task("extrapolate", _extrapolate, affine, cone, distances, borders, number, constants, block=0)
        return [
            task("advance", _advance, blocks[place], move, report, block=place) for place, move in enumerate(moves)
        ], report


def project(batch: Batch, borders: list[Border], pull: Border) -> Projections:
    """Lines 6 to 16. Zⱼ − Z is the pull's part within the constraint, plus (bⱼ − Aⱼ•Z)/‖Aⱼ‖² times Aⱼ across it."""
    residuals, pulled = batch.right - batch.measure(np.concatenate(borders)), batch.measure(pull)
    weights = (residuals - pulled) / batch.squared_norms
    move = empty_border(len(pull))
    batch.add(weights, move)
    within = inner(pull, pull) - pulled**2 / batch.squared_norms
    return Projections(weights, move, float((within + residuals**2 / batch.squared_norms).sum()))


def _random_rows(order: int, rows: slice, seed: int) -> Matrix:
    """Rows of a symmetric matrix that is uniform on [0, 1], and the same for any partition."""
    block = np.empty((rows.stop - rows.start, order))
    for row in range(rows.start, order):
        lower = np.random.default_rng([seed, row]).random(min(row + 1, rows.stop))
        block[: len(lower) - rows.start, row] = lower[rows.start :]
        if row < rows.stop:
            block[row - rows.start, : row + 1] = lower
    return block


def _mean_move(affine: list[Projections], cone: Matrix, rows: slice, constants: _Constants) -> Matrix:
    """Line 18, as rows of B' − Z = (Σ aⱼAⱼ + S)/J − hM."""
    count = constants.constraint_count
    move = cone[rows] @ cone.T
    add_border(move, rows, sum((batch.move for batch in affine), count * constants.pull))
    move /= count
    return np.asarray(move)


def _squared_norm(block: Matrix) -> float:
    return float(np.vdot(block, block))


def _extrapolate(
    affine: list[Projections],
    cone: Matrix,
    distances: list[float],
    borders: list[Border],
    number: int,
    constants: _Constants,
) -> Extrapolation:
    """Lines 19 to 23. At a fixed point Σ aⱼAⱼ + S = εM/2, so the 2aⱼ/ε are multipliers."""
    settings, pull, count = constants.settings, constants.pull, constants.constraint_count
    distance, cone_move = sum(distances), border_of_product(cone)
    length = 0.0
    if distance > 0 and distance >= settings.least_move:
        eigenvalues = np.einsum("ij,ij->j", cone, cone)
        cone_spread = float(eigenvalues @ eigenvalues) + inner(2 * cone_move + pull, pull)
        beta = (sum(batch.spread for batch in affine) + cone_spread) / (count * distance)
        length = beta * settings.centering_step if (number + 1) % settings.centering_every == 0 else beta
    border = np.concatenate(borders) + length * (sum((batch.move for batch in affine), cone_move) / count + pull)
    flow = np.concatenate([batch.weights for batch in affine[: constants.flow_batches]])
    # A row that the equations lack is minus their sum, so its multiplier comes off theirs.
    multipliers = flow[: constants.equation_count] - flow[constants.equation_count :].sum()
    return Extrapolation(inner(constants.cost, border), 2 * multipliers / settings.objective_weight, length > 0, length)


def _advance(block: Matrix, move: Matrix, extrapolation: Extrapolation) -> Matrix:
    return block + extrapolation.length * move
