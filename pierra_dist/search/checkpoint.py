"""What a run keeps in order to go on later, with the names under which a store holds it."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pierra_dist.model.proof import Node
from pierra_dist.model.result import Progress, Record
from pierra_dist.support.arrays import Document, Indices


@dataclass(frozen=True)
class Baseline:
    """A run's first solutions, as far as its result reports them."""

    nominal: Indices
    """The solution that is best on average."""
    nominal_bound: float
    extras: Record


@dataclass(frozen=True)
class Proof:
    bound: float
    nodes: list[Node]


@dataclass(frozen=True)
class Checkpoint:
    omega: float
    solution: Indices
    progress: Progress
    """The figures at the time of writing, which a job's status shows without reading the rest."""
    history: list[Progress]
    baseline: Baseline
    lost: Proof | None
    """A better bound than the search's own, from work that was lost with a worker and has not been repeated yet."""
    search: Document
    """The search's own state, which it writes and reads itself."""

    def within(self, item_count: int) -> Self:
        """Drop the items from `item_count` on, in which earlier releases encoded a mixed program's certain cost."""
        solution, nominal = (items[items < item_count] for items in (self.solution, self.baseline.nominal))
        return replace(self, solution=solution, baseline=replace(self.baseline, nominal=nominal))

    def document(self) -> Document:
        now = self.progress
        rows = [list(vars(moment).values()) for moment in self.history]  # None becomes NaN in an array.
        return {
            "omega": self.omega,
            "solution": self.solution,
            "cost": now.cost,
            "lower_bound": now.lower_bound,
            "iterations": now.iterations,
            "subproblems": now.subproblems,
            "seconds": now.seconds,
            "history": np.array(rows, dtype=np.float64),
            "nominal": self.baseline.nominal,
            "nominal_bound": self.baseline.nominal_bound,
            "extras": dict(self.baseline.extras),
            "reached": self.lost and [self.lost.bound, [node.document() for node in self.lost.nodes]],
            "search": self.search,
        }

    @classmethod
    def read(cls, document: Document) -> Self:
        history = [_progress(*row) for row in document["history"][:].tolist()]
        figures = (document[name] for name in ("seconds", "iterations", "subproblems", "cost", "lower_bound"))
        seconds, iterations, subproblems, cost, bound = figures
        lost = document.get("reached")
        return cls(
            omega=document["omega"],
            solution=document["solution"],
            progress=Progress(seconds, iterations, subproblems, cost, bound, history[-1].arcs_left),
            history=history,
            baseline=Baseline(document["nominal"], document["nominal_bound"], Record(document["extras"])),
            lost=lost and Proof(lost[0], [Node.read(node) for node in lost[1]]),
            search=document["search"],
        )


def _progress(seconds: float, steps: float, parts: float, cost: float, bound: float, *rest: float) -> Progress:
    measures = (None if math.isnan(value) else value for value in rest[1:])
    return Progress(seconds, int(steps), int(parts), cost, bound, int(rest[0]), *measures)
