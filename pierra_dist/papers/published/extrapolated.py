"""Algorithm 3 of the paper: Pierra's extrapolated mean of the projections on every constraint.

With J constraints and h = ε/2J, each projects Y = Z − hM. An affine one moves Y by aⱼAⱼ, and the cone by a
semidefinite S. Only these moves are computed, never the projected matrices: late in a run they are many orders of
magnitude below Z, and β is a ratio of their squares, which a subtraction of Z would leave to rounding.
"""

from dataclasses import dataclass

import numpy as np

from pierra_dist.papers.published.border import Border, add_border, border_of_product, empty_border, inner
from pierra_dist.papers.published.families import Batch, Flow
from pierra_dist.papers.published.formulation import Program
from pierra_dist.papers.published.iteration import ITERATE, Iteration, Report, cone_factor, product_and_border
from pierra_dist.papers.settings import PaperSettings
from pierra_dist.parallel.crew import Member
from pierra_dist.parallel.tiles import Layout, Tile
from pierra_dist.support.arrays import Matrix, Vector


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


class Extrapolated(Iteration):
    """Algorithm 3. The crew's members share the affine constraints, and member 0 also projects on the cone."""

    def __init__(self, program: Program, layout: Layout, rank: int, settings: PaperSettings) -> None:
        super().__init__(layout, rank)
        members = len(layout.owned)
        families = program.batches(members)
        self._settings, self._cost, self._equation_count = settings, program.cost(), len(program.equations.right)
        self._constraint_count = sum(len(batch.squared_norms) for family in families for batch in family) + 1
        self._pull = self._cost * (-settings.objective_weight / (2 * self._constraint_count))
        """−hM, which takes Z to Y."""
        place = members - 1 - rank  # Member 0 has the cone, so each family is dealt from the last member.
        self._batches = [family[place] for family in families if place < len(family)]
        flow_sizes = [len(batch.squared_norms) for batch in families[0]]
        self._flow_rows = slice(sum(flow_sizes[:place]), sum(flow_sizes[: place + 1]))
        self._flow_count = sum(flow_sizes)

    def start(self, member: Member) -> None:
        seed = self._settings.start_seed
        self.matrices[ITERATE] = {tile.place: _random_tile(tile, seed) for tile in self.share.tiles}

    def step(self, member: Member, number: int) -> Extrapolation:
        settings, pull, count = self._settings, self._pull, self._constraint_count
        border, whole = self._border(member), self._collect(member)
        affine, spread, flow = empty_border(len(border)), 0.0, np.zeros(self._flow_count)
        for batch in self._batches:
            found = project(batch, border, pull)
            affine, spread = affine + found.move, spread + found.spread
            if isinstance(batch, Flow):
                flow[self._flow_rows] = found.weights
        if whole is not None:
            add_border(whole, pull)
        cone = cone_factor(whole, -1) if member.rank == 0 else None
        del whole
        cone, affine, spread, flow = member.decide([affine, spread, flow], lambda *sums: (cone, *sums))

        # Line 18, as B' − Z = (Σ aⱼAⱼ + S)/J − hM.
        moves = {tile: product_and_border(tile, cone, affine + count * pull) / count for tile in self.share.tiles}
        squares = sum((1 if tile.on_diagonal else 2) * float(np.vdot(move, move)) for tile, move in moves.items())
        cone_move = border_of_product(cone)

        def extrapolate(distance: float) -> float:
            """Compute the step's length, as in lines 19 to 23 of the algorithm."""
            if not (distance > 0 and distance >= settings.least_move):
                return 0.0
            eigenvalues = np.einsum("ij,ij->j", cone, cone)
            beta = (spread + eigenvalues @ eigenvalues + inner(2 * cone_move + pull, pull)) / (count * distance)
            return float(beta * settings.centering_step if (number + 1) % settings.centering_every == 0 else beta)

        length = member.decide([squares], extrapolate)
        for tile, move in moves.items():
            self.iterate[tile.place] += length * move
        estimate = inner(self._cost, border + length * ((affine + cone_move) / count + pull))
        # At a fixed point Σ aⱼAⱼ + S = εM/2, so the 2aⱼ/ε are multipliers. A row that the equations lack is minus
        # their sum, so its multiplier comes off theirs.
        multipliers = flow[: self._equation_count] - flow[self._equation_count :].sum()
        return Extrapolation(estimate, 2 * multipliers / settings.objective_weight, length > 0, length)


def project(batch: Batch, border: Border, pull: Border) -> Projections:
    """Project on each constraint of a batch, as in lines 6 to 16 of the algorithm.

    Zⱼ − Z is the part of `pull` that is orthogonal to Aⱼ, plus (bⱼ − Aⱼ•Z)/‖Aⱼ‖² times Aⱼ.
    """
    residuals, pulled = batch.right - batch.measure(border), batch.measure(pull)
    weights = (residuals - pulled) / batch.squared_norms
    move = empty_border(len(pull))
    batch.add(weights, move)
    within = inner(pull, pull) - pulled**2 / batch.squared_norms
    return Projections(weights, move, float((within + residuals**2 / batch.squared_norms).sum()))


def _random_tile(tile: Tile, seed: int) -> Matrix:
    """A tile of a symmetric matrix that is uniform on [0, 1], and the same however it is cut."""
    rows = range(tile.rows.start, tile.rows.stop)
    entries = np.array([np.random.default_rng([seed, row]).random(tile.columns.stop)[tile.columns] for row in rows])
    return np.tril(entries) + np.tril(entries, -1).T if tile.on_diagonal else entries
