"""All that is asked of a problem, whether it is solved here, on a worker or as a job."""

from dataclasses import dataclass
from typing import Any, Self

from pierra_dist.model.arrays import Document, Matrix
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Result
from pierra_dist.model.settings import Settings
from pierra_dist.questions.comparisons import with_holdout, with_start
from pierra_dist.questions.deadline import Memory, Solver, most_likely


@dataclass(frozen=True, eq=False)
class Question:
    """With no argument it asks for the least robust cost, and nothing more."""

    start: Any = None
    """The user's own solution, to improve on and to compare with."""
    deadline: float | None = None
    holdout: Matrix | None = None
    """Other observations, on which to try the robust and the nominal route."""

    def answer(self, problem: Problem, settings: Settings, solve: Solver, memory: Memory | None = None) -> Result:
        """A deadline takes several solves, which go on from a job's `memory`."""
        if self.deadline is None:
            result = solve(problem, settings, self.start)
        else:
            result = most_likely(problem, self.deadline, settings, solve, self.start, memory)
        return self.tried(result if self.start is None else with_start(result, problem, self.start))

    def tried(self, result: Result) -> Result:
        return result if self.holdout is None else with_holdout(result, self.holdout)

    def document(self, problem: Problem) -> Document:
        if self.start is None:
            return dict(vars(self))
        feasible = problem.feasible
        return vars(self) | {"start": feasible.describe(feasible.parse(self.start, problem.uncertainty.mean))}

    @classmethod
    def from_document(cls, document: Document) -> Self:
        return cls(**document)
