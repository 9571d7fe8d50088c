"""The interface of a search, and the approach that starts or resumes one.

The papers' methods supply another approach.
"""

from typing import Protocol

from pierra_dist.bounds.method import Context
from pierra_dist.kernels.frank_wolfe.mean import mean_frank_wolfe
from pierra_dist.kernels.quadratic.tabu import improved
from pierra_dist.model.objective import QuadraticObjective
from pierra_dist.model.problem import Problem
from pierra_dist.model.proof import Node
from pierra_dist.model.region import Region
from pierra_dist.model.result import Record, Status
from pierra_dist.search.branch_and_bound import BranchAndBound
from pierra_dist.search.schedule import BoundOnly
from pierra_dist.support.arrays import Document, Indices


class Search(Protocol):
    """A search for the best solution and its bound, which goes on in small units of work."""

    items_left: int

    def advance(self) -> None:
        """Do one unit of work, which takes a second or two at most and never passes the iteration limit."""

    def conclude(self, hurried: bool) -> None:
        """On a stop, prove what the last steps gained. If `hurried`, do so only where that is quick."""

    def memory(self) -> int:
        """The bytes that the workers need together for the next unit of work."""

    def document(self) -> Document:
        """The state for a checkpoint. Large matrices are written to the journal."""

    def nodes(self) -> list[Node]:
        """The proof of `lower_bound`, which later work does not change."""

    @property
    def iterations(self) -> int: ...

    @property
    def subproblems(self) -> int: ...

    @property
    def lower_bound(self) -> float:
        """The best bound proved so far, which never falls."""

    @property
    def ended(self) -> Status | None:
        """The status to end with if more work is of no use, and else None."""

    @property
    def bounds(self) -> dict[str, float]:
        """Its entries in the result's `bounds`."""

    @property
    def extras(self) -> Record:
        """The keys that it adds to the result."""


class Approach:
    """The default approach is Pierra's own branch and bound. `extras` collects further keys for the result."""

    def guess(self, region: Region, context: Context, extras: Record) -> Indices | None:
        """Run a quick heuristic before any bounding, and return the positions of its solution."""
        objective = context.best.objective_on(region)
        if isinstance(objective, QuadraticObjective):
            if (known := context.best.positions_in(region)) is not None and len(region.items):
                effort = 1 if context.settings.bound_only else 2
                context.best.offer(region, improved(objective, region, known, effort, context.stopped))
            return None
        return None if objective.is_independent else mean_frank_wolfe(objective, region, context.stopped)

    def begin(self, problem: Problem, region: Region, context: Context, extras: Record) -> Search:
        kind = BoundOnly if context.settings.bound_only else BranchAndBound
        return kind.begin(region, context)

    def resume(self, problem: Problem, context: Context, document: Document) -> Search:
        kind = BoundOnly if context.settings.bound_only else BranchAndBound
        return kind.resume(problem.feasible, context, document)

    def halt(self, search: Search) -> None:
        """End whatever the workers are still doing for the search, however the run has ended."""
        if isinstance(search, BranchAndBound):
            search.recall()
