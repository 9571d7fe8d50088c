"""What Algorithm 3 and the splitting share: a tiled iterate, the projection on the cone, and a step's report."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pierra_dist.papers.published.border import COLUMN, DIAGONAL, Border, empty_border
from pierra_dist.parallel.crew import Member
from pierra_dist.parallel.panels import Holding
from pierra_dist.parallel.tiles import Layout, Share, Tile, Tiled
from pierra_dist.support.arrays import Matrix, Vector

ITERATE = "iterate"


@dataclass(frozen=True)
class Report:
    estimate: float
    """M•Z. It is no bound, because Z is not quite feasible."""
    multipliers: Vector
    """The multipliers of the program's equations."""
    moved: bool = True
    """False where the method's own test stopped it. The iterate then stays as it is, in all later steps too."""


class Iteration(Holding, ABC):
    """One member's part of a method. Every member calls the same methods in the same order."""

    def __init__(self, layout: Layout, rank: int) -> None:
        super().__init__(Share(layout, rank), {})

    @abstractmethod
    def start(self, member: Member) -> None:
        """Make the first iterate."""

    @abstractmethod
    def step(self, member: Member, number: int) -> Report:
        """Update the iterate in place. Steps are numbered from 1."""

    def steps(self, member: Member, numbers: range) -> list[Report]:
        return [self.step(member, number) for number in numbers]

    @property
    def iterate(self) -> Tiled:
        return self.matrices[ITERATE]

    def _border(self, member: Member) -> Border:
        border = empty_border(self.share.layout.order)
        for tile in self.share.tiles:
            if tile.columns.start == 0:
                border[tile.rows, COLUMN] = self.iterate[tile.place][:, 0]
            if tile.on_diagonal:
                border[tile.rows, DIAGONAL] = self.iterate[tile.place].diagonal()
        border[0, COLUMN] = 0
        return member.decide([border], np.asarray)

    def _collect(self, member: Member) -> Matrix | None:
        """The lower triangle of the whole iterate on member 0, and None on the others."""
        layout = self.share.layout
        received = member.exchange({0: self.iterate}, range(member.size) if member.rank == 0 else ())
        if member.rank:
            return None
        matrix = np.zeros((layout.order, layout.order))
        for tiles in received.values():
            for (i, j), entries in tiles.items():
                matrix[layout.blocks[i], layout.blocks[j]] = entries
        return matrix


def cone_factor(matrix: Matrix | None, sign: int) -> Matrix:
    """The F for which FF' is the projection of sign·matrix on the semidefinite cone, from its lower triangle."""
    assert matrix is not None
    values, vectors = np.linalg.eigh(matrix)  # NumPy's eigensolver releases the GIL, and SciPy's does not.
    kept = sign * values > 0
    return np.asarray(vectors[:, kept] * np.sqrt(sign * values[kept]))


def product_and_border(tile: Tile, factor: Matrix, border: Border) -> Matrix:
    """A tile of the sum of FF' and a border's matrix."""
    entries: Matrix = factor[tile.rows] @ factor[tile.columns].T
    if tile.columns.start == 0:
        entries[:, 0] += border[tile.rows, COLUMN]
    if tile.rows.start == 0:
        entries[0] += border[tile.columns, COLUMN]
    if tile.on_diagonal:
        entries[np.diag_indices_from(entries)] += border[tile.rows, DIAGONAL]
    return entries
