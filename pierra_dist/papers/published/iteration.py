"""What the two methods share: an iterate in row blocks, the cone's task, and the report of a step."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pierra_dist.model.arrays import Matrix, Vector
from pierra_dist.papers.published.border import Border, add_border, border_of_block
from pierra_dist.sdp.blocks import Executor, Handle


@dataclass(frozen=True)
class Report:
    estimate: float
    """M•Z, at a Z that is not quite feasible: no bound."""
    multipliers: Vector
    """Of the program's equations."""
    moved: bool = True
    """False where the method's own test stopped it. The iterate then stays, in all later steps too."""


class Iteration(ABC):
    """Builds each step as tasks, and runs none itself."""

    def __init__(self, executor: Executor, rows: list[slice]) -> None:
        self._executor, self._rows = executor, rows

    @abstractmethod
    def start(self) -> list[Handle]:
        """The row blocks of the first iterate."""

    @abstractmethod
    def step(self, blocks: list[Handle], number: int) -> tuple[list[Handle], Handle]:
        """The next iterate's blocks and a Report. Steps are numbered from 1."""

    def _borders(self, blocks: list[Handle]) -> list[Handle]:
        return [
            self._executor.task("border", border_of_block, blocks[place], rows, block=place)
            for place, rows in enumerate(self._rows)
        ]


def cone_factor(blocks: list[Matrix], sign: int, offset: Border | None = None) -> Matrix:
    """F for which FF' is the projection of sign·(Z + offset) on the semidefinite cone."""
    matrix = np.concatenate(blocks)
    if offset is not None:
        add_border(matrix, slice(0, len(matrix)), offset)
    # NumPy's, because it releases the GIL. It reads the lower triangle, as the borders do.
    values, vectors = np.linalg.eigh(matrix)
    kept = sign * values > 0
    return np.asarray(vectors[:, kept] * np.sqrt(sign * values[kept]))
