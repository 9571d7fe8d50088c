"""The paper's relaxation alone, with no screening and no branching."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from pierra_dist.bounds.method import Context
from pierra_dist.errors import InputError
from pierra_dist.model.arrays import Document, Rows, Vector
from pierra_dist.model.feasible import LinearBound, bound_from_multipliers
from pierra_dist.model.memory import require_local_memory
from pierra_dist.model.objective import Objective
from pierra_dist.model.problem import Problem
from pierra_dist.model.proof import Node
from pierra_dist.model.result import Record, Status
from pierra_dist.papers.published.border import order_for
from pierra_dist.papers.published.extrapolated import Extrapolated
from pierra_dist.papers.published.iteration import Iteration, Report
from pierra_dist.papers.published.multipliers import best_multiple
from pierra_dist.papers.published.program import Program
from pierra_dist.papers.published.splitting import Splitting
from pierra_dist.papers.settings import PaperSettings
from pierra_dist.primal.tangent import tangent_step
from pierra_dist.sdp.blocks import Executor, Handle, partition, recut

_COPIES, _COPIES_IN_ONE = 8, 7
"""Matrices of Z's size that are alive at once: in all, and where the eigensolver runs, which alone takes five."""
_FIRST_REVIEW = 1000
_MOST_ESTIMATES = 200


def _bytes_of(order: int) -> int:
    return 8 * order**2


@dataclass
class _Record:
    """All of the state but the iterate."""

    multipliers: Vector
    """Those that proved the most."""
    iterations: int = 0
    estimate: float | None = None
    estimates: list[list[float]] = field(default_factory=list)
    """[step, M•Z] at every `stride`th step."""
    stride: int = 1
    next_review: int = _FIRST_REVIEW
    reviewed_bound: float | None = None
    creeping: bool = False
    """Whether the latest doubling of the steps closed less than a tenth of what then remained."""


class PublishedSearch:
    subproblems = 1

    def __init__(self, problem: Problem, context: Context, state: Document | None = None) -> None:
        self._context, self._settings = context, PaperSettings.of(context.settings)
        self._region = problem.feasible.untrimmed_region()
        if (equations := self._region.equations) is None:
            raise InputError(
                "the published relaxation needs the feasible set's equations, which an oracle and spanning trees "
                "lack: choose the relaxation 'tight'"
            )
        self._equations, self._objective = equations, Objective.of(problem).over(self._region.items)
        self.items_left = len(self._region.items)
        self._order = order_for(self.items_left)
        # The SDP's value is the linear relaxation's. That says when to stop, and is never given as the bound.
        self._value = self._region.bound(self._objective.mean).value
        record = state["record"] if state else {"multipliers": np.zeros(len(equations.right))}
        self._record = _Record(**record)
        self._proof = self._prove(self._record.multipliers)
        self._kept: list[Rows] = state["blocks"] if state else []
        self._blocks: list[Handle] = []
        self._at_rest = not self.items_left

    @property
    def iterations(self) -> int:
        return self._record.iterations

    @property
    def lower_bound(self) -> float:
        return self._proof.value

    @property
    def bounds(self) -> dict[str, float]:
        return {"sdp": self.lower_bound}

    @property
    def extras(self) -> Record:
        return Record(order=self._order, estimate=self._record.estimate, estimates=self._record.estimates)

    @property
    def ended(self) -> Status | None:
        record, settings = self._record, self._settings
        if settings.closes(self._value, self.lower_bound):
            return "converged" if self._at_rest or record.creeping or self._estimate_agrees else None
        # Whoever sets the number of steps, the paper's P, gets them all.
        return "stalled" if self._at_rest or (record.creeping and settings.max_iterations is None) else None

    def advance(self) -> None:
        """Several steps as one graph. They end on a multiple of their number, in a resumed run too."""
        if self._at_rest:
            return
        together = min(max(2 * 10**9 // self._order**3, 1), 10)
        last = (self.iterations // together + 1) * together
        if self._settings.max_iterations is not None:
            last = min(last, self._settings.max_iterations)
        blocks, reports = self._iterate(), []
        for number in range(self.iterations + 1, last + 1):
            blocks, report = self._iteration.step(blocks, number)
            reports.append(report)
        for report in self._executor.fetch(*reports):
            self._take(report)
        self._blocks = blocks

    def memory(self) -> int:
        """The bytes that the workers need together."""
        return _COPIES * _bytes_of(self._order)

    def conclude(self, hurried: bool) -> None:
        """Every step is certified as it is taken."""

    def document(self) -> Document:
        if self._blocks or self._kept:
            self._kept = self._context.journal.keep(self._executor, self._iterate(), proof=False)
            self._blocks = []
        return {"record": dict(vars(self._record)), "blocks": self._kept}

    def nodes(self) -> list[Node]:
        step = tangent_step(self._proof, 1.0, np.zeros(0, np.intp), np.zeros(0), 1.0)
        return [Node("", self._region.items, [step] if self.items_left else [])]

    @cached_property
    def _executor(self) -> Executor:
        what = f"the published relaxation, whose matrix has the order {self._order},"
        require_local_memory(_COPIES_IN_ONE * _bytes_of(self.items_left), what)  # for the root of Σ
        workers, one = self._context.workers, _bytes_of(self._order)
        executor = workers.executor(self._order)
        workers.require_memory(executor, self.memory(), what, _COPIES_IN_ONE * one)
        return executor

    @cached_property
    def _rows(self) -> list[slice]:
        return partition(self._order, self._executor.width, self._settings.block_rows)

    @cached_property
    def _iteration(self) -> Iteration:
        executor, rows = self._executor, self._rows
        program = Program.of(self._objective, self._equations)
        if self._settings.method == "extrapolated":
            return Extrapolated(program, self._settings, executor, rows)
        return Splitting(program, executor, rows)

    def _iterate(self) -> list[Handle]:
        """The blocks at hand, or else the latest checkpoint's, or else the first."""
        if self._kept and not self._blocks:
            load = partial(self._context.journal.load, self._executor)
            self._blocks = recut(self._executor, self._kept, load, self._rows)
        self._blocks = self._blocks or self._iteration.start()
        return self._blocks

    def _prove(self, multipliers: Vector) -> LinearBound:
        return bound_from_multipliers(self._equations, self._objective.mean, multipliers)

    def _take(self, report: Report) -> None:
        record = self._record
        multipliers = best_multiple(self._equations, self._objective.mean, report.multipliers)
        if (proof := self._prove(multipliers)).value > self.lower_bound:
            self._proof, record.multipliers = proof, multipliers
        record.estimate, self._at_rest = report.estimate, not report.moved
        if self._at_rest:
            return
        record.iterations += 1
        if record.iterations % record.stride == 0:
            record.estimates = [*record.estimates, [record.iterations, report.estimate]]
        if len(record.estimates) == _MOST_ESTIMATES:
            record.estimates, record.stride = record.estimates[1::2], 2 * record.stride
        if record.iterations == record.next_review:
            if (before := record.reviewed_bound) is not None:
                record.creeping = self.lower_bound - before <= abs(self._value - before) / 10
            record.reviewed_bound, record.next_review = self.lower_bound, 2 * record.next_review

    @property
    def _estimate_agrees(self) -> bool:
        """To the root of the gap: the multipliers settle long before Z does."""
        estimate, bound, gaps = self._record.estimate, self.lower_bound, self._settings
        loose = replace(gaps, gap=math.sqrt(gaps.gap), absolute_gap=math.sqrt(gaps.absolute_gap))
        return estimate is not None and loose.closes(bound + abs(estimate - bound), bound)
