"""Solve the paper's relaxation on the whole problem, with no screening and no branching."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pierra_dist.bounds.method import Context
from pierra_dist.errors import InputError
from pierra_dist.kernels.frank_wolfe.tangent import tangent_step
from pierra_dist.model.objective import Objective
from pierra_dist.model.problem import Problem
from pierra_dist.model.proof import Node
from pierra_dist.model.region import HasEquations, LinearBound, bound_from_multipliers
from pierra_dist.model.result import Record, Status
from pierra_dist.papers.published.border import order_for
from pierra_dist.papers.published.extrapolated import Extrapolated
from pierra_dist.papers.published.formulation import Program
from pierra_dist.papers.published.iteration import ITERATE, Iteration, Report
from pierra_dist.papers.published.multipliers import best_multiple
from pierra_dist.papers.published.splitting import Splitting
from pierra_dist.papers.settings import PaperSettings
from pierra_dist.parallel.crew import STEP_GRACE, Abandoned, Member, Threads, on_held
from pierra_dist.parallel.panels import Saving, are_stored, load, readers_of
from pierra_dist.parallel.placement import tile_rows
from pierra_dist.parallel.tiles import Layout
from pierra_dist.support.arrays import Document, Rows, Vector
from pierra_dist.support.memory import require_local_memory

_COPIES, _COPIES_IN_ONE = 8, 7
"""How many matrices of Z's size exist at once: on all workers, and on the one whose eigensolver alone takes five."""
_FIRST_REVIEW = 1000
_MOST_ESTIMATES = 200


def _bytes_of(order: int) -> int:
    return 8 * order**2


def _prepare(program: Program, layout: Layout, settings: PaperSettings, member: Member) -> None:
    if settings.method == "extrapolated":
        member.held = Extrapolated(program, layout, member.rank, settings)
    else:
        member.held = Splitting(program, layout, member.rank)
    member.held.start(member)


@dataclass
class _Record:
    """The state of the run, apart from the iterate."""

    multipliers: Vector
    """The multipliers that have proved the best bound so far."""
    iterations: int = 0
    estimate: float | None = None
    estimates: list[list[float]] = field(default_factory=list)
    """[step, M•Z] at every `stride`th step."""
    stride: int = 1
    next_review: int = _FIRST_REVIEW
    reviewed_bound: float | None = None
    creeping: bool = False
    """Whether the latest doubling of the steps closed less than a tenth of the distance to the SDP's value."""


class PublishedSearch:
    subproblems = 1

    def __init__(self, problem: Problem, context: Context, state: Document | None = None) -> None:
        self._context, self._settings = context, PaperSettings.of(context.settings)
        self._region = problem.feasible.untrimmed_region()
        if not isinstance(self._region, HasEquations):
            raise InputError(
                "the published relaxation needs the feasible set's equations, which an oracle and spanning trees "
                "lack: choose the relaxation 'tight'"
            )
        equations = self._region.equations
        self._equations, self._objective = equations, Objective.of(problem).over(self._region.items)
        self.items_left = len(self._region.items)
        self._order = order_for(self.items_left)
        # The SDP's value is the linear relaxation's. That says when to stop, and is never given as the bound.
        self._value = self._region.bound(self._objective.mean).value
        record = state["record"] if state else {"multipliers": np.zeros(len(equations.right))}
        self._record = _Record(**record)
        self._proof = self._prove(self._record.multipliers)
        self._kept: list[Rows] = state["blocks"] if state else []
        self._matrix: Saving | None = None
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
        # A run with max_iterations, the paper's P, takes all those steps however slowly the bound rises.
        return "stalled" if self._at_rest or (record.creeping and settings.max_iterations is None) else None

    def advance(self) -> None:
        """Take a batch of steps.

        Batches end at multiples of their size, so a resumed run ends them at the same steps.
        """
        if self._at_rest:
            return
        together = min(max(2 * 10**9 // self._order**3, 1), 10)
        last = (self.iterations // together + 1) * together
        if self._settings.max_iterations is not None:
            last = min(last, self._settings.max_iterations)
        with suppress(Abandoned):
            matrix, self._matrix = self._take_up(), None  # Steps that are given up leave only the checkpoint.
            steps = on_held(Iteration.steps, range(self.iterations + 1, last + 1))
            reports = matrix.crew.run("project", steps, self._context.stopped, STEP_GRACE)[0]
            self._matrix = matrix
            for report in reports:
                self._take(report)

    def memory(self) -> int:
        """The bytes that the workers need together."""
        return _COPIES * _bytes_of(self._order)

    def conclude(self, hurried: bool) -> None:
        """Do nothing, because every step is certified as it is taken."""

    def document(self) -> Document:
        if self._matrix is not None:
            self._kept = self._context.journal.keep(self._matrix)
        return {"record": dict(vars(self._record)), "blocks": self._kept}

    def nodes(self) -> list[Node]:
        step = tangent_step(self._proof, 1.0, np.zeros(0, np.intp), np.zeros(0), 1.0)
        return [Node("", self._region.items, [step] if self.items_left else [])]

    def _take_up(self) -> Saving:
        """Return the current iterate. If no suitable crew holds it, load the last checkpoint or start afresh."""
        workers, order, block_rows = self._context.workers, self._order, self._settings.block_rows
        stopped = self._context.stopped
        if self._matrix is not None:
            if not workers.should_replace(self._matrix.crew, order, block_rows):
                return self._matrix
            self._kept = self._context.journal.keep(self._matrix)
        what = f"the published relaxation, whose matrix has the order {order},"
        require_local_memory(_COPIES_IN_ONE * _bytes_of(self.items_left), what)  # This is for the root of Σ.
        crew = workers.crew(order, block_rows, stopped)
        if not crew.remote and block_rows is None:
            crew = Threads()  # Nearly all the time goes to the eigensolver, which gains from the BLAS's own threads.
        workers.require_memory(crew, self.memory(), what, _COPIES_IN_ONE * _bytes_of(order))
        layout = Layout.of(order, tile_rows(order, crew.size, block_rows), crew.size)
        program = Program.of(self._objective, self._equations)
        crew.run("prepare", partial(_prepare, program, layout, self._settings), stopped)
        if self._kept:
            load(crew, ITERATE, np.float64, readers_of(self._kept), are_stored(self._kept), stopped)
        return Saving(crew, layout, ITERATE)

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
        """Whether M•Z is near the bound. The gap's square root is allowed, as Z settles long after the multipliers."""
        estimate, bound, gaps = self._record.estimate, self.lower_bound, self._settings
        loose = replace(gaps, gap=math.sqrt(gaps.gap), absolute_gap=math.sqrt(gaps.absolute_gap))
        return estimate is not None and loose.closes(bound + abs(estimate - bound), bound)
